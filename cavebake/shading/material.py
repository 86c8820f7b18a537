"""What a surface is made of, as the artifacts store it."""

from dataclasses import dataclass, field

from ..maths.geometry import Array

NORMAL, UV, COLOUR = slice(0, 3), slice(3, 5), slice(5, 8)  # the attributes of a corner


@dataclass(frozen=True, eq=False)
class Texture:
    pixels: Array  # (H, W, 3) uint8, sRGB; v = 0 is the top row
    wrap_u: str = "repeat"  # or clamp, or mirror
    wrap_v: str = "repeat"


@dataclass(frozen=True)
class Material:
    name: str
    colour: list[float]  # linear RGB; multiplies the texture and the vertex colours
    texture: int = -1  # an index into the textures, or -1
    emission: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])  # cd/m2
    emission_texture: int = -1
