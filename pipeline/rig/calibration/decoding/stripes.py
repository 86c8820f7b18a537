"""The edges of the stripes in photographs of Gray codes.

An edge lies where a pattern and its inverse are equally bright. Ambient light, the surface's
colour, the camera's curve and a symmetric blur all leave that place alone. There the coarser
patterns are far from their own edges, so they say safely which edge it is. What only other walls
light is left out.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.maths.graycode import bit_counts, pattern_count
from cavebake.pipeline.importers.pictures.photographs import photographs_in, read_signal

_RESOLVED = 0.3  # of the direct light: above the false contrast of any defocus
_FINE_ENOUGH = 4  # the pattern with eight periods, whose inverse lights other walls alike
_LEAST_DIRECT = 0.25  # of white less black: where there is less, only other walls give light
_LEAST_SWING = 0.02  # of the camera's range
_SMOOTHING = 0.7  # pixels
_NEAR = np.ones((5, 5), np.uint8)
_FEWEST = 200  # lit pixels, or edges
_ORDER = "Name them in the order of `cavebake patterns`, where white and black follow the stripes."


class NoStripesError(UserError):
    """Perhaps the camera looked elsewhere."""


@dataclass(frozen=True)
class Stripes:
    white: Array  # (H, W)
    black: Array
    lit: Array  # (H, W) bool
    edges: list[Array]  # for the projector's columns and rows, (N, 3): x, y and that coordinate


class _Light(NamedTuple):
    """What a pattern is measured against. `swing` and `direct` are infinite where it is not lit."""

    black: Array  # (H, W)
    lit: Array
    swing: Array  # white less black
    direct: Array  # the part of that which no other wall sent
    noise: float


def read_stripes(folder: Path, size: tuple[int, int]) -> Stripes:
    *patterns, white_path, black_path = photographs_of_set(folder, size)[: pattern_count(size)]
    white = read_signal(white_path)
    black = read_alike(black_path, white.shape)
    swing = _smoothed(white - black)
    noise = _noise(white, black)
    least_swing = max(4 * noise, _LEAST_SWING)
    brighter = (swing > least_swing).sum()
    if brighter < _FEWEST or (swing < -least_swing).sum() > brighter / 2:
        raise NoStripesError(
            f"{white_path} should show white and {black_path.name} black, but the first is not the "
            f"brighter. {_ORDER} Keep the exposure fixed."
        )
    of_columns = 2 * bit_counts(size)[0]
    by_axis = patterns[:of_columns], patterns[of_columns:]
    direct = _direct_light(by_axis, white.shape)
    lit = (swing > least_swing) & (direct > max(5 * noise, _LEAST_SWING))
    lit &= direct > _LEAST_DIRECT * swing
    lit &= direct > _LEAST_DIRECT * cv2.dilate(direct, _NEAR)  # not the blur around the picture
    lit = cv2.morphologyEx(lit.astype(np.uint8), cv2.MORPH_OPEN, _NEAR) > 0  # nor JPEG's specks
    direct = np.minimum(direct, swing)
    light = _Light(black, lit, np.where(lit, swing, np.inf), np.where(lit, direct, np.inf), noise)

    edges = []
    for paths, side in zip(by_axis, size, strict=True):
        found = _edges(paths, light) if lit.any() else np.zeros((0, 3))
        if len(found) < _FEWEST:
            raise NoStripesError(
                f"{folder} shows no stripes. Check the focus and the exposure. {_ORDER}"
            )
        if (found[:, 2] > side - 1).mean() > 0.03:
            raise UserError(
                f"{folder} shows stripes beyond a projector of {size[0]} x {size[1]} pixels. "
                f"Check its size, and that the columns' patterns come first. {_ORDER}"
            )
        edges.append(found[found[:, 2] < side - 1])
    return Stripes(white, black, lit, edges)


def photographs_of_set(folder: Path, size: tuple[int, int]) -> list[Path]:
    """Refuses any number but that of the patterns for a projector of this size."""
    paths = photographs_in(folder)
    wanted = pattern_count(size)
    with_levels = pattern_count(size, levels=True)
    if len(paths) not in (wanted, with_levels):
        raise UserError(
            f"{folder} holds {len(paths)} photographs, and a projector of {size[0]} x {size[1]} "
            f"pixels needs {wanted}: {wanted - 2} of stripes, then white, then black; "
            f"or {with_levels} with --levels. "
            "Check the size, and look for one that is missing or was taken twice."
        )
    return paths


def read_alike(path: Path, shape: tuple[int, ...]) -> Array:
    picture = read_signal(path)
    if picture.shape != shape:
        raise UserError(
            f"{path} has another size than the rest. Take all with one camera, unmoved."
        )
    return picture


def _smoothed(picture: Array) -> Array:
    return cv2.GaussianBlur(picture, (0, 0), _SMOOTHING)


def _noise(white: Array, black: Array) -> float:
    """Of the smoothed difference of two photographs (Immerkaer 1996)."""
    laplacian = np.diff(np.diff(white - black, 2, axis=0), 2, axis=1)[::3, ::3]
    laplacian = laplacian[laplacian != 0]
    if not laplacian.size:
        return 0.0
    of_one_pixel = 1.48 * float(np.median(abs(laplacian))) / 6
    return of_one_pixel / (2 * np.sqrt(np.pi) * _SMOOTHING)


def _direct_light(by_axis: tuple[list[Path], ...], shape: tuple[int, ...]) -> Array:
    """Fine stripes and their inverse send the same light on to other walls, so their difference
    is the direct light alone (Nayar, Krishnan, Grossberg and Raskar 2006). Where one pattern has
    an edge, the next has none."""
    direct = np.zeros(shape, np.float32)
    for paths in by_axis:
        first = 2 * max(min(_FINE_ENOUGH, len(paths) // 2 - 2), 0)
        for n in range(first, min(first + 4, len(paths)), 2):
            difference = read_alike(paths[n], shape) - read_alike(paths[n + 1], shape)
            np.maximum(direct, abs(_smoothed(difference)), out=direct)
    return direct


def _edges(paths: list[Path], light: _Light) -> Array:
    """(N, 3), of one axis's patterns, from the coarsest to the finest."""
    bits = len(paths) // 2
    least = np.maximum(_RESOLVED, 4 * light.noise / light.direct)
    prefix = np.zeros(light.lit.shape, np.int32)  # each pixel's stripe among the coarser patterns
    is_sure = light.lit.copy()
    found = [np.zeros((0, 3))]
    for level in range(bits):
        shown, inverse = paths[2 * level : 2 * level + 2]
        contrast = _contrast(shown, inverse, light)
        x, y = found[-1][:, :2].round().astype(int).T
        _check_order(contrast[y, x], shown)
        is_resolved = (cv2.dilate(contrast, _NEAR) > least) & (cv2.erode(contrast, _NEAR) < -least)
        usable = is_resolved & is_sure
        edges = np.concatenate([_crossings(contrast, prefix, usable, axis) for axis in (0, 1)])
        edges[:, 2] = (2 * edges[:, 2] + 1) * 2 ** (bits - 1 - level) - 0.5
        found.append(edges)
        prefix = 2 * prefix + ((prefix & 1) ^ (contrast > 0))
        is_sure &= cv2.dilate(abs(contrast), _NEAR) > 0.5 * least
    return np.concatenate(found)


def _contrast(shown_path: Path, inverse_path: Path, light: _Light) -> Array:
    """A pattern less its inverse: 1 in a lit stripe, and -1 in a dark one."""
    shown = _smoothed(read_alike(shown_path, light.black.shape) - light.black)
    inverse = _smoothed(read_alike(inverse_path, light.black.shape) - light.black)
    brighter = np.maximum(shown, inverse)[light.lit] / light.swing[light.lit]
    if (brighter < 0.25).mean() > 0.08 or (brighter > 2).mean() > 0.08:
        raise UserError(
            f"{shown_path} and {inverse_path.name} are not a pattern and its inverse. {_ORDER}"
        )
    return (shown - inverse) / light.direct


def _check_order(contrast: Array, path: Path) -> None:
    """In a Gray code, every edge lies in a lit stripe of the next pattern."""
    clear = contrast[abs(contrast) > _RESOLVED]
    if len(clear) > max(0.3 * len(contrast), 20) and (clear < 0).mean() > 0.25:
        raise UserError(
            f"{path} is out of order: it does not follow from the pair before. {_ORDER}"
        )


def _crossings(contrast: Array, prefix: Array, usable: Array, axis: int) -> Array:
    """(N, 3): x, y and the prefix, wherever the contrast changes sign along this axis."""
    here, beside = (np.s_[:-1], np.s_[1:]) if axis == 0 else (np.s_[:, :-1], np.s_[:, 1:])
    crosses = (contrast[here] > 0) != (contrast[beside] > 0)
    crosses &= usable[here] & usable[beside] & (prefix[here] == prefix[beside])
    first = contrast[here][crosses]
    second = contrast[beside][crosses]
    positions = np.argwhere(crosses).astype(float)
    positions[:, axis] += first / (first - second)
    return np.column_stack([positions[:, ::-1], prefix[here][crosses]])
