"""The veil that the glass lays over the road, from one eye.

Each texel's line is mirrored by the first pane. The sun's own image dazzles and is no veil, so it
is left out.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Light, Mesh
from cavebake.errors import UserError
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, unit, world_from_camera
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.light.level import ground_lux
from cavebake.pipeline.studies.facets import OWN_SURFACE
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.sightlines import Sightlines, panes_on
from cavebake.pipeline.studies.tally import GlareSources
from cavebake.pipeline.studies.veil import Contributions, Veil, without_direct_sun
from cavebake.pipeline.studies.view import Case, Limits, RegionView, shares_of
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.sampling import unit_cube

AZIMUTHS = -90, 90  # degrees to the right of the heading
ELEVATIONS = -30, 40
DARK_ROAD = 1.0  # cd/m2: about what headlamps or street lighting give
# Albedos.
ASPHALT = 0.1
MARKING = 0.5

_STEP = 0.5  # degrees between texels
_TEXELS_A_SIDE = 20  # of a region
_SHAPE = int(np.ptp(ELEVATIONS) / _STEP), int(np.ptp(AZIMUTHS) / _STEP)
_COLUMNS = _SHAPE[1] // _TEXELS_A_SIDE
_SAMPLES = 64  # for each texel
# The last region lies along the look, and is one degree across.
_AHEAD = _COLUMNS * _SHAPE[0] // _TEXELS_A_SIDE
_AHEAD_TEXELS = 512
_AHEAD_SAMPLES = 256
_WEBER = MARKING / ASPHALT - 1

PartsAt = Callable[[Array, Array], list[str]]  # the parts that rays meet, in the mesh's own frame


def parts_in(folder: BuildFolder, scene: str) -> PartsAt | None:
    """Only the cleaned mesh keeps their names. None for a folder that was copied without it."""
    if not folder.mesh(scene).is_file():
        return None

    @cache
    def loaded() -> tuple[Bvh, Array, Array]:
        mesh = folder.read(folder.mesh(scene), Mesh)
        middle = np.median(mesh.positions, axis=0)
        is_solid = ~mesh.face_window
        names = np.array(mesh.parts, object)[mesh.face_part[is_solid]]
        return Bvh(mesh.positions - middle, mesh.faces[is_solid]), middle, names

    def parts_at(origins: Array, directions: Array) -> list[str]:
        bvh, middle, names = loaded()
        faces, _ = bvh.cast(origins - middle, directions)
        return [*names[faces]]

    return parts_at


class GlassView(RegionView):
    FIGURES = ("ahead", *RegionView.FIGURES, "contrast_lost", "road")
    REGIONS = _AHEAD + 1
    SWEPT_SAMPLES = 2048
    SWEPT_HITS = 96

    def __init__(
        self,
        baked: TracedTransfer,
        eye_in_file: list[float],
        levels: Array,
        look: Array,
        road: float | None = None,
        parts_at: PartsAt | None = None,
    ) -> None:
        """`look` is in the scene's axes. `road` replaces the luminance that the light gives it."""
        super().__init__(baked, eye_in_file, levels)
        self._road = road
        self._parts_at = parts_at
        lines, regions = _field_of_view(self.eye, look)
        panes = panes_on(baked.scene.rays, lines)
        self.regions = np.where(panes.is_met, regions, -1)
        if not self.judged.any():
            raise UserError(
                f"The eye at {eye_in_file} sees no window in front. Check it, and `look`."
            )
        self._passing = self.by_region(panes.passing @ LUMINANCE)
        self.veil = Veil(baked.scene, lines.part(panes.is_met), GlareSources(), masked=False)
        self.picture = np.full(_SHAPE, np.nan)  # of the veil, after `under`; the top row first

    @property
    def judged(self) -> Array:
        return np.append(self.counts[:_AHEAD], 0)

    def figures(self, reflected: Array, lux: Array) -> dict[str, Array]:
        if self._road is None:
            road = np.maximum(ASPHALT * lux / np.pi, DARK_ROAD)
        else:
            road = np.full(len(lux), self._road)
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
        found = self.figures(self.by_region(veil)[None], np.array([_ground_lux(light)]))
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
        """Of the parts that send them; or of the materials, where the parts are not known."""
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


def _field_of_view(eye: Array, look: Array) -> tuple[Sightlines, Array]:
    """The lines and their regions: a level grid about the heading, and a disc along `look`."""
    grid, grid_steps, grid_regions = _level_grid(look)
    disc, disc_steps = _disc_along(look)
    regions = np.r_[grid_regions, [_AHEAD] * _AHEAD_TEXELS]
    lines = Sightlines(
        eye,
        texels=np.arange(len(regions)),
        targets=np.vstack([grid, disc]),
        steps=np.vstack([grid_steps, disc_steps]),
        shares=np.ones(len(regions)),
        end_at_targets=False,
    )
    return lines, regions


def _level_grid(look: Array) -> tuple[Array, Array, Array]:
    """Its directions, their steps and their regions."""
    line, column = np.indices(_SHAPE).reshape(2, -1)
    up = np.radians(ELEVATIONS[1] - _STEP * (line + 0.5))
    right = np.radians(AZIMUTHS[0] + _STEP * (column + 0.5))
    heading = unit(look) * [1, 0, 1] + [0, 0, 1e-9]  # +Z for a look straight down
    axes = world_from_camera(heading)
    local = np.column_stack([np.cos(up) * np.sin(right), np.sin(up), -np.cos(up) * np.cos(right)])
    directions = local @ axes.T
    across = np.cross(directions, axes[:, 1])
    steps = np.radians(_STEP) * np.stack([across, np.cross(directions, unit(across))], axis=1)
    return directions, steps, line // _TEXELS_A_SIDE * _COLUMNS + column // _TEXELS_A_SIDE


def _disc_along(look: Array) -> tuple[Array, Array]:
    """Its directions and their steps."""
    area, turn = unit_cube(_AHEAD_TEXELS, 2).T
    radius = np.radians(0.5)
    places = radius * area**0.5 * np.exp(2j * np.pi * turn)
    axes = world_from_camera(look).T
    directions = np.column_stack([places.real, places.imag, -np.ones(_AHEAD_TEXELS)]) @ axes
    pitch = radius * np.sqrt(np.pi / _AHEAD_TEXELS)
    return directions, np.tile(pitch * axes[:2], (_AHEAD_TEXELS, 1, 1))


def _ground_lux(light: Light) -> float:
    """Lux."""
    sun = float(LUMINANCE @ light.sun_illuminance) * max(light.sun_direction[1], 0)
    return float(ground_lux(light.sky) + sun * (not light.sun_in_sky))
