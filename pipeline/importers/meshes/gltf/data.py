"""A glTF file's container, buffers and accessors."""

import base64
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.placeholders import refuse_placeholder
from cavebake.io.text import decode
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.paths import side_file

Json = dict[str, Any]

MESHOPT = ("EXT_meshopt_compression", "KHR_meshopt_compression")

_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


def read_header(path: Path) -> tuple[Json, int | None]:
    """The JSON, and where a GLB's binary chunk starts."""
    with path.open("rb") as file:
        start = file.read(20)
        if not start.startswith(b"glTF"):
            return _parse(start + file.read()), None
        size = path.stat().st_size
        _, version, promised, json_length, _ = struct.unpack("<5I", start.ljust(20, b"\xff"))
        if version == 1:
            raise MalformedError("it is glTF 1.0, and only 2.0 is read")
        if size < promised:
            raise MalformedError(f"the file is cut off after {size:,} bytes")
        return _parse(file.read(min(json_length, size))), 28 + json_length


def _parse(data: bytes) -> Json:
    def number(text: str) -> float:  # glTF allows 1.0 for an index
        value = float(text)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value

    return json.loads(decode(data), parse_float=number)


def _content(buffer: Path) -> bytes:
    if not buffer.is_file():
        raise MalformedError(f"its geometry is in {buffer}, which is missing")
    content = buffer.read_bytes()
    refuse_placeholder(content, buffer)
    return content


class GltfData:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.json, self._binary_start = read_header(path)
        if str(self.json.get("asset", {}).get("version", "2")).startswith("1"):
            raise MalformedError("it is glTF 1.0, and only 2.0 is read")
        self._buffers: dict[int, memoryview] = {}
        self._unpacked: dict[int, memoryview] = {}

    def item(self, collection: str, index: int) -> Json:
        items = self.json.get(collection, [])
        if not 0 <= index < len(items):
            raise MalformedError(f"it refers to number {index} of {len(items)} {collection}")
        return dict(items[index])

    def resource(self, uri: str) -> Path | bytes:
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        return side_file(self.path, uri)

    def view(self, index: int) -> memoryview:
        view = self.item("bufferViews", index)
        for name in MESHOPT:
            if packed := view.get("extensions", {}).get(name):
                if index not in self._unpacked:
                    from cavebake.pipeline.importers.meshes.gltf import meshopt

                    self._unpacked[index] = meshopt.decode(self._stored(packed), packed)
                return self._unpacked[index]
        return self._stored(view)

    def _stored(self, view: Json) -> memoryview:
        start = view.get("byteOffset", 0)
        length = view["byteLength"]
        data = self._buffer(view["buffer"])[start : start + length]
        if start < 0 or len(data) != length:
            raise MalformedError(f"buffer {view['buffer']} is cut off")
        return data

    def accessor(self, index: int, decoded: Array | None = None) -> Array:
        """(count, width). `decoded` stands in for the stored values of a compressed primitive."""
        accessor = self.item("accessors", index)
        dtype = np.dtype(_TYPES[accessor["componentType"]])
        width = _WIDTHS[accessor["type"]]
        limits.check_vertices(accessor["count"])
        if decoded is not None:
            values = decoded.reshape(-1, width)
        elif "bufferView" in accessor:
            values = self._strided(accessor, accessor["count"], dtype, width)
        else:  # zeros, which a file could declare by the gigabyte
            most = max(1 << 22, 16 * self.path.stat().st_size)
            limits.check(accessor["count"], most, "rows without data", "Export it again.")
            values = np.zeros((accessor["count"], width), dtype)
        if sparse := accessor.get("sparse"):
            index_type = np.dtype(_TYPES[sparse["indices"]["componentType"]])
            rows = self._strided(sparse["indices"], sparse["count"], index_type, 1)
            values = values.copy()
            values[rows[:, 0]] = self._strided(sparse["values"], sparse["count"], dtype, width)
        if accessor.get("normalized") and values.dtype.kind in "iu":
            return np.asarray(np.maximum(values / np.iinfo(dtype).max, -1))
        return values

    def _strided(self, source: Json, count: int, dtype: np.dtype[Any], width: int) -> Array:
        index = source["bufferView"]
        start = source.get("byteOffset", 0)
        data = self.view(index)
        row = dtype.itemsize * width
        stride = self.item("bufferViews", index).get("byteStride") or row
        if start < 0 or stride < row or start + (count - 1) * stride + row > len(data):
            raise MalformedError(f"an accessor reaches outside buffer view {index}")
        return np.ndarray((count, width), dtype, data, start, (stride, dtype.itemsize))

    def _buffer(self, index: int) -> memoryview:
        if index not in self._buffers:
            uri = self.item("buffers", index).get("uri")
            source = self.path if uri is None else self.resource(uri)
            data = memoryview(_content(source) if isinstance(source, Path) else source)
            self._buffers[index] = data[self._binary_start :] if uri is None else data
        return self._buffers[index]
