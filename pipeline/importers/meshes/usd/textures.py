"""UsdUVTexture: its file or its UDIM tiles, and where they lie."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.textures import TextureImage, load_image
from cavebake.pipeline.importers.meshes.usd.assets import Asset, asset_of
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.shaders import (
    COLOUR_SLOTS,
    connected_source,
    input_value,
    shader_id,
    value_attribute,
)
from cavebake.pipeline.importers.meshes.usd.texels import Decoding, decoded, is_srgb_automatically
from cavebake.shading.material import Texture

_UDIM = "<UDIM>"
_FIRST_TILE = 1001
_TILES = 10  # along each axis, which the specification's last tile, 1100, allows
_WRAPS = {"clamp": "clamp", "black": "clamp", "mirror": "mirror"}
_FLIP = np.array([[1, 0, 0], [0, -1, 1], [0, 0, 1]])  # USD's v runs upwards

Tile = tuple[int, int]


class ScaledTexture(NamedTuple):
    """An input's value is the factor times the texture."""

    factor: Any
    texture: Texture | None = None


class ImageCache:
    """Each is read once, and decoded once for each use."""

    def __init__(self, context: StageContext) -> None:
        self.time = context.time
        self._context = context
        self._content = cache(lambda asset: asset.content(context.path))
        self._loaded: dict[Any, TextureImage | None] = {}
        self._decoded = cache(decoded)

    def texels(self, asset: Asset, decoding: Decoding) -> tuple[Any, Array] | None:
        """A factor, and the pixels that it multiplies."""
        content = self._content(asset)
        key = content or asset.written
        if key not in self._loaded:
            label = f"'{asset.written}' of {self._context.path.name}"
            self._loaded[key] = load_image(content, label, self._context.model.notes)
        image = self._loaded[key]
        if image is None:
            return None
        if decoding.is_srgb is None:
            decoding = decoding._replace(is_srgb=is_srgb_automatically(image, content))
        return self._decoded(image, decoding)


@dataclass(eq=False)
class TextureMap:
    images: ImageCache
    file: Asset | None
    decoding: Decoding
    fallback: Any  # the value where it has no image
    primvar: str
    st_from_uv: Array  # (3, 3), from a piece's UVs to the texture's st
    wraps: tuple[str, str]  # as USD names them
    uv_set: int = 0
    _by_tile: dict[Tile, ScaledTexture] = field(default_factory=dict)

    @property
    def is_tiled(self) -> bool:
        return bool(self.file and _UDIM in self.file.written)

    @property
    def extent(self) -> Tile:
        """Its tiles along s and t; 0 where it goes on for ever."""
        if self.is_tiled:
            return _TILES, _TILES
        return int(self.wraps[0] == "black"), int(self.wraps[1] == "black")

    def at(self, tile: Tile) -> ScaledTexture:
        if tile not in self._by_tile:
            self._by_tile[tile] = self._read_tile(tile)
        return self._by_tile[tile]

    def _read_tile(self, tile: Tile) -> ScaledTexture:
        s, t = tile
        if not all(0 <= n < max(count, 1) for n, count in zip(tile, self.extent, strict=True)):
            return ScaledTexture(self.fallback if self.is_tiled else self.decoding.of_black)
        if not self.file:
            return ScaledTexture(self.fallback)
        written = self.file.written.replace(_UDIM, str(_FIRST_TILE + s + _TILES * t))
        found = self.images.texels(self.file._replace(written=written), self.decoding)
        if found is None:
            return ScaledTexture(self.fallback)
        factor, pixels = found
        to_tile = np.array([[1, 0, -s], [0, 1, -t], [0, 0, 1]])
        rows = tuple((_FLIP @ to_tile @ self.st_from_uv)[:2].ravel().tolist())
        wrap_u, wrap_v = ("clamp" if self.is_tiled else _WRAPS.get(w, "repeat") for w in self.wraps)
        is_linear = self.decoding.slot not in COLOUR_SLOTS
        return ScaledTexture(factor, Texture(pixels, wrap_u, wrap_v, is_linear, self.uv_set, rows))


def read_map(images: ImageCache, shader: Any, output: str, slot: str, plain: Any) -> TextureMap:
    """`plain` is the input's own value, which stands in unless the texture has a fallback."""

    def value(key: str, default: Any = None) -> Any:
        return input_value(shader, key, default, images.time)

    file = value_attribute(shader, "file")
    decoding = Decoding(
        slot,
        output,
        _is_srgb(value("sourceColorSpace", "auto"), file, slot),
        scale=tuple(np.resize(value("scale", 1.0), 4).tolist()),
        bias=tuple(np.resize(value("bias", 0.0), 4).tolist()),
    )
    if (fallback := value("fallback")) is not None:
        plain = np.resize(fallback, 4)[decoding.channels]
    primvar, transform = _coordinates(shader, images.time)
    wraps = value("wrapS", ""), value("wrapT", "")
    asset = asset_of(file, images.time)
    return TextureMap(images, asset, decoding, plain, primvar, transform @ _FLIP, wraps)


def _is_srgb(stated: str, file: Any, slot: str) -> bool | None:
    """None leaves it to the image."""
    space = stated.lower()
    if space == "auto" and file:
        space = (file.GetMetadata("colorSpace") or space).lower()
    if space.startswith("srgb"):
        return True
    # Most normal maps are 8-bit RGB, and none of their makers means them to be taken for sRGB.
    if slot == "normal" or space.startswith(("raw", "lin", "data")):
        return False
    return None


def _coordinates(texture: Any, time: Any) -> tuple[str, Array]:
    """The primvar that it reads, and the transforms on the way from there."""
    source, _ = connected_source(texture, "st")
    transform = np.eye(3)
    for _ in range(limits.NESTING):  # which also ends a loop of them
        if shader_id(source) != "UsdTransform2d":
            break
        transform = transform @ _transform_2d(source, time)
        source = connected_source(source, "in")[0]
    name = str(input_value(source, "varname", "", time)) if source else ""
    return name or "st", transform


def _transform_2d(shader: Any, time: Any) -> Array:
    angle = math.radians(input_value(shader, "rotation", 0, time))
    rotation = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    matrix = np.eye(3)
    matrix[:2, :2] = rotation * np.array(input_value(shader, "scale", (1, 1), time))
    matrix[:2, 2] = input_value(shader, "translation", (0, 0), time)
    return matrix
