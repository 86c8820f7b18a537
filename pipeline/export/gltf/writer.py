"""Puts a GLB together."""

import json
import math
import struct
from typing import Any

import numpy as np

from cavebake import __version__
from cavebake.images.writing import png_of
from cavebake.maths.camera import Viewpoint
from cavebake.maths.geometry import Array
from cavebake.shading.material import Texture

Json = dict[str, Any]

_COMPONENTS = {"uint16": 5123, "uint32": 5125, "float32": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4"}
_WRAPS = {"repeat": 10497, "clamp": 33071, "mirror": 33648}
_NEAREST = 9728
_ARRAY_BUFFER = 34962
_ELEMENT_ARRAY_BUFFER = 34963
_HEADER_BYTES = 28  # the file's, and those of its two chunks
_FOV = math.radians(65)  # from top to bottom


class Glb:
    """One mesh, in metres from `origin`."""

    def __init__(self, name: str, origin: Array) -> None:
        self._lists: dict[str, list[Json]] = {}
        self._parts: list[bytes] = []  # of the binary chunk
        self._size = 0
        self._primitives: list[Json] = []
        self._extensions: set[str] = set()
        self._images: dict[bytes, int] = {}
        self._origin = origin
        self._add("nodes", {"name": name, "mesh": 0, "translation": origin.tolist()})

    def add_camera(self, viewpoint: Viewpoint, near: float) -> None:
        lens = {"yfov": _FOV, "znear": near}
        camera = self._add("cameras", {"type": "perspective", "perspective": lens})
        matrix = np.eye(4)
        matrix[:3] = np.column_stack([viewpoint.axes, viewpoint.position + self._origin])
        self._add("nodes", {"name": "eye", "camera": camera, "matrix": matrix.T.ravel().tolist()})

    def add_primitive(self, material: Json, faces: Array, attributes: dict[str, Array]) -> None:
        """Integer attributes stand for 0 to 1."""
        self._extensions |= material.get("extensions", {}).keys()
        accessors = {name: self._accessor(rows, _ARRAY_BUFFER) for name, rows in attributes.items()}
        indices = self._accessor(faces.reshape(-1, 1).astype(np.uint32), _ELEMENT_ARRAY_BUFFER)
        number = self._add("materials", material)
        self._primitives.append({"attributes": accessors, "indices": indices, "material": number})

    def reference(self, texture: Texture, pixels: Array, uv_sets: tuple[int, int]) -> Json:
        """To these pixels, mapped as that texture is. `uv_sets` are the file's for its 0 and 1."""
        png = png_of(pixels)
        if png not in self._images:
            image = {"bufferView": self._view(png), "mimeType": "image/png"}
            self._images[png] = self._add("images", image)
        sampling = {"wrapS": _WRAPS[texture.wrap_u], "wrapT": _WRAPS[texture.wrap_v]}
        if texture.nearest:
            sampling["magFilter"] = _NEAREST
        sampler = self._add("samplers", sampling)
        index = self._add("textures", {"source": self._images[png], "sampler": sampler})
        info: Json = {"index": index, "texCoord": uv_sets[texture.uv_set]}
        if tuple(texture.transform) != (1, 0, 0, 0, 1, 0):
            info["extensions"] = {"KHR_texture_transform": _decomposed(texture)}
            self._extensions.add("KHR_texture_transform")
        return info

    def finish(self, **extras: object) -> bytes:
        header = self._lists | {
            "asset": {"version": "2.0", "generator": f"cavebake {__version__}"},
            "scene": 0,
            "scenes": [{"nodes": [*range(len(self._lists["nodes"]))], "extras": extras}],
            "meshes": [{"primitives": self._primitives}],
            "buffers": [{"byteLength": self._size}],
        }
        used = {"extensionsUsed": sorted(self._extensions)} if self._extensions else {}
        text = json.dumps(header | used, separators=(",", ":")).encode()
        text += b" " * (-len(text) % 4)
        file_size = _HEADER_BYTES + len(text) + self._size
        head = struct.pack("<4sIII4s", b"glTF", 2, file_size, len(text), b"JSON")
        return b"".join([head, text, struct.pack("<I4s", self._size, b"BIN\0"), *self._parts])

    def _add(self, kind: str, item: Json) -> int:
        self._lists.setdefault(kind, []).append(item)
        return len(self._lists[kind]) - 1

    def _view(self, data: bytes, **more: int) -> int:
        view = {"buffer": 0, "byteOffset": self._size, "byteLength": len(data), **more}
        self._parts.append(data + bytes(-len(data) % 4))
        self._size += len(self._parts[-1])
        return self._add("bufferViews", view)

    def _accessor(self, rows: Array, target: int) -> int:
        rows = rows.astype(np.float32) if rows.dtype.kind == "f" else rows
        accessor: Json = {
            "bufferView": self._view(rows.tobytes(), target=target),
            "componentType": _COMPONENTS[rows.dtype.name],
            "count": len(rows),
            "type": _TYPES[rows.shape[1]],
        }
        if rows.dtype.kind == "f":
            accessor |= {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()}
        elif target == _ARRAY_BUFFER:
            accessor["normalized"] = True
        return self._add("accessors", accessor)


def _decomposed(texture: Texture) -> Json:
    """Its transform as an offset, a rotation and a scale."""
    a, b, du, c, d, dv = map(float, texture.transform)
    rotation = math.atan2(-c, a)
    scale = [math.hypot(a, c), b * math.sin(rotation) + d * math.cos(rotation)]
    return {"offset": [du, dv], "rotation": rotation, "scale": scale}
