"""The settings of a bake, and what each `quality` spends."""

from dataclasses import dataclass

LARGEST_CRACK = 0.05  # more open sky than this, seen from the eye, is no crack


@dataclass(frozen=True)
class Quality:
    bands: int
    walks: int  # random walks that find the visible sides
    rays: int  # shared among the visible sides
    least_rays: int  # for one side of one face
    edge_degrees: float  # longer edges, as seen from the eye, are split
    new_faces: int  # the most that splitting may add


QUALITIES = {
    "draft": Quality(4, 1 << 18, 4_000_000, 16, 6.0, 100_000),
    "standard": Quality(5, 1 << 19, 24_000_000, 32, 3.0, 400_000),
    "final": Quality(8, 1 << 21, 128_000_000, 64, 1.5, 1_000_000),
}


@dataclass(frozen=True)
class Settings:
    """Everything besides the mesh that decides a transfer bake."""

    quality: Quality
    bands: int
    eye: tuple[float, float, float] | None = None  # in the mesh file's coordinates
    window_mask: bool = False
    window_transmittance: float = 1.0
    albedo: tuple[float, float, float] | None = None
