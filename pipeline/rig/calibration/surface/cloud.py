"""Points that both cameras see. Each is a ray of the left camera and a nearness, 1 / distance,
in which the noise is even and a plane is linear."""

from dataclasses import dataclass

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.rig.optics.lens import directions_of

from ..decoding.cameras import CameraPair
from ..decoding.matches import Decoded

_SAMPLES, _FEWEST = 12_000, 100
_LEAST_NOISE, _WORST_NOISE = 0.01, 1.5  # camera pixels
_LEAST_SINE = 0.1  # from the baseline, along which there is no parallax


@dataclass(frozen=True)
class Cloud:
    owners: Array  # (N,): the projector's number
    pixels: Array  # (N, 2) of that projector
    rays: Array  # (N, 3)
    nearness: Array  # (N,) 1 / metres
    spread: Array  # (N,): its standard error

    def __getitem__(self, chosen: Array) -> "Cloud":
        return Cloud(*(part[chosen] for part in vars(self).values()))

    @classmethod
    def joined(cls, clouds: list["Cloud"]) -> "Cloud":
        return cls(*map(np.concatenate, zip(*(vars(c).values() for c in clouds), strict=True)))

    @property
    def points(self) -> Array:
        return self.rays / self.nearness[:, None]


def triangulate(
    pair: CameraPair, left: Decoded, right: Decoded, size: tuple[int, int], owner: int
) -> Cloud:
    step = np.sqrt(size[0] * size[1] / _SAMPLES)
    pixels = np.dstack(
        np.meshgrid(*(np.linspace(1, n - 2, round(n / step) + 1) for n in size))
    ).reshape(-1, 2)
    first, second = left.find(pixels), right.find(pixels)
    rays = directions_of(pair.left, first.camera)
    others = directions_of(pair.right, second.camera) @ pair.turn
    base, sigma = -pair.turn.T @ pair.shift, np.hypot(first.sigma, second.sigma)
    across = np.cross(unit(base), rays)
    if (
        known := np.isfinite(sigma + others[:, 0]) & (lengths(across) > _LEAST_SINE)
    ).sum() < _FEWEST:
        raise UserError("the two cameras see too little of it in common. Aim both at its picture.")
    pixels, rays, others, across, sigma = (
        part[known] for part in (pixels, rays, others, across, sigma)
    )
    # The right camera's ray is along rays - nearness * base. What is off that plane is noise.
    normals, focal = unit(across), min(pair.left.fx, pair.right.fx)
    aside = np.cross(normals, others)
    leverage, off = aside @ base, abs(dots(others, normals))
    nearness = dots(aside, rays) / np.where(leverage == 0, np.inf, leverage)
    if (noise := 1.48 * np.median(off) * focal) > _WORST_NOISE or np.median(nearness) <= 0:
        raise UserError(
            f"the cameras' rays do not meet in front of them (they miss by {noise:.2g} px). "
            "Check that left and right are not swapped, and that the pair has not shifted."
        )
    sigma = np.maximum(sigma / np.median(sigma), 0.7) * max(noise, _LEAST_NOISE) / focal
    spread = sigma / np.maximum(abs(leverage), 1e-9)
    cloud = Cloud(np.full(len(rays), owner), pixels, rays, nearness, spread)
    return cloud[(off < 5 * sigma) & (nearness > 5 * spread)]
