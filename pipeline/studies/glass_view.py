"""The veil that the glass lays over the road, from one eye.

Each texel's line is mirrored by the first pane. The sun's own image dazzles and is no veil, so it
is left out.
"""

from collections.abc import Callable

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.errors import UserError
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, unit, world_from_camera
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.light.level import ground_lux
from cavebake.pipeline.studies.facets import OWN_SURFACE
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.sightlines import Sightlines, panes_on
from cavebake.pipeline.studies.veil import Contributions, Veil, without_direct_sun
from cavebake.pipeline.studies.view import Case, Limits, RegionView, shares_of
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.gather import Sums, Surroundings
from cavebake.pipeline.tracing.sampling import unit_cube

AZIMUTHS, ELEVATIONS = (-90, 90), (-30, 40)  # degrees to the right of the heading, and up
ASPHALT, MARKING = 0.1, 0.5  # albedos
DARK_ROAD = 1.0  # cd/m2: about what headlamps or street lighting give

_STEP, _TEXELS_A_SIDE = 0.5, 20  # degrees between texels; a region is 10 degrees wide
_SHAPE = int(np.ptp(ELEVATIONS) / _STEP), int(np.ptp(AZIMUTHS) / _STEP)
_COLUMNS = _SHAPE[1] // _TEXELS_A_SIDE
_AHEAD = _COLUMNS * _SHAPE[0] // _TEXELS_A_SIDE  # the last region, one degree across
_AHEAD_TEXELS, _AHEAD_SAMPLES, _SAMPLES = 512, 256, 64
_WEBER = MARKING / ASPHALT - 1

PartsAt = Callable[[Array, Array], list[str]]  # the parts that rays meet, in the mesh's own frame


class GlassView(RegionView):
    FIGURES = ("ahead", *RegionView.FIGURES, "contrast_lost", "road")
    REGIONS, SWEPT_RAYS = _AHEAD + 1, (2048, 96)

    def __init__(
        self,
        baked: TracedTransfer,
        eye_in_file: list[float],
        levels: Array,
        look: Array,
        road: float | None = None,
        parts_at: PartsAt | None = None,
    ) -> None:
        """`look` is in the scene's axes. `road` is a luminance, for that which the light gives."""
        super().__init__(baked, eye_in_file, levels)
        self._road = road
        self._parts_at = parts_at
        lines, regions = _field(self.eye, look)
        panes = panes_on(baked.scene.rays, lines)
        self.regions = np.where(panes.is_met, regions, -1)
        if not self.judged.any():
            raise UserError(
                f"The eye at {eye_in_file} sees no window in front. Check it, and `look`."
            )
        self._passing = self.by_region(panes.passing @ LUMINANCE)
        self.veil = Veil(baked.scene, lines.part(panes.is_met), Sums.of(0), masked=False)
        self.picture = np.full(_SHAPE, np.nan)  # of the veil, after `under`; the top row first

    @property
    def judged(self) -> Array:
        return np.append(self.counts[:_AHEAD], 0)

    def lamplit(self, lit: Surroundings, chosen: Array, samples: int) -> Array:
        veil = self.veil.gathered(lit, chosen, samples).by_texel(len(self.regions))
        return np.asarray(veil[chosen].sum(axis=1))

    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        road = (
            np.maximum(ASPHALT * lux / np.pi, DARK_ROAD)
            if self._road is None
            else np.full(len(lux), self._road)
        )
        shares = self.judged / self.judged.sum()
        seen = np.outer(road, self._passing)
        extremes = self.extremes(reflected, lambda veil: _contrast(seen, veil))
        has_ahead = self.counts[_AHEAD] > _AHEAD_TEXELS / 2
        return {
            "ahead": reflected[:, _AHEAD] if has_ahead else np.full(len(lux), None),
            "reflected": reflected @ shares,
            "contrast": _contrast(seen @ shares, reflected @ shares),
            **extremes,
            "contrast_lost": 1 - (extremes["worst_contrast"] - 1) / _WEBER,
            "road": road,
        }

    def place_of(self, region: int) -> Case:
        line, column = divmod(region, _COLUMNS)
        side = _STEP * _TEXELS_A_SIDE
        right = AZIMUTHS[0] + side * (column + 0.5)
        return {"direction": [right, ELEVATIONS[1] - side * (line + 0.5)]}

    def under(self, light: Light, limits: Limits, effort: float = 1.0) -> Case:
        lit = without_direct_sun(self.lit_by(light, self.levels), light)
        is_ahead = self.regions == _AHEAD
        parts = joined(
            [
                self.veil.gathered(lit, np.flatnonzero(~is_ahead), int(effort * _SAMPLES)),
                self.veil.gathered(lit, np.flatnonzero(is_ahead), int(effort * _AHEAD_SAMPLES)),
                self.veil.in_sun(light, self.regions, self.counts),
            ]
        )
        veil = parts.by_texel(len(self.regions)).sum(axis=1)
        self.picture = np.where(self.regions >= 0, veil, np.nan)[:-_AHEAD_TEXELS].reshape(_SHAPE)
        found = self.figures(self.by_region(veil)[None], np.array([_on_the_ground(light)]))
        figures = {key: value.tolist()[0] for key, value in found.items()}
        region = figures[f"{limits.culprit(figures)}_region"]
        own = taken(parts, self.regions[parts.texels] == region)
        return figures | {
            "worst_direction": self.place_of(region)["direction"],
            "parts": shares_of(self._names(own), own.sources.sum(axis=1), own.sources.sum()),
            "lamps": self.lamp_shares(region, self.by_region(veil)[region]),
            "eye": self.eye_in_file,
        }

    def _names(self, parts: Contributions) -> list[str]:
        """Those of their materials, where the parts are not known."""
        transfer = self.baked.transfer
        numbers = self.baked.scene.surface.material[parts.sides >> 1]
        materials = [transfer.materials[number] for number in numbers]
        names = [material.name for material in materials]
        if self._parts_at:
            names = self._parts_at(parts.starts + transfer.origin, parts.directions)
        others = {MISS: "the sky", OWN_SURFACE: "a lamp"}
        return [
            others.get(side, f"the panel {material.name}" if material.falloff else name)
            for side, material, name in zip(parts.sides.tolist(), materials, names, strict=True)
        ]


def _contrast(road: Array, veil: Array) -> Array:
    """Of a marking on a road that is this bright through the glass."""
    return np.asarray(1 + _WEBER * (road + 1e-9) / (road + veil + 1e-9))


def _field(eye: Array, look: Array) -> tuple[Sightlines, Array]:
    """The lines and their regions: a level grid about the heading, and a disc along `look`."""
    line, column = np.indices(_SHAPE).reshape(2, -1)
    up = np.radians(ELEVATIONS[1] - _STEP * (line + 0.5))
    right = np.radians(AZIMUTHS[0] + _STEP * (column + 0.5))
    level = world_from_camera(unit(look) * [1, 0, 1] + [0, 0, 1e-9])
    grid = np.column_stack([np.cos(up) * np.sin(right), np.sin(up), -np.cos(up) * np.cos(right)])
    grid = grid @ level.T
    across = np.cross(grid, level[:, 1])
    grid_steps = np.radians(_STEP) * np.stack([across, np.cross(grid, unit(across))], axis=1)

    area, turn = unit_cube(_AHEAD_TEXELS, 2).T
    radius = np.radians(0.5)
    disc = radius * area**0.5 * np.exp(2j * np.pi * turn)
    axes = world_from_camera(look).T
    ahead = np.column_stack([disc.real, disc.imag, 0 * area - 1]) @ axes
    ahead_steps = np.tile(radius * np.sqrt(np.pi / _AHEAD_TEXELS) * axes[:2], (len(disc), 1, 1))

    regions = line // _TEXELS_A_SIDE * _COLUMNS + column // _TEXELS_A_SIDE
    regions = np.r_[regions, [_AHEAD] * _AHEAD_TEXELS]
    lines = Sightlines(
        eye,
        np.arange(len(regions)),
        np.vstack([grid, ahead]),
        np.vstack([grid_steps, ahead_steps]),
        np.ones(len(regions)),
        end_at_targets=False,
    )
    return lines, regions


def _on_the_ground(light: Light) -> float:
    """Lux."""
    sun = float(LUMINANCE @ light.sun_illuminance) * max(light.sun_direction[1], 0)
    return float(ground_lux(light.sky) + sun * (not light.sun_in_sky))
