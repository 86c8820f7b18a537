"""A scene's windows: thin panes, each of a kind of glass.

A kind dims a ray once, however many of its panes the ray crosses, so two skins are one pane.
"""

from dataclasses import dataclass

from cavebake.maths.geometry import Array

MOST_KINDS = 16  # as the shaders' table holds


@dataclass(frozen=True, eq=False)
class Glazing:
    panes: Array  # (W, 3, 3) float32 triangles, metres from the scene's origin, in order of kind
    kinds: Array  # (W,) uint8 into the tints
    tints: Array  # (K, 3) float64: what each kind passes of the light that it does not reflect
    ior: float  # 1 reflects nothing
    normals: Array  # (W, 3, 3) float32; empty unless they reflect

    @property
    def is_tinted(self) -> bool:
        return bool((self.tints < 1).any())
