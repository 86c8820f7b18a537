"""Gives a bundle its surface: the one that is known, or the shape that explains the photographs.

The cameras have been fitted alone by then. Once their rays meet, what is left of their errors is
nearly a projective map, which keeps a plane flat.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.project.calibration_schema import Photographs
from cavebake.pipeline.rig.calibration.joint.adjust import Adjustment, point_errors
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.equations import SYSTEMATIC_ERROR
from cavebake.pipeline.rig.calibration.surface.cloud import NO_SHEET, Cloud, find_sheets
from cavebake.pipeline.rig.calibration.surface.planes import Wall, are_distinct, find_walls, lies_on
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, FoundSurface, KnownSurface
from cavebake.pipeline.rig.calibration.surface.spline_surface import SplineSurface, find_spline

EXPLAINED = 0.9  # the share of the points that the right shape holds

_AT_NOISE = 1.3  # times the cameras' own residuals: no other shape could do much better
_CREASES_WORTH = 1.25  # times a spline's residuals, since it would round the creases
_OFF_THE_SCREEN = 0.03  # of the distance: more than a pair is wrong by before the joint fit
_USELESS = 0.2  # of a point's distance: an error that large says nothing of a shape
_FEWEST_ON_A_WALL = 10


def on_known_surface(bundle: Bundle, known: KnownSurface) -> Bundle:
    """What a pair finds off it is spill, and stays free."""
    points = bundle.tracks.points
    eyes = bundle.best_eyes
    faces, hits = known.caster.cast(eyes, unit(points - eyes))
    gaps = np.nan_to_num(lengths(hits - points) / lengths(points - eyes), nan=np.inf)
    usual_gap = np.percentile(gaps[faces != MISS], 25) if (faces != MISS).any() else 0
    is_on = gaps < _OFF_THE_SCREEN + 2 * usual_gap
    if np.mean(is_on) < 0.25:
        raise UserError(
            "The pictures are not on the rig's `surface`. Check that, and the cameras' "
            "`position` and `look` or `marks`."
        )
    bundle = replace(bundle, surface=known).with_tracks(patches=np.where(is_on, faces, NO_PATCH))
    return bundle if len(bundle.cameras) == 2 else bundle.only(is_on)


def with_found_surface(
    cameras_alone: Adjustment, keys: Photographs, fit: Callable[[Bundle], Adjustment]
) -> Adjustment:
    """Planes or a smooth surface, whichever fits better together with cameras and projectors."""
    bundle = cameras_alone.bundle
    origin = bundle.eyes.mean(axis=0)
    offsets = bundle.tracks.points - origin
    distances = lengths(offsets)
    errors = point_errors(bundle)
    cloud = Cloud(unit(offsets), 1 / distances, errors / distances**2)
    sheets, is_spill = _sheets(cloud, errors < _USELESS * distances, keys.spill == "dark")

    def fit_with(patches: Array, surface: FoundSurface) -> Adjustment:
        """Spill stays, free of the surface: its depth helps to fix a lens."""
        shaped = replace(bundle, surface=surface).with_tracks(patches=patches)
        return fit(shaped.only((patches != NO_PATCH) | is_spill))

    planar = None
    has_creases = False
    if keys.shape != "smooth":
        walls, patches, explained = _walls(cloud, sheets)
        if keys.shape == "planes":
            if not walls:
                raise UserError('The photographs show no plane. Use the shape "smooth".')
            return fit_with(patches, FoundSurface(origin, walls))
        if explained > EXPLAINED:
            planar = fit_with(patches, FoundSurface(origin, walls))
            has_creases = are_distinct(walls)
            noise = np.hypot(cameras_alone.rms, SYSTEMATIC_ERROR)
            if has_creases and planar.rms < _AT_NOISE * noise:
                return planar
    splines, patches = _splines(cloud, sheets)
    smooth = fit_with(patches, FoundSurface(origin, splines))
    if planar and planar.rms < (_CREASES_WORTH if has_creases else 1) * smooth.rms:
        return planar
    return smooth


def _sheets(cloud: Cloud, is_usable: Array, drops_spill: bool) -> tuple[list[Array], Array]:
    """The indices of the points on each sheet of the screen, and which points are spill."""
    labels = np.full(len(cloud), NO_SHEET)
    labels[is_usable], behind = find_sheets(cloud[is_usable])
    is_spill = np.isin(labels, [*behind] if drops_spill else [])
    kept = [label for label in np.unique(labels[~is_spill]) if label != NO_SHEET]
    return [np.flatnonzero(labels == label) for label in kept], is_spill


def _walls(cloud: Cloud, sheets: list[Array]) -> tuple[list[Wall], Array, float]:
    """With each point's wall, and the share that lies on any. Those in a crease have none."""
    walls: list[Wall] = []
    patches = np.full(len(cloud), NO_PATCH)
    explained = 0
    for sheet in sheets:
        found = find_walls(cloud[sheet])
        is_on = lies_on(found, cloud[sheet])
        explained += is_on.any(axis=1).sum()
        is_only_on = is_on & (is_on.sum(axis=1, keepdims=True) == 1)
        for wall, own in zip(found, is_only_on.T, strict=True):
            if own.sum() >= _FEWEST_ON_A_WALL:
                patches[sheet[own]] = len(walls)
                walls.append(wall)
    return walls, patches, explained / sum(map(len, sheets))


def _splines(cloud: Cloud, sheets: list[Array]) -> tuple[list[SplineSurface], Array]:
    """One for each sheet, and each point's spline. Outliers have none."""
    splines = [find_spline(cloud[sheet]) for sheet in sheets]
    patches = np.full(len(cloud), NO_PATCH)
    for number, (spline, sheet) in enumerate(zip(splines, sheets, strict=True)):
        misfits = spline.misfits(cloud[sheet])
        patches[sheet[misfits < max(5, 8 * np.median(misfits))]] = number
    return splines, patches
