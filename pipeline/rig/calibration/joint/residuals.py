"""How far a bundle misses its tracks, in standard errors, and the slopes of that.

A track has two rows for each view, two for its projector, which is a camera too, and one for its
height above the surface.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array, dots, lengths
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle, Stand, Tracks
from cavebake.pipeline.rig.calibration.lens.model import FOCAL, POSES, LensModel
from cavebake.pipeline.rig.calibration.surface.shapes import Tangents

# A projector's pixel, and the surface, are exact. They get this much of a camera's noise, which
# keeps the equations well conditioned.
_EXACT = 0.2
_STEP = 1e-5


class Rows(NamedTuple):
    misses: Array  # (N, rows)
    by_point: Array  # (N, rows, 3)
    by_part: list[
        tuple[int, slice, Array]
    ]  # a part's number, its rows, and (N, 2, its free values)
    by_surface: Array  # (N,): times the tangents' slopes, for the last row

    @property
    def freedom(self) -> Array:
        """Rows beyond the three that place the point."""
        return np.maximum(self.by_point.any(axis=2).sum(axis=1) - 3, 0)

    def point_covariances(self) -> Array:
        normal = self.by_point.swapaxes(1, 2) @ self.by_point
        return np.linalg.inv(
            normal + 1e-12 * (1 + normal.trace(0, 1, 2))[:, None, None] * np.eye(3)
        )


def tangents_of(bundle: Bundle) -> Tangents:
    tracks = bundle.tracks
    if bundle.surface is None:
        return Tangents(
            0 * tracks.points, np.zeros(len(tracks)), sparse.csr_array((len(tracks), 0))
        )
    return bundle.surface.tangents(tracks.points, tracks.patches, bundle.best_eyes)


def rows_of(bundle: Bundle, tracks: Tracks, tangents: Tangents, with_parts: bool = False) -> Rows:
    """For tracks of one projector."""
    misses, by_point, by_part = list[Array](), list[Array](), list[tuple[int, slice, Array]]()

    def add(seen: Array, weights: Array, chain: list[int]) -> None:
        pixels, slopes, by_own = imaged([bundle.parts[n] for n in chain], tracks.points, with_parts)
        rows, scale = slice(2 * len(misses), 2 * len(misses) + 2), weights[:, None] / bundle.noise
        misses.append((pixels - seen) * scale)
        by_point.append(slopes * scale[..., None])
        by_part.extend((n, rows, s * scale[..., None]) for n, s in zip(chain, by_own, strict=False))

    for view in np.flatnonzero(tracks.weights.any(axis=0)).tolist():
        place, camera = divmod(view, len(bundle.cameras))
        add(tracks.seen[:, view], tracks.weights[:, view], [len(bundle.cameras) + place, camera])
    if bundle.projectors:
        first = len(bundle.cameras) + len(bundle.stands)
        add(tracks.pixels, 1 / (_EXACT * tracks.fineness), [first + tracks.owners[0]])
    distance = np.median(lengths(tracks.points - bundle.stands[0].values[3:]))
    weight = bundle.cameras[0].values[FOCAL] / (_EXACT * bundle.noise * distance)
    misses.append(weight * (dots(tangents.normals, tracks.points) - tangents.offsets)[:, None])
    by_point.append(weight * tangents.normals[:, None])
    return Rows(np.hstack(misses), np.hstack(by_point), by_part, np.full(len(tracks), weight))


def imaged(
    chain: list[LensModel | Stand], points: Array, with_parts: bool
) -> tuple[Array, Array, list[Array]]:
    """Through each pose in turn, and the last one's lens: the pixels, and their slopes by the
    points and by each part's free values."""
    lens, frames = chain[-1], []
    assert isinstance(lens, LensModel)
    for part in chain:
        (axes,), (position,) = part.placed()
        frames.append((axes, points := (points - position) @ axes.T))
    pixels, steps = lens.image_of(points), _STEP * lengths(points)[:, None]
    beside = [
        lens.image_of(points + steps * e) - lens.image_of(points - steps * e) for e in np.eye(3)
    ]
    slopes, by_own = np.stack(beside, axis=2) / (2 * steps[..., None]), []
    for part, (axes, local) in zip(chain[::-1], frames[::-1], strict=True):
        if with_parts:
            by_turn = np.cross(local[:, None], slopes) @ _turn_slopes(part.values[-6:-3])
            by_lens = _by_lens(lens, points, pixels) if part is lens else []
            by_own.append(np.dstack([*by_lens, by_turn, -slopes @ axes]))
        slopes = slopes @ axes
    return pixels, slopes, by_own[::-1]


def _by_lens(lens: LensModel, local: Array, pixels: Array) -> list[Array]:
    """A pixel is linear in each value alone, so a step of 1 is exact."""
    steps = np.eye(len(lens.values))[lens.free[lens.free < POSES]]
    return [replace(lens, values=lens.values + step).image_of(local) - pixels for step in steps]


def _turn_slopes(turn: Array) -> Array:
    """From a change of a rotation vector to the small turn that it adds."""
    back = Rotation.from_rotvec(turn).inv()
    ahead, behind = (Rotation.from_rotvec(turn + s * np.eye(3)) * back for s in (_STEP, -_STEP))
    return (ahead.as_rotvec() - behind.as_rotvec()).T / (2 * _STEP)
