"""What a project file asks of a transfer bake."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cavebake.shading.lamps import Lamp

from .tuning import Quality

if TYPE_CHECKING:
    from ..lamps.fittings import StandIn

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
    window_ior: float | None = None
    lamp_groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    lamps: tuple[Lamp, ...] = ()  # in the cleaned mesh's frame, as are the next
    panels: "tuple[StandIn, ...]" = ()
