"""The edges of the stripes in photographs of Gray codes.

An edge lies where a pattern and its inverse are equally bright. Ambient light, the surface's
colour, the camera's curve and a symmetric blur all leave that place alone. There the coarser
patterns are far from their own edges, so they say safely which edge it is. What only other walls
light is left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.maths.graycode import bit_counts, pattern_count
from cavebake.pipeline.importers.pictures.photographs import photographs_in, read_signal

_RESOLVED = 0.3  # of the direct light: above the false contrast of any defocus
_FINE_ENOUGH = 4  # the pattern with eight periods, whose inverse lights other walls alike
_LEAST_DIRECT = 0.25  # of white less black: where there is less, only other walls give light
_SMOOTHING = 0.7  # pixels
_NEAR = np.ones((5, 5), np.uint8)
_FEWEST = 200
_ORDER = "Name them in the order of `cavebake patterns`, where white and black follow the stripes."


class NoStripesError(UserError):
    """Perhaps the camera looked elsewhere."""


@dataclass(frozen=True)
class Stripes:
    white: Array  # (H, W)
    black: Array
    lit: Array  # (H, W) bool
    edges: list[Array]  # for the projector's columns and rows, (N, 3): x, y and that coordinate


def read_stripes(folder: Path, size: tuple[int, int]) -> Stripes:
    paths = counted(folder, size)[: pattern_count(size)]
    white = read_signal(paths[-2])
    black = read_alike(paths[-1], white.shape)
    swing, noise = _smoothed(white - black), _noise(white, black)
    lit = swing > max(4 * noise, 0.02)
    if lit.sum() < _FEWEST or (swing < -max(4 * noise, 0.02)).sum() > lit.sum() / 2:
        raise NoStripesError(
            f"{paths[-2]} should show white and {paths[-1].name} black, but the first is not the "
            f"brighter. {_ORDER} Keep the exposure fixed."
        )
    columns, edges = 2 * bit_counts(size)[0], []
    direct = _direct_light((paths[:columns], paths[columns:-2]), white.shape)
    lit &= direct > np.maximum(max(5 * noise, 0.02), _LEAST_DIRECT * swing)
    lit &= direct > _LEAST_DIRECT * cv2.dilate(direct, _NEAR)  # not the blur around the picture
    lit = cv2.morphologyEx(lit.astype(np.uint8), cv2.MORPH_OPEN, _NEAR) > 0  # nor JPEG's specks
    swing, direct = (np.where(lit, light, np.inf) for light in (swing, np.minimum(direct, swing)))
    for own, side in zip((paths[:columns], paths[columns:-2]), size, strict=True):
        found = np.concatenate([np.zeros((0, 3)), *_edges(own, black, swing, direct, noise)])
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


def counted(folder: Path, size: tuple[int, int]) -> list[Path]:
    paths, wanted = photographs_in(folder), pattern_count(size)
    if len(paths) not in (wanted, pattern_count(size, levels=True)):
        raise UserError(
            f"{folder} holds {len(paths)} photographs, and a projector of {size[0]} x {size[1]} "
            f"pixels needs {wanted}: {wanted - 2} of stripes, then white, then black; "
            f"or {pattern_count(size, levels=True)} with --levels. "
            "Check the size, and look for one that is missing or was taken twice."
        )
    return paths


def read_alike(path: Path, shape: tuple[int, ...]) -> Array:
    if (picture := read_signal(path)).shape != shape:
        raise UserError(
            f"{path} has another size than the rest. Take all with one camera, unmoved."
        )
    return picture


def _smoothed(picture: Array) -> Array:
    return cv2.GaussianBlur(picture, (0, 0), _SMOOTHING)


def _noise(white: Array, black: Array) -> float:
    """Of the smoothed difference of two photographs (Immerkaer 1996)."""
    rough = np.diff(np.diff(white - black, 2, axis=0), 2, axis=1)[::3, ::3]
    if not (rough := rough[rough != 0]).size:
        return 0.0
    return 1.48 * float(np.median(abs(rough))) / 6 / (2 * np.sqrt(np.pi) * _SMOOTHING)


def _direct_light(axes: tuple[list[Path], ...], shape: tuple[int, ...]) -> Array:
    """Fine stripes and their inverse send the same light on to other walls, so their difference
    is the direct light alone (Nayar, Krishnan, Grossberg and Raskar 2006). Where one pattern has
    an edge, the next has none."""
    direct = np.zeros(shape, np.float32)
    for paths in axes:
        first = 2 * max(min(_FINE_ENOUGH, len(paths) // 2 - 2), 0)
        for n in range(first, min(first + 4, len(paths)), 2):
            difference = read_alike(paths[n], shape) - read_alike(paths[n + 1], shape)
            np.maximum(direct, abs(_smoothed(difference)), out=direct)
    return direct


def _edges(
    paths: list[Path], black: Array, swing: Array, direct: Array, noise: float
) -> Iterator[Array]:
    if not np.isfinite(swing).any():
        return
    lit, bits = np.isfinite(swing), len(paths) // 2
    prefix, last = np.zeros(lit.shape, np.int32), np.zeros((0, 3))
    least = np.maximum(_RESOLVED, 4 * noise / direct)
    sure = lit.copy()
    for level in range(bits):
        pair = paths[2 * level : 2 * level + 2]
        shown, inverse = (_smoothed(read_alike(path, black.shape) - black) for path in pair)
        both = np.maximum(shown, inverse)[lit] / swing[lit]
        if (both < 0.25).mean() > 0.08 or (both > 2).mean() > 0.08:
            raise UserError(
                f"{pair[0]} and {pair[1].name} are not a pattern and its inverse. {_ORDER}"
            )
        contrast = (shown - inverse) / direct
        _check_order(
            contrast[last[:, 1].round().astype(int), last[:, 0].round().astype(int)], pair[0]
        )
        resolved = (cv2.dilate(contrast, _NEAR) > least) & (cv2.erode(contrast, _NEAR) < -least)
        last = np.concatenate(
            [_crossings(contrast, prefix, resolved & sure, axis) for axis in (0, 1)]
        )
        last[:, 2] = (2 * last[:, 2] + 1) * 2 ** (bits - 1 - level) - 0.5
        yield last
        prefix = 2 * prefix + ((prefix & 1) ^ (contrast > 0))
        sure &= cv2.dilate(abs(contrast), _NEAR) > 0.5 * least


def _check_order(contrast: Array, path: Path) -> None:
    """In a Gray code, every edge lies in a lit stripe of the next pattern."""
    clear = contrast[abs(contrast) > _RESOLVED]
    if len(clear) > max(0.3 * len(contrast), 20) and (clear < 0).mean() > 0.25:
        raise UserError(
            f"{path} is out of order: it does not follow from the pair before. {_ORDER}"
        )


def _crossings(contrast: Array, prefix: Array, usable: Array, axis: int) -> Array:
    a, b = (np.s_[:-1], np.s_[1:]) if axis == 0 else (np.s_[:, :-1], np.s_[:, 1:])
    found = (
        ((contrast[a] > 0) != (contrast[b] > 0)) & usable[a] & usable[b] & (prefix[a] == prefix[b])
    )
    places, first, second = np.argwhere(found).astype(float), contrast[a][found], contrast[b][found]
    places[:, axis] += first / (first - second)
    return np.column_stack([places[:, ::-1], prefix[a][found]])
