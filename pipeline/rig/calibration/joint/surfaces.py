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
from cavebake.pipeline.rig.calibration.joint.adjust import UNSEEN_ERROR, Adjusted, point_errors
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.surface.cloud import Cloud
from cavebake.pipeline.rig.calibration.surface.planes import Wall, are_distinct, find_walls, lies_on
from cavebake.pipeline.rig.calibration.surface.shapes import NO_PATCH, FoundSurface, KnownSurface
from cavebake.pipeline.rig.calibration.surface.sheets import NO_SHEET, find_sheets
from cavebake.pipeline.rig.calibration.surface.spline_surface import find_spline

EXPLAINED = 0.9  # of the points

_AT_NOISE = 1.3  # times the cameras' own misses: no other shape could do much better
_CREASES_WORTH = 1.25  # times a spline's misses, since it would round the creases
_OFF_THE_SCREEN = 0.03  # of the distance: more than a pair is wrong by before the joint fit
_NO_ROOM = 0.2  # of a point's distance: an error that large says nothing of a shape


def on_known_surface(bundle: Bundle, known: KnownSurface) -> Bundle:
    """What a pair finds off it is spill, and stays free."""
    points, eyes = bundle.tracks.points, bundle.best_eyes
    faces, found = known.caster.cast(eyes, unit(points - eyes))
    gaps = np.nan_to_num(lengths(found - points) / lengths(points - eyes), nan=np.inf)
    usual = np.percentile(gaps[faces != MISS], 25) if (faces != MISS).any() else 0
    is_on = gaps < _OFF_THE_SCREEN + 2 * usual
    if np.mean(is_on) < 0.25:
        raise UserError(
            "The pictures are not on the rig's `surface`. Check that, and the cameras' "
            "`position` and `look` or `marks`."
        )
    placed = replace(bundle, surface=known).with_tracks(patches=np.where(is_on, faces, NO_PATCH))
    return placed if len(bundle.cameras) == 2 else placed.only(is_on)


def with_found_surface(
    alone: Adjusted, keys: Photographs, fitted: Callable[[Bundle], Adjusted]
) -> Adjusted:
    """Planes or a smooth surface, whichever fits better together with cameras and projectors."""
    bundle, origin = alone.bundle, alone.bundle.eyes.mean(axis=0)
    away = bundle.tracks.points - origin
    distances, errors = lengths(away), point_errors(bundle)
    cloud = Cloud(unit(away), 1 / distances, errors / distances**2)
    sheets, is_sound = np.full(len(away), NO_SHEET), errors < _NO_ROOM * distances
    sheets[is_sound], behind = find_sheets(cloud[is_sound])
    is_spill = np.isin(sheets, [*behind] if keys.spill == "dark" else [])
    parts = [np.flatnonzero(sheets == n) for n in np.unique(sheets[~is_spill]) if n != NO_SHEET]

    def shaped(patches: Array, surface: FoundSurface) -> Adjusted:
        """Spill stays, free of the surface: its depth helps to fix a lens."""
        shaped = replace(bundle, surface=surface).with_tracks(patches=patches)
        return fitted(shaped.only((patches != NO_PATCH) | is_spill))

    flat, is_distinct = None, False
    if keys.shape != "smooth":
        walls, patches, explained = _walls(cloud, parts)
        if not walls and keys.shape == "planes":
            raise UserError('The photographs show no plane. Use the shape "smooth".')
        if keys.shape == "planes" or explained > EXPLAINED:
            flat, is_distinct = shaped(patches, FoundSurface(origin, walls)), are_distinct(walls)
            if keys.shape == "planes" or (
                is_distinct and flat.rms < _AT_NOISE * np.hypot(alone.rms, UNSEEN_ERROR)
            ):
                return flat
    splines, patches = [find_spline(cloud[own]) for own in parts], np.full(len(away), NO_PATCH)
    for number, (spline, own) in enumerate(zip(splines, parts, strict=True)):
        misses = spline.misses(cloud[own])
        patches[own[misses < max(5, 8 * np.median(misses))]] = number
    smooth = shaped(patches, FoundSurface(origin, splines))
    if flat and flat.rms < (_CREASES_WORTH if is_distinct else 1) * smooth.rms:
        return flat
    return smooth


def _walls(cloud: Cloud, parts: list[Array]) -> tuple[list[Wall], Array, float]:
    """With each point's wall, and the share that lies on any. Those in a crease have none."""
    walls, patches, explained = list[Wall](), np.full(len(cloud.rays), NO_PATCH), 0
    for own in parts:
        found = find_walls(cloud[own])
        near = lies_on(found, cloud[own])
        explained += near.any(axis=1).sum()
        for wall, alone in zip(found, (near & (near.sum(axis=1) == 1)[:, None]).T, strict=True):
            if alone.sum() > 9:
                patches[own[alone]] = len(walls)
                walls.append(wall)
    return walls, patches, explained / sum(map(len, parts))
