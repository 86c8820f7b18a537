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
from cavebake.pipeline.importers.meshes.usd.shaders import feeding, kind_of, stating, value_of
from cavebake.pipeline.importers.meshes.usd.slots import COLOURS
from cavebake.pipeline.importers.meshes.usd.texels import Decoding, decoded, is_srgb_by_itself
from cavebake.shading.material import Texture

_UDIM = "<UDIM>"
_FIRST_TILE = 1001
_TILES = 10  # along each axis, which the specification's last tile, 1100, allows
_WRAPS = {"clamp": "clamp", "black": "clamp", "mirror": "mirror"}
_FLIP = np.array([[1, 0, 0], [0, -1, 1], [0, 0, 1]])  # USD's v runs upwards

Tile = tuple[int, int]


class Pattern(NamedTuple):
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
        if (key := content or asset.written) not in self._loaded:
            label = f"'{asset.written}' of {self._context.path.name}"
            self._loaded[key] = load_image(content, label, self._context.model.notes)
        if not (image := self._loaded[key]):
            return None
        if decoding.is_srgb is None:
            decoding = decoding._replace(is_srgb=is_srgb_by_itself(image, content))
        return self._decoded(image, decoding)


@dataclass(eq=False)
class TextureMap:
    images: ImageCache
    file: Asset | None
    decoding: Decoding
    fallback: Any  # the value where it has no image
    primvar: str
    placing: Array  # (3, 3), from a piece's UVs to the texture's st
    wraps: tuple[str, str]  # as USD names them
    uv_set: int = 0
    _patterns: dict[Tile, Pattern] = field(default_factory=dict)

    @property
    def is_tiled(self) -> bool:
        return bool(self.file and _UDIM in self.file.written)

    @property
    def extent(self) -> Tile:
        """Its tiles along s and t; 0 where it goes on for ever."""
        if self.is_tiled:
            return _TILES, _TILES
        return int(self.wraps[0] == "black"), int(self.wraps[1] == "black")

    def at(self, tile: Tile) -> Pattern:
        if tile not in self._patterns:
            self._patterns[tile] = self._pattern(tile)
        return self._patterns[tile]

    def _pattern(self, tile: Tile) -> Pattern:
        s, t = tile
        if not all(0 <= n < max(count, 1) for n, count in zip(tile, self.extent, strict=True)):
            return Pattern(self.fallback if self.is_tiled else self.decoding.of_black)
        if not self.file:
            return Pattern(self.fallback)
        written = self.file.written.replace(_UDIM, str(_FIRST_TILE + s + _TILES * t))
        if not (found := self.images.texels(self.file._replace(written=written), self.decoding)):
            return Pattern(self.fallback)
        factor, pixels = found
        to_tile = np.array([[1, 0, -s], [0, 1, -t], [0, 0, 1]])
        rows = tuple((_FLIP @ to_tile @ self.placing)[:2].ravel().tolist())
        wrap_u, wrap_v = ("clamp" if self.is_tiled else _WRAPS.get(w, "repeat") for w in self.wraps)
        is_linear = self.decoding.slot not in COLOURS
        return Pattern(factor, Texture(pixels, wrap_u, wrap_v, is_linear, self.uv_set, rows))


def read_map(images: ImageCache, shader: Any, output: str, slot: str, plain: Any) -> TextureMap:
    """`plain` is the input's own value, which stands in unless the texture has a fallback."""

    def value(key: str, usual: Any = None) -> Any:
        return value_of(shader, key, usual, images.time)

    file = stating(shader, "file")
    scale = value("scale")
    bias = value("bias")
    decoding = Decoding(
        slot,
        output,
        _is_srgb(value("sourceColorSpace", "auto"), file, slot),
        (1.0,) * 4 if scale is None else tuple(np.resize(scale, 4).tolist()),
        (0.0,) * 4 if bias is None else tuple(np.resize(bias, 4).tolist()),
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
        space = file.GetMetadata("colorSpace") or space
    if space.lower().startswith("srgb"):
        return True
    # Most normal maps are 8-bit RGB, and none of their makers means them to be taken for sRGB.
    return False if slot == "normal" or space.lower().startswith(("raw", "lin", "data")) else None


def _coordinates(texture: Any, time: Any) -> tuple[str, Array]:
    """The primvar that it reads, and the transforms on the way from there."""
    source = feeding(texture, "st")[0]
    whole = np.eye(3)
    for _ in range(limits.NESTING):  # which also ends a loop of them
        if kind_of(source) != "UsdTransform2d":
            break
        turn = math.radians(value_of(source, "rotation", 0, time))
        rows = np.eye(3)
        rows[:2, :2] = [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
        rows[:2, :2] *= np.array(value_of(source, "scale", (1, 1), time))
        rows[:2, 2] = value_of(source, "translation", (0, 0), time)
        whole = whole @ rows
        source = feeding(source, "in")[0]
    return str(value_of(source, "varname", "st", time) if source else "st") or "st", whole
