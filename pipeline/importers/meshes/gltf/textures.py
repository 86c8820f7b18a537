"""glTF's references to textures: the image, its sampler, its set of UVs and its transform."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.textures import TextureImage, load_image
from cavebake.pipeline.importers.meshes.gltf.data import GltfData, Json
from cavebake.shading.material import Texture

_WRAPS = {33071: "clamp", 33648: "mirror"}
_NEAREST = 9728


class GltfTextures:
    """A texture's `uv_set` is the file's own number. An image is decoded when first asked for."""

    def __init__(self, data: GltfData, notes: list[str]) -> None:
        self._data = data
        self._notes = notes
        self._image = cache(self._load_image)

    def colours(self, reference: Json | None) -> Texture | None:
        return self._texture(reference, lambda image: image.colours, linear=False)

    def normals(self, reference: Json | None) -> Texture | None:
        return self._texture(reference, lambda image: image.vectors, linear=True)

    def channel(self, reference: Json | None, number: int) -> Texture | None:
        return self._texture(reference, lambda image: image.channel(number), linear=True)

    def _texture(
        self, reference: Json | None, pixels: Callable[[TextureImage], Array], *, linear: bool
    ) -> Texture | None:
        if not reference:
            return None
        texture = self._data.item("textures", reference["index"])
        # An extension's image (WebP, say) is used where there is no ordinary one.
        holders = (texture, *texture.get("extensions", {}).values())
        number = next((holder["source"] for holder in holders if "source" in holder), None)
        if number is None:
            load_image(None, f"number {reference['index']} of {self._data.path.name}", self._notes)
            return None
        image = self._image(number)
        if image is None:
            return None
        sampler = self._data.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        wrap_u, wrap_v = (_WRAPS.get(sampler.get(key, 0), "repeat") for key in ("wrapS", "wrapT"))
        transform = reference.get("extensions", {}).get("KHR_texture_transform", {})
        uv_set = int(transform.get("texCoord", reference.get("texCoord", 0)))
        nearest = sampler.get("magFilter") == _NEAREST
        return Texture(pixels(image), wrap_u, wrap_v, linear, uv_set, _rows(transform), nearest)

    def _load_image(self, index: int) -> TextureImage | None:
        image = self._data.item("images", index)
        if "uri" in image:
            source = self._data.resource(image["uri"])
        else:
            source = bytes(self._data.view(image["bufferView"]))
        label = image["uri"] if isinstance(source, Path) else image.get("name", f"number {index}")
        return load_image(source, f"'{label}' of {self._data.path.name}", self._notes)


def _rows(transform: Json) -> tuple[float, ...]:
    """Of translation x rotation x scale."""
    su, sv = transform.get("scale", (1, 1))
    du, dv = transform.get("offset", (0, 0))
    cos = math.cos(transform.get("rotation", 0))
    sin = math.sin(transform.get("rotation", 0))
    return cos * su, sin * sv, float(du), -sin * su, cos * sv, float(dv)
