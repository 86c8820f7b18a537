"""What a surface is made of, as the artifacts store it: glTF's metal-roughness material."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array, unit

# What a texture can vary.
_COLOUR_SLOTS = ("colour", "emission", "specular_colour")  # sRGB
_NORMAL_SLOTS = ("normal", "clearcoat_normal")
_SCALAR_SLOTS = (  # with one channel, like the opacity
    "roughness",
    "metallic",
    "specular",
    "clearcoat",
    "clearcoat_roughness",
    "transmission",
)
SLOTS = (*_COLOUR_SLOTS, *_NORMAL_SLOTS, "opacity", *_SCALAR_SLOTS)

WRAPS = ("repeat", "mirror", "clamp")
PROJECTED = 2  # in place of a set of UVs: metres on the sides of a box around each face

_PATTERN_GRID = 1000.0  # metres: pictures start at the nearest such corner, so that float32 will do

_CODES = np.arange(256) / 255
DECODED = np.stack([linear_from_srgb(_CODES), _CODES])  # a texel's value, by `linear` and its code

_SAMPLED_LINES = 97  # of a texture, for its mean; a prime, so that they follow no weave


@dataclass(frozen=True, eq=False)
class Texture:
    pixels: Array  # (H, W, 3) or (H, W, 1) uint8; v = 0 is the top row
    wrap_u: str = "repeat"  # one of WRAPS
    wrap_v: str = "repeat"
    linear: bool = False  # or sRGB. A normal's green points to the top of the image
    uv_set: int = 0  # or 1, or PROJECTED
    transform: Sequence[float] = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)  # two rows that act on (u, v, 1)
    nearest: bool = False  # magnified, its texels are even tiles
    is_the_models: bool = True  # or the project file's

    @property
    def some_lines(self) -> Array:
        """Enough of its pixels for a mean."""
        return self.pixels[:: 1 + len(self.pixels) // _SAMPLED_LINES]


def pattern_origin(origin: Array) -> Array:
    """A scene's origin, from the point where its projected pictures start."""
    return np.asarray(origin - _PATTERN_GRID * np.rint(origin / _PATTERN_GRID))


@dataclass(frozen=True, kw_only=True)
class Finish:
    """All but the colours, with glTF's meanings. The defaults are matte and opaque."""

    roughness: float = 1.0
    metallic: float = 0.0
    specular: float = 0.0
    specular_colour: Sequence[float] = (1.0, 1.0, 1.0)
    ior: float = 1.5
    clearcoat: float = 0.0
    clearcoat_roughness: float = 0.0
    normal_scale: float = 1.0
    clearcoat_normal_scale: float = 1.0
    opacity: float = 1.0
    cutoff: float = 0.0  # above 0 it is a cut-out: there where the opacity is at least this
    has_vertex_alpha: bool = False  # which multiplies its opacity
    keeps_gloss: bool = False  # what its opacity takes away is clear glass, and not a hole
    transmission: float = 0.0  # of what it would scatter, this share passes straight through
    ignores_vertex_colours: bool = False
    unlit: bool = False  # it reflects nothing, and without an emission emits its colour

    @property
    def f0(self) -> float:
        """The reflectance of its `ior`, head on."""
        return ((self.ior - 1) / (self.ior + 1)) ** 2

    @property
    def is_glossy(self) -> bool:
        return max(self.specular, self.metallic, self.clearcoat) > 0 and not self.unlit


@dataclass(frozen=True)
class Material(Finish):
    name: str
    colour: list[float]  # linear RGB; multiplies the texture and the vertex colours
    texture: int = -1  # an index into the textures, or -1
    emission: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])  # cd/m2
    emission_texture: int = -1
    maps: dict[str, int] = field(default_factory=dict)  # the textures of the other SLOTS
    lamp_group: int = -1  # whose dimmer scales its emission, or -1
    # A panel's stand-in glows from its front alone, by this factor at each degree from its normal.
    falloff: list[float] = field(default_factory=list)

    @property
    def textures(self) -> dict[str, int]:
        """Of every slot that has one, in the order of SLOTS."""
        numbers = {"colour": self.texture, "emission": self.emission_texture, **self.maps}
        return {slot: numbers[slot] for slot in SLOTS if numbers.get(slot, -1) >= 0}

    def with_textures(self, numbers: Mapping[str, int]) -> "Material":
        """By slot, in place of its own. -1 is none."""
        maps = {slot: numbers[slot] for slot in SLOTS if numbers.get(slot, -1) >= 0}
        colour, emission = maps.pop("colour", -1), maps.pop("emission", -1)
        return replace(self, texture=colour, emission_texture=emission, maps=maps)

    @property
    def factors(self) -> Array:
        """(SLOTS, 3): what each slot's texture multiplies."""
        names = (f"{slot}_scale" if slot in _NORMAL_SLOTS else slot for slot in SLOTS)
        return np.array([np.broadcast_to(getattr(self, name), 3) for name in names], float)

    @property
    def glows(self) -> bool:
        return any(self.emission) or (self.unlit and any(self.colour))

    @property
    def emits_its_colour(self) -> bool:
        return self.unlit and not any(self.emission)

    @property
    def has_alpha(self) -> bool:
        return self.opacity < 1 or "opacity" in self.maps or self.has_vertex_alpha

    @property
    def is_see_through(self) -> bool:
        return self.has_alpha or self.transmission > 0

    def at_mean(self, textures: Sequence[Texture]) -> "Material":
        """With the mean of each map of its gloss or transmission multiplied into its factor."""
        means: dict[str, Any] = {
            slot: getattr(self, slot) * float(textures[number].pixels.mean()) / 255
            for slot, number in self.maps.items()
            if slot in _SCALAR_SLOTS
        }
        return replace(self, **means)

    def openness(self, textures: Sequence[Texture]) -> float:
        """The share of even light that its normal map leaves it: a tilted patch has part of its
        view blocked by the surface that it stands on."""
        if "normal" not in self.maps:
            return 1.0
        sampled = textures[self.maps["normal"]].some_lines / 127.5 - 1
        normals = unit(sampled * [self.normal_scale, self.normal_scale, 1])
        return float(1 + normals[..., 2].mean()) / 2
