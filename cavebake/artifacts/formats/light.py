"""The artifact of a light."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cavebake.artifacts.store import Artifact
from cavebake.errors import UserError, some_of
from cavebake.maths.geometry import Array
from cavebake.maths.harmonics import MAX_BANDS
from cavebake.shading.relight import Lighting


@dataclass(frozen=True)
class MissingUnit:
    """Marks a map for which neither its file nor the project gives cd/m2. False for other lights.

    The map's values are kept as they are, which is enough for a picture of its light alone.
    """

    map_name: str = ""
    proposed: float = 0.0  # a `nits_per_unit`
    likeness: str = ""  # the daylight that this would make of it

    def __bool__(self) -> bool:
        return self.proposed > 0

    def refuse(self, need: str) -> None:
        """`need` says why the absolute level decides the result."""
        if self:
            proposed = np.format_float_positional(self.proposed, trim="-")
            raise UserError(
                f"{self.map_name} does not state how bright it is, and {need}. Add "
                f"`nits_per_unit` beside it in the project file: nits_per_unit = {proposed} "
                f"makes it {self.likeness} on the ground. Dusk and night need far less, "
                "and a map that is in cd/m2 already needs 1."
            )

    def refuse_lamps(self, groups: Sequence[str], levels: Array, panels: Iterable[str]) -> None:
        """If any shines at these levels of the groups. A panel without a group always does."""
        shining = [name for name, level in zip(groups, levels, strict=True) if level.any()]
        shining += [name for name in panels if name not in groups]
        if shining:
            self.refuse(f"the scene mixes it with the light of {some_of(shining)}")


@dataclass(frozen=True)
class Light(Artifact):
    KIND = "light"
    VERSION = 1

    coefficients: Array  # (terms, 3) float32, cd/m2, without the sun
    sky: Array  # (H, W, 3) float32 latitude-longitude map, cd/m2
    sun_direction: Array  # (3,)
    sun_illuminance: Array  # (3,) lux on a surface that faces it; 0 if there is no sun
    sun_radius: float  # radians
    sun_in_sky: bool  # if not, its disc is drawn on top
    notes: list[str]
    # Without its sun, the map is no brighter than `glare_level` within this cone about the peak.
    glare_cone: list[float] = field(default_factory=lambda: [0.0, 1.0, 0.0, 2.0])  # axis, cosine
    glare_level: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    lamps: dict[str, list[float]] = field(default_factory=dict)  # dimmers, in order
    missing_unit: MissingUnit = field(default_factory=MissingUnit)

    @property
    def lighting(self) -> Lighting:
        return Lighting(
            coefficients=np.asarray(self.coefficients),
            sun_direction=np.asarray(self.sun_direction),
            sun_illuminance=np.asarray(self.sun_illuminance),
            sun_radius=self.sun_radius,
        )

    @classmethod
    def uniform(cls, radiance: tuple[float, float, float]) -> "Light":
        coefficients = np.zeros((MAX_BANDS**2, 3), np.float32)
        coefficients[0] = np.sqrt(4 * np.pi) * np.array(radiance)
        return cls(
            coefficients=coefficients,
            sky=np.full((1, 2, 3), radiance, np.float32),
            sun_direction=np.array([0.0, 1.0, 0.0]),
            sun_illuminance=np.zeros(3),
            sun_radius=0.0,
            sun_in_sky=False,
            notes=[],
        )
