"""Where two projectors light one spot, any two shots must agree on it, whatever its shape."""

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.rig.calibration.decoding.shots import Shot

ShotPair = tuple[Shot, Shot]  # of one projector

WIDEST_SEAM = 0.5  # projector pixels: no smaller move is worth a refusal

_FEWEST = 100  # matches in an overlap
_NEIGHBOURS = 25  # whose median has little noise left


def overlap_gap(one: ShotPair, other: ShotPair) -> float:
    """How far apart the two projectors put, in the second view, what the first view shows at one
    pixel. In camera pixels; 0 without an overlap."""
    first, second = _seen_in_both(one)
    other_first, other_second = _seen_in_both(other)
    if min(len(first), len(other_first)) < _FEWEST:
        return 0.0
    tree = KDTree(other_first)
    spacing = np.median(tree.query(other_first, 2)[0][:, 1])
    is_shared = tree.query(first)[0] < spacing
    if is_shared.sum() < _FEWEST:
        return 0.0
    gaps = LinearNDInterpolator(other_first, other_second)(first) - second
    is_shared &= np.isfinite(gaps[:, 0])
    if is_shared.sum() < _FEWEST:
        return 0.0
    neighbours = KDTree(first[is_shared]).query(first[is_shared], _NEIGHBOURS)[1]
    smoothed = np.median(gaps[is_shared][neighbours], axis=1)
    return float(np.median(lengths(smoothed)))


def _seen_in_both(shots: ShotPair) -> tuple[Array, Array]:
    first, second = (shot.matches for shot in shots)
    known = first.known & second.known
    return first.camera[known], second.camera[known]
