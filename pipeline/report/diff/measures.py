"""How far two artifacts of one kind lie apart."""

import math
from dataclasses import dataclass, field

import numpy as np

from cavebake.artifacts.formats import Contents, Light, Mesh, Panel, ProjectorMaps, Transfer
from cavebake.maths import harmonics
from cavebake.maths.geometry import (
    Array,
    dots,
    latlong_directions,
    latlong_solid_angles,
    lengths,
    unit,
)

_PANORAMA = (48, 96)  # rows and columns of the cells in which two bakes are compared
_RAYS_A_SIDE = 4  # of each cell
_SKY = (128, 256)  # the same for two lights
_SUN_TRAVEL = 10.0  # degrees: a sun that has moved this far counts as wholly changed
_ONLY_INPUTS = "nothing changed but its inputs"


@dataclass(frozen=True)
class Change:
    words: str
    figures: dict[str, float] = field(default_factory=dict)  # by the limit that applies


def of_contents(old: Contents, new: Contents) -> Change:
    keys = [key for key, value in vars(new).items() if value != getattr(old, key)]
    return Change(f"the settings or names of {' and '.join(keys)} differ" if keys else _ONLY_INPUTS)


def of_meshes(old: Mesh, new: Mesh) -> Change:
    def bounds(mesh: Mesh) -> Array:
        return np.array([mesh.positions.min(axis=0), mesh.positions.max(axis=0)])

    moved_mm = 1000 * abs(bounds(new) - bounds(old)).max()
    return Change(
        f"{len(old.faces):,} to {len(new.faces):,} triangles; bounds moved {moved_mm:.3g} mm"
    )


def of_panels(old: Panel, new: Panel) -> Change:
    keys = [
        key
        for key, value in vars(new).items()
        if np.asarray(value).tobytes() != np.asarray(getattr(old, key)).tobytes()
    ]
    return Change(f"its {', '.join(keys)} changed" if keys else _ONLY_INPUTS)


def of_transfers(old: Transfer, new: Transfer, eye: Array | None) -> Change:
    """All around the eye, or from all sides, under the sky that the bake tests itself with."""
    from cavebake.pipeline.tracing.baked import TracedTransfer
    from cavebake.pipeline.tracing.pixels import pixels_around
    from cavebake.pipeline.tracing.sampling import unit_cube
    from cavebake.pipeline.transfer.check.probes import trial_sky

    rows, columns = _PANORAMA
    directions = latlong_directions(_RAYS_A_SIDE * rows, _RAYS_A_SIDE * columns).reshape(-1, 3)
    if eye is None:
        # Each line is aimed at another point of the box, so that all of the model is seen.
        extent = np.ptp(new.bounds, axis=0)
        middle = new.origin + new.bounds.mean(axis=0)
        targets = middle + (unit_cube(len(directions), 3) - 0.5) * extent
        origins = targets - lengths(extent) * directions
    else:
        origins = np.broadcast_to(eye, directions.shape)

    def panorama(transfer: Transfer) -> Array:
        pixels = pixels_around(origins - transfer.origin, directions, 0)
        radiance = TracedTransfer(transfer).seen_in(pixels, 1, trial_sky().lighting, 1.0)
        return radiance.reshape(rows, _RAYS_A_SIDE, columns, _RAYS_A_SIDE, 3).mean(axis=(1, 3))

    before = panorama(old)
    after = panorama(new)
    return _change_of_light(_integral(before), _integral(after), _integral(abs(after - before)))


def of_lights(old: Light, new: Light) -> Change:
    """The sky cell by cell, and the sun apart, so that a small move is a small change."""
    basis = harmonics.basis(latlong_directions(*_SKY), harmonics.MAX_BANDS)
    old_sky = basis @ old.coefficients
    new_sky = basis @ new.coefficients
    old_sun = float(old.sun_illuminance.mean())
    new_sun = float(new.sun_illuminance.mean())
    difference = _integral(abs(new_sky - old_sky))
    difference += float(abs(new.sun_illuminance - old.sun_illuminance).mean())
    remark = ""
    if old_sun and new_sun:
        degrees = math.degrees(math.acos(np.clip(old.sun_direction @ new.sun_direction, -1, 1)))
        difference += min(old_sun, new_sun) * min(degrees / _SUN_TRAVEL, 1)
        remark = f"; the sun moved {degrees:.1f} degrees"
    before = _integral(old_sky) + old_sun
    after = _integral(new_sky) + new_sun
    return _change_of_light(before, after, difference, remark)


def _change_of_light(before: float, after: float, difference: float, remark: str = "") -> Change:
    changed = _per_cent(difference, before)
    brighter = _per_cent(after - before, before)
    words = f"{changed:.1f}% of the light changed; mean {brighter:+.1f}%{remark}"
    return Change(words, {"light": changed})


def of_projectors(old: ProjectorMaps, new: ProjectorMaps) -> Change:
    if old.blend.shape != new.blend.shape:
        old_height, old_width = old.blend.shape
        new_height, new_width = new.blend.shape
        words = f"{old_width} x {old_height} pixels became {new_width} x {new_height}"
        return Change(words, {"warp": math.inf, "blend": math.inf})

    was_lit = old.warp[..., 3] > 0
    is_lit = new.warp[..., 3] > 0
    stays_lit = was_lit & is_lit
    if stays_lit.any():
        moved = _pixels_moved(old.warp, new.warp)[stays_lit]
        mean_moved = float(moved.mean())
        most_moved = float(moved.max())
    else:
        mean_moved = most_moved = math.inf if (was_lit | is_lit).any() else 0.0
    blend = 100 * float(abs(new.blend - old.blend)[stays_lit].max(initial=0))
    level = abs(np.atleast_3d(new.level) - np.atleast_3d(old.level))[stays_lit].max(initial=0)
    words = (
        f"the warp moved {mean_moved:.2f} px on average, {most_moved:.2f} at most; "
        f"{(was_lit != is_lit).mean():.2%} of pixels came onto or left the surface; "
        f"blend shares changed by up to {blend:.1f}%, and levelling by {level:.1%}"
    )
    return Change(words, {"warp": most_moved, "blend": blend})


def _pixels_moved(old: Array, new: Array) -> Array:
    """In the old pixel's own steps along the surface; off it, in the shorter of the two."""
    shift = new[..., :3].astype(float) - old[..., :3]
    across = _step(old, axis=1)
    down = _step(old, axis=0)
    normal = np.cross(across, down)
    out = unit(normal) * np.minimum(lengths(across), lengths(down))[..., None]
    # The shift in that basis, by Cramer's rule.
    determinant = dots(normal, out)
    cofactors = np.cross(down, out), np.cross(out, across), normal
    steps = np.stack([dots(cofactor, shift) for cofactor in cofactors], axis=-1)
    zeros = np.zeros_like(determinant)
    return np.divide(lengths(steps), determinant, out=zeros, where=determinant > 0)


def _step(warp: Array, axis: int) -> Array:
    """To the nearer lit neighbour, since the other may lie beyond an edge; 0 if there is none."""
    points = np.where(warp[..., 3:] > 0, warp[..., :3].astype(float), np.nan)
    ahead = np.diff(points, axis=axis, append=np.nan)
    behind = np.diff(points, axis=axis, prepend=np.nan)
    use_behind = np.isnan(ahead[..., 0]) | (lengths(behind) < lengths(ahead))
    return np.nan_to_num(np.where(use_behind[..., None], behind, ahead))


def _integral(latlong: Array) -> float:
    """Of the mean of its colours, over the sphere."""
    return float(latlong_solid_angles(*latlong.shape[:2]) @ latlong.mean(axis=2).sum(axis=1))


def _per_cent(part: float, whole: float) -> float:
    if whole > 0:
        return 100 * part / whole
    return math.inf if part else 0.0
