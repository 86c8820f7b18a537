"""Bundle adjustment (Triggs, McLauchlan, Hartley and Fitzgibbon 2000), by Levenberg and
Marquardt's method. The points are eliminated, and what is known beforehand enters as priors, so
that the standard errors also say what the photographs leave open."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.residuals import Rows, imaged, rows_of, tangents_of
from cavebake.pipeline.rig.calibration.lens.model import INDEPENDENT_POINTS
from cavebake.pipeline.rig.calibration.surface.shapes import Tangents
from cavebake.threads import in_order

MARK_DOUBT = 1.0  # camera pixels, as read off in a picture viewer
# Camera pixels. Blur, a camera's curve and stray light move whole regions of edges by about this,
# which a fit takes for geometry, and so never sees as noise.
UNSEEN_ERROR = 0.04

_ROUNDS = 40
_SETTLED = 0.05  # in chi-square
_OUTLYING = 3.0  # standard errors, beyond which a track counts less and less
_LEAST_NOISE = 0.01  # camera pixels
_FOLLOWING = 10.0  # times the stiffness that shaped a spline: with less, a change curls its rim


class Adjusted(NamedTuple):
    bundle: Bundle
    covariances: list[Array]  # of each part's free values
    misfits: Array  # (N,): each track's RMS, in standard errors

    @property
    def rms(self) -> float:
        """In camera pixels. Outliers count little, and a part that fits badly counts."""
        return self.bundle.noise * float(np.sqrt(_loss(self.misfits**2).mean()))


class _Placed(NamedTuple):
    bundle: Bundle
    squares: Array  # (N,): each track's chi-square
    freedom: Array


def adjust(bundle: Bundle) -> Adjusted:
    damping, start, stiffness = 1e-9, bundle.surface.values if bundle.surface else np.zeros(0), None
    count = sum(len(part.free) for part in bundle.parts)
    for _ in range(_ROUNDS):
        now = _with_noise(_placed(bundle, tangents := tangents_of(bundle)))
        normal, gradient = _equations(now, tangents)
        if stiffness is None and bundle.surface:
            typical = np.diag(normal)[count:].sum() / max(len(normal) - count, 1)
            stiffness = _FOLLOWING * bundle.surface.stiffness() * typical * now.bundle.noise**2
        if bundle.surface and stiffness is not None:
            normal[count:, count:] += stiffness / now.bundle.noise**2
            gradient[count:] += stiffness @ (bundle.surface.values - start) / now.bundle.noise**2
        size = np.sqrt(np.diag(normal)) + 1e-30
        normal, gradient, cost, gain = (
            normal / size / size[:, None],
            gradient / size,
            _cost(now),
            0.0,
        )
        bundle = now.bundle
        while damping < 1e3 and not gain > 0:
            step = -np.linalg.solve(normal + (damping + 1e-14) * np.eye(len(size)), gradient)
            if -step @ gradient < _SETTLED and damping <= 1e-9:
                break
            moved = tangents._replace(
                offsets=tangents.offsets - tangents.slopes @ (step / size)[count:]
            )
            trial = _placed(now.bundle.moved(step / size), moved)
            gain = cost - _cost(trial)
            bundle, damping = (trial.bundle, damping / 30) if gain > 0 else (bundle, damping * 20)
        if not gain > _SETTLED:
            break
    covariance = np.linalg.inv(normal + 1e-14 * np.eye(len(size))) / size / size[:, None]
    last = _with_noise(_placed(bundle, tangents_of(bundle)))
    blocks = [covariance[own, own] for own in _columns(bundle)]
    return Adjusted(last.bundle, blocks, np.sqrt(last.squares / np.maximum(last.freedom, 1)))


def with_points_placed(bundle: Bundle) -> Bundle:
    """Nothing but the points moves."""
    return _placed(bundle, tangents_of(bundle)).bundle


def point_errors(bundle: Bundle) -> Array:
    """(N,) metres."""
    tangents, errors = tangents_of(bundle), np.zeros(len(bundle.tracks))
    for own in _groups(bundle):
        covariances = rows_of(bundle, bundle.tracks[own], tangents.at(own)).point_covariances()
        errors[own] = np.sqrt(covariances.trace(0, 1, 2))
    return errors


def mark_misses(bundle: Bundle) -> Array:
    """(marks, 2) camera pixels."""
    return np.reshape([misses for _, misses, _ in _marks(bundle)], (-1, 2))


def _groups(bundle: Bundle) -> list[Array]:
    return [np.flatnonzero(bundle.tracks.owners == n) for n in np.unique(bundle.tracks.owners)]


def _columns(bundle: Bundle) -> list[slice]:
    ends = np.cumsum([0, *(len(part.free) for part in bundle.parts)])
    return [*map(slice, ends, ends[1:])]


def _placed(bundle: Bundle, tangents: Tangents) -> _Placed:
    """Each point where its rows want it, by two steps of Gauss and Newton's."""
    points, (squares, freedom) = bundle.tracks.points.copy(), np.zeros((2, len(bundle.tracks)))
    for own in _groups(bundle):
        tracks, planes = bundle.tracks[own], tangents.at(own)
        for _ in range(2):
            rows = rows_of(bundle, tracks, planes)
            step = rows.point_covariances() @ (
                rows.by_point.swapaxes(1, 2) @ rows.misses[..., None]
            )
            tracks = replace(tracks, points=tracks.points - step[..., 0])
        left = rows.misses - (rows.by_point @ step)[..., 0]
        points[own], squares[own], freedom[own] = tracks.points, (left**2).sum(axis=1), rows.freedom
    return _Placed(bundle.with_tracks(points=points), squares, freedom)


def _with_noise(placed: _Placed) -> _Placed:
    bundle, squares, freedom = placed
    some = freedom[freedom > 0]
    usual = some * (1 - 2 / (9 * some)) ** 3  # the median of chi-square (Wilson and Hilferty 1931)
    noise = max(bundle.noise * np.sqrt(np.median(squares[freedom > 0] / usual)), _LEAST_NOISE)
    return _Placed(replace(bundle, noise=noise), squares * (bundle.noise / noise) ** 2, freedom)


def _loss(squares: Array) -> Array:
    """Cauchy's."""
    return _OUTLYING**2 * np.log1p(squares / _OUTLYING**2)


def _worth(bundle: Bundle) -> Array:
    owners = bundle.tracks.owners
    trust = 1 / (1 + (UNSEEN_ERROR / bundle.noise) ** 2)
    return trust * np.minimum(INDEPENDENT_POINTS / np.bincount(owners)[owners], 1)


def _cost(placed: _Placed) -> float:
    bundle, freedom = placed.bundle, np.maximum(placed.freedom, 1)
    tracks = _worth(bundle) @ (freedom * _loss(placed.squares / freedom))
    marks = np.sum((mark_misses(bundle) / MARK_DOUBT) ** 2)
    return float(tracks + marks + np.sum(_priors(bundle)[0] ** 2))


def _priors(bundle: Bundle) -> tuple[Array, Array]:
    """Each free value's miss in standard errors, and its slope."""
    tables = (
        np.vstack([part.values, np.asarray(part.prior)])[:, part.free] for part in bundle.parts
    )
    values, mean, doubt = np.hstack([*tables])
    return (values - mean) / doubt, 1 / doubt


def _marks(bundle: Bundle) -> list[tuple[list[int], Array, list[Array]]]:
    """For each: its parts, its miss, and the slopes of that."""
    found, marks = [], bundle.marks
    for pixel, point, place in zip(marks.pixels, marks.points, marks.poses, strict=True):
        chain = [len(bundle.cameras) + place, 0]
        pixels, _, slopes = imaged([bundle.parts[n] for n in chain], point[None], True)
        found.append((chain, pixels[0] - pixel, [slope[0] for slope in slopes]))
    return found


def _equations(placed: _Placed, tangents: Tangents) -> tuple[Array, Array]:
    bundle, columns = placed.bundle, _columns(placed.bundle)
    count, (misses, slopes) = columns[-1].stop, _priors(bundle)
    size = count + tangents.slopes.shape[1]
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    normal[:count, :count], gradient[:count] = np.diag(slopes**2), slopes * misses
    for chain, miss, by_part in _marks(bundle):
        own, slopes = np.r_[*(columns[n] for n in chain)], np.hstack(by_part) / MARK_DOUBT
        normal[np.ix_(own, own)] += slopes.T @ slopes
        gradient[own] += slopes.T @ miss / MARK_DOUBT
    ratios = placed.squares / np.maximum(placed.freedom, 1) / _OUTLYING**2
    weights = np.sqrt(_worth(bundle) / (1 + ratios))

    def reduced(own: Array) -> tuple[Array, Array, Array]:
        rows = rows_of(bundle, bundle.tracks[own], planes := tangents.at(own), with_parts=True)
        return _reduced(rows, planes, weights[own], columns, size)

    for used, own_normal, own_gradient in in_order(reduced, _groups(bundle)):
        normal[np.ix_(used, used)] += own_normal
        gradient[used] += own_gradient
    return normal, gradient


def _reduced(
    rows: Rows, tangents: Tangents, weights: Array, columns: list[slice], size: int
) -> tuple[Array, Array, Array]:
    """The columns that these rows use, and their normal equations without the points."""
    used = np.unique(np.r_[*(columns[part] for part, _, _ in rows.by_part)])
    # The last two columns are for the surface and for the misses.
    table = np.zeros((*rows.misses.shape, len(used) + 2))
    for part, own, slopes in rows.by_part:
        table[:, own, np.searchsorted(used, np.r_[columns[part]])] = slopes
    table[:, -1, -2], table[..., -1] = rows.by_surface, rows.misses
    table -= rows.by_point @ (rows.point_covariances() @ (rows.by_point.swapaxes(1, 2) @ table))
    table *= weights[:, None, None]
    flat, basis = table.reshape(-1, table.shape[2]), tangents.slopes
    dense, with_surface = flat.T @ flat, (table[:, None, :, -2] @ table)[:, 0]
    mixed, bending = basis.T @ with_surface, (basis.T * with_surface[:, -2] @ basis).toarray()
    normal = np.block([[dense[:-2, :-2], mixed[:, :-2].T], [mixed[:, :-2], bending]])
    return np.r_[used, columns[-1].stop : size], normal, np.r_[dense[:-2, -1], mixed[:, -1]]
