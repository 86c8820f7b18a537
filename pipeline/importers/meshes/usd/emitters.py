"""The shapes of UsdLux's lights under any transform: their size, and points to stand in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import TINY, Array, lengths

_SAMPLES = 64  # along each side, to find the middle and the share of each patch


class Spread(NamedTuple):
    """The rectangle or the ellipse over which an emitter's points lie."""

    axes: Array  # (2, 3), from its middle to its edge
    is_round: bool
    radius: float  # of each point


@dataclass(frozen=True)
class Emitter:
    kind: str  # the prim's type
    linear: Array  # (3, 3), from the shape whose radius and half sides are all 1

    def projected_areas(self, directions: Array) -> Array:
        """What glows of it, seen from far along each."""
        # The cofactors take a normal times its area to the world, also if the transform is flat.
        cofactors = np.cross(self.linear[[1, 2, 0]], self.linear[[2, 0, 1]])
        local = directions @ cofactors * (-1 if np.linalg.det(self.linear) < 0 else 1)
        if self.kind == "SphereLight":
            return np.pi * lengths(local)
        if self.kind == "CylinderLight":  # its ends are dark
            return 4 * lengths(local[..., 1:])
        return np.asarray((4 if self.kind == "RectLight" else np.pi) * (-local[..., 2]).clip(0))

    def spread(self) -> Spread:
        if self.kind == "SphereLight":  # its largest ball, anywhere in its focal ellipse
            axes, radii, _ = np.linalg.svd(self.linear)
            reach = np.sqrt(radii[:2] ** 2 - radii[2] ** 2)
            return Spread((axes[:, :2] * reach).T, True, float(radii[2]))
        if self.kind == "CylinderLight":
            axes, radii, _ = np.linalg.svd(self.linear[:, 1:])
            across = axes[:, 0] * np.sqrt(radii[0] ** 2 - radii[1] ** 2)
            return Spread(np.stack([self.linear[:, 0], across]), False, float(radii[1]))
        # A ball would reach into the ceiling that a flat lamp lies against.
        return Spread(self.linear[:, :2].T, self.kind == "DiskLight", 0.0)


def patches(spread: Spread, side: float, most: int, picture: Array | None) -> tuple[Array, Array]:
    """The middles (N, 3) of patches of about this side, and their shares (N, 3) of the light.
    `picture` is (H, W, 3), with its first pixel at (+X, -Y)."""
    spans = 2 * lengths(spread.axes)
    counts = np.ceil(spans / max(side, spread.radius) - 0.01).clip(1, most).astype(int)
    while counts.prod() > most:
        counts[np.where(counts > 1, spans / counts, np.inf).argmin()] -= 1
    if counts.prod() == 1 and picture is None:
        return np.zeros((1, 3)), np.ones((1, 3))
    steps = counts * -(-_SAMPLES // counts)  # a whole number to each patch
    x, y = np.meshgrid(*((2 * np.arange(n) + 1) / n - 1 for n in steps), indexing="ij")
    weights = np.where(spread.is_round & (x**2 + y**2 > 1), 0.0, 1.0)
    light = weights[..., None] / weights.sum() * _resampled(picture, steps)

    def summed(values: Array) -> Array:
        blocks = values.reshape(counts[0], steps[0] // counts[0], counts[1], -1, values.shape[2])
        return np.asarray(blocks.sum(axis=(1, 3)).reshape(counts.prod(), -1))

    power = light.sum(axis=2, keepdims=True)
    middles = summed(power * np.dstack([x, y])) / (summed(power) + TINY)
    shares = summed(light)
    is_lit = shares.sum(axis=1) > 0
    is_lit[0] |= not is_lit.any()  # a dark lamp keeps its name
    return middles[is_lit] @ spread.axes, shares[is_lit]


def _resampled(picture: Array | None, steps: Array) -> Array:
    """By x and then y."""
    import cv2

    if picture is None:
        return np.ones(3)
    small = cv2.resize(picture, (int(steps[0]), int(steps[1])), interpolation=cv2.INTER_AREA)
    return np.asarray(small.swapaxes(0, 1)[::-1])
