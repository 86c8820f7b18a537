"""The artifact of a display in a scene."""

from dataclasses import dataclass

from ...maths.geometry import Array
from ..store import Artifact


@dataclass(frozen=True)
class Panel(Artifact):
    """A display in a scene, in metres in the cleaned mesh's frame. Its rows run from the top."""

    KIND = "panel"
    VERSION = 1

    triangles: Array  # (F, 3, 3)
    uvs: Array  # (F, 3, 2) float32
    points: Array  # (H, W, 3): each texel's middle; NaN where the panel is not
    normals: Array  # (H, W, 3) float32
    steps: Array  # (2, 3): to the next column and the next row
    white: float  # cd/m2
    black: float
    falloff: Array  # (91,): their factor at each degree from the normal
    image: Array  # (h, w, 3) uint8, sRGB
    brdf: Array  # these three are laid out in `cavebake.panel.reflectance`
    radial_sums: Array
    azimuth_sums: Array
    specular: float
    min_contrast: float  # 0 and infinity set no limit
    max_reflected: float
    windows: Array  # (N, 3, 3) triangles
    window_numbers: Array  # (N,) int32 into the names
    window_names: list[str]
    notes: list[str]
