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

_CELLS, _RAYS_A_SIDE = (48, 96), 4  # of the panorama that is compared, and of each cell
_SKY_SIZE = (256, 128)
_SUN_TRAVEL = 10.0  # degrees: a sun that has moved this far counts as wholly changed


@dataclass(frozen=True)
class Change:
    words: str
    figures: dict[str, float] = field(default_factory=dict)  # by the limit that applies


def of_contents(old: Contents, new: Contents) -> Change:
    keys = [key for key, value in vars(new).items() if value != getattr(old, key)]
    return Change(f"the settings or names of {' and '.join(keys)} differ")


def of_meshes(old: Mesh, new: Mesh) -> Change:
    before, after = (
        np.array([m.positions.min(axis=0), m.positions.max(axis=0)]) for m in (old, new)
    )
    moved = 1000 * abs(after - before).max()
    return Change(
        f"{len(old.faces):,} to {len(new.faces):,} triangles; bounds moved {moved:.3g} mm"
    )


def of_panels(old: Panel, new: Panel) -> Change:
    keys = [
        key
        for key, value in vars(new).items()
        if np.asarray(value).tobytes() != np.asarray(getattr(old, key)).tobytes()
    ]
    return Change(f"its {', '.join(keys)} changed" if keys else "nothing changed but its inputs")


def of_transfers(old: Transfer, new: Transfer, eye: Array | None) -> Change:
    """All around the eye, or from all sides, under the sky that the bake tests itself with."""
    from cavebake.pipeline.tracing.baked import TracedTransfer
    from cavebake.pipeline.tracing.pixels import pixels_around
    from cavebake.pipeline.tracing.sampling import unit_cube
    from cavebake.pipeline.transfer.check.estimate import trial_light

    (height, width), side = _CELLS, _RAYS_A_SIDE
    directions = latlong_directions(side * height, side * width).reshape(-1, 3)
    if eye is None:
        radius, middle = lengths(np.ptp(new.bounds, axis=0)), new.origin + new.bounds.mean(axis=0)
        # Each line is aimed at another point of the box, so that all of the model is seen.
        aims = (unit_cube(len(directions), 3) - 0.5) * np.ptp(new.bounds, axis=0)
        origins = middle + aims - radius * directions
    else:
        origins = np.broadcast_to(eye, directions.shape)
    before, after = (
        TracedTransfer(transfer)
        .seen_in(
            pixels_around(origins - transfer.origin, directions, 0), 1, trial_light().lighting, 1.0
        )
        .reshape(height, side, width, side, 3)
        .mean(axis=(1, 3))
        for transfer in (old, new)
    )
    apart, was, now = map(_over_the_sphere, (abs(after - before), before, after))
    changed, brighter = _per_cent(apart, was), _per_cent(now - was, was)
    return Change(f"{changed:.1f}% of the light changed; mean {brighter:+.1f}%", {"light": changed})


def of_lights(old: Light, new: Light) -> Change:
    """The sky cell by cell, and the sun apart, so that a small move is a small change."""
    basis = harmonics.basis(latlong_directions(*_SKY_SIZE[::-1]), harmonics.MAX_BANDS)
    before, after = (basis @ light.coefficients for light in (old, new))
    suns = [float(light.sun_illuminance.mean()) for light in (old, new)]
    cosine = np.clip(old.sun_direction @ new.sun_direction, -1, 1) if min(suns) else 1.0
    degrees = math.degrees(math.acos(cosine))
    apart = _over_the_sphere(abs(after - before)) + min(suns) * min(degrees / _SUN_TRAVEL, 1)
    apart += float(abs(new.sun_illuminance - old.sun_illuminance).mean())
    was, now = _over_the_sphere(before) + suns[0], _over_the_sphere(after) + suns[1]
    changed = _per_cent(apart, was)
    words = f"{changed:.1f}% of the light changed; mean {_per_cent(now - was, was):+.1f}%"
    return Change(
        words + f"; the sun moved {degrees:.1f} degrees" * bool(min(suns)), {"light": changed}
    )


def of_projectors(old: ProjectorMaps, new: ProjectorMaps) -> Change:
    if old.blend.shape != new.blend.shape:
        sizes = ("{1} x {0}".format(*maps.blend.shape) for maps in (old, new))
        return Change("{} pixels became {}".format(*sizes), {"warp": math.inf, "blend": math.inf})
    was, now = old.warp[..., 3] > 0, new.warp[..., 3] > 0
    moved = _pixels_moved(old.warp, new.warp)[was & now]
    most = float(moved.max()) if len(moved) else math.inf if (was | now).any() else 0.0
    blend = 100 * float(abs(new.blend - old.blend)[was & now].max(initial=0))
    levels = abs(np.atleast_3d(new.level) - np.atleast_3d(old.level))[was & now]
    words = (
        f"the warp moved {moved.mean() if len(moved) else most:.2f} px on average, "
        f"{most:.2f} at most; "
        f"{(was != now).mean():.2%} of pixels came onto or left the surface; "
        f"blend shares changed by up to {blend:.1f}%, "
        f"and levelling by {levels.max(initial=0):.1%}"
    )
    return Change(words, {"warp": most, "blend": blend})


def _pixels_moved(old: Array, new: Array) -> Array:
    """In the old pixel's own steps along the surface; off it, in the shorter of the two."""
    shift = new[..., :3].astype(float) - old[..., :3]
    across, down = _step(old, 1), _step(old, 0)
    normal = unit(np.cross(across, down))
    out = normal * np.minimum(lengths(across), lengths(down))[..., None]
    volume = dots(np.cross(across, down), out)
    pairs = (down, out), (out, across), (across, down)
    steps = np.stack([dots(np.cross(a, b), shift) for a, b in pairs], axis=-1)
    return np.divide(lengths(steps), volume, out=np.zeros_like(volume), where=volume > 0)


def _step(warp: Array, axis: int) -> Array:
    """To the nearer lit neighbour, since the other may lie beyond an edge; 0 if there is none."""
    points = np.where(warp[..., 3:] > 0, warp[..., :3].astype(float), np.nan)
    ahead, behind = (np.diff(points, axis=axis, **{end: np.nan}) for end in ("append", "prepend"))  # type: ignore[call-overload]
    use_behind = np.isnan(ahead[..., 0]) | (lengths(behind) < lengths(ahead))
    return np.nan_to_num(np.where(use_behind[..., None], behind, ahead))


def _over_the_sphere(values: Array) -> float:
    return float(latlong_solid_angles(*values.shape[:2]) @ values.mean(axis=2).sum(axis=1))


def _per_cent(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.inf if part else 0.0
