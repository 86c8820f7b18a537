"""What a project file asks of a transfer bake."""

from dataclasses import dataclass

from .tuning import Quality

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Settings:
    """Everything besides the mesh that decides a transfer bake."""

    quality: Quality
    bands: int | None = None  # None: as the pilot finds necessary
    seats: tuple[Triple, ...] = ()  # in the mesh file's coordinates; the eye comes first
    walkable: tuple[Triple, ...] = ()  # two corners of a box
    window_mask: bool = False
    window_transmittance: Triple = (1.0, 1.0, 1.0)
    albedo: Triple | None = None
    emission: tuple[tuple[str, Triple], ...] = ()  # material names or globs, and cd/m2
