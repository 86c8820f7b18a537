"""What a project file asks of a transfer bake."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cavebake.pipeline.mesh.finishes import Finishes
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.shading.lamps import Lamp

if TYPE_CHECKING:
    from cavebake.pipeline.lamps.fittings import StandIn

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class ChoiceSettings:
    option: str
    name: str
    variant: str | None
    finishes: Finishes


@dataclass(frozen=True)
class Settings:
    """Everything besides the mesh that decides a transfer bake."""

    quality: Quality
    bands: int | None = None  # None: as the pilot finds necessary
    seats: tuple[Triple, ...] = ()  # in the mesh file's coordinates; the eye comes first
    walkable: tuple[Triple, ...] = ()  # two corners of a box
    walks_everywhere: bool = False  # on all floors, in place of a box
    window_mask: bool | None = None  # None closes only cracks
    window_transmittance: Triple | None = None  # None: each pane's own
    albedo: Triple | None = None
    emission: tuple[tuple[str, Triple], ...] = ()  # names or globs of materials or parts, and cd/m2
    ior: float = 1.0  # of the windows
    lamp_groups: tuple[tuple[str, tuple[str, ...]], ...] = ()
    finishes: Finishes = ()
    choices: tuple[ChoiceSettings, ...] = ()
    lamps: tuple[Lamp, ...] = ()  # in the cleaned mesh's frame, as are the next
    panels: "tuple[StandIn, ...]" = ()
