"""The shapes of UsdLux's lights under any transform: their size, and points to stand in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.importers.common.transforms import normal_matrix

_SAMPLES = 64  # along each side, to find the middle and the share of each patch
_SLACK = 0.01  # of a patch, so that rounding adds no row of them


class EmitterOutline(NamedTuple):
    """The rectangle or the ellipse over which an emitter's points lie."""

    axes: Array  # (2, 3), from its middle to its edge
    is_round: bool
    radius: float  # of each point


@dataclass(frozen=True)
class Emitter:
    kind: str  # the prim's type
    linear: Array  # (3, 3), from the shape whose radius and half sides are all 1

    def projected_areas(self, directions: Array) -> Array:
        """Of its emitting surface, seen from far along each direction."""
        local = directions @ normal_matrix(self.linear)
        if self.kind == "SphereLight":
            return np.pi * lengths(local)
        if self.kind == "CylinderLight":  # its ends are dark
            return 4 * lengths(local[..., 1:])
        area = 4 if self.kind == "RectLight" else np.pi
        return np.asarray(area * (-local[..., 2]).clip(0))

    def footprint(self) -> EmitterOutline:
        if self.kind == "SphereLight":  # its largest ball, anywhere in its focal ellipse
            axes, radii, _ = np.linalg.svd(self.linear)
            reach = np.sqrt(radii[:2] ** 2 - radii[2] ** 2)
            return EmitterOutline((axes[:, :2] * reach).T, True, float(radii[2]))
        if self.kind == "CylinderLight":
            axes, radii, _ = np.linalg.svd(self.linear[:, 1:])
            across = axes[:, 0] * np.sqrt(radii[0] ** 2 - radii[1] ** 2)
            return EmitterOutline(np.stack([self.linear[:, 0], across]), False, float(radii[1]))
        # A ball would reach into the ceiling that a flat lamp lies against.
        return EmitterOutline(self.linear[:, :2].T, self.kind == "DiskLight", 0.0)


def patches(
    footprint: EmitterOutline, side: float, most: int, picture: Array | None
) -> tuple[Array, Array]:
    """The middles (N, 3) of patches of about this side, and their shares (N, 3) of the light.
    `picture` is (H, W, 3), with its first pixel at (+X, -Y)."""
    counts = _patch_counts(2 * lengths(footprint.axes), max(side, footprint.radius), most)
    if counts.prod() == 1 and picture is None:
        return np.zeros((1, 3)), np.ones((1, 3))
    per_patch = np.ceil(_SAMPLES / counts).astype(int)
    steps = counts * per_patch
    x, y = np.meshgrid(*((2 * np.arange(n) + 1) / n - 1 for n in steps), indexing="ij")
    weights = np.where(footprint.is_round & (x**2 + y**2 > 1), 0.0, 1.0)
    light = weights[..., None] / weights.sum() * _resampled(picture, steps)

    def summed(values: Array) -> Array:
        blocks = values.reshape(counts[0], per_patch[0], counts[1], per_patch[1], -1)
        return np.asarray(blocks.sum(axis=(1, 3)).reshape(counts.prod(), -1))

    power = light.sum(axis=2, keepdims=True)
    middles = summed(power * np.dstack([x, y])) / (summed(power) + TINY)
    shares = summed(light)
    is_lit = shares.sum(axis=1) > 0
    is_lit[0] |= not is_lit.any()  # a dark lamp keeps its name
    return middles[is_lit] @ footprint.axes, shares[is_lit]


def _patch_counts(spans: Array, side: float, most: int) -> Array:
    """Along each axis. Where there are too many, the axis with the finer patches gives way."""
    counts: Array = np.ceil(spans / side - _SLACK).clip(1, most).astype(int)
    while counts.prod() > most:
        sides = np.where(counts > 1, spans / counts, np.inf)
        counts[sides.argmin()] -= 1
    return counts


def _resampled(picture: Array | None, steps: Array) -> Array:
    """By x and then y."""
    import cv2

    if picture is None:
        return np.ones(3)
    small = cv2.resize(picture, (int(steps[0]), int(steps[1])), interpolation=cv2.INTER_AREA)
    return np.asarray(small.swapaxes(0, 1)[::-1])
