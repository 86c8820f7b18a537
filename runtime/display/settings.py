"""How a display is driven. Unlike the passes, this loads before OpenGL is open."""

from dataclasses import dataclass

PACKINGS = ("side-by-side", "top-bottom", "anaglyph")  # in the order of shaders/stereo.frag.glsl


@dataclass(frozen=True)
class Correction:
    linear: bool = False  # the drive, rather than the dithered signal
    blended: bool = True  # with levelling, black lift and white balance
    hot_spots: float = 1.0
    gain: float = 1.0
    two_pass: bool = False  # even where one would do
