"""What photographs hold about a projector's light, still in the camera's own values."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.maths.graycode import bit_counts, pattern_count
from cavebake.pipeline.rig.calibration.decoding.matches import Matches
from cavebake.pipeline.rig.calibration.decoding.stripes import read_alike

BINS = 256
_TILES = 6  # along a side: each must hold many cells of a halftone
_CLEAR_STRIPE = 14.0  # camera pixels: the middle half of it is beyond the blur of its edges
_CLIPPED = 0.99


@dataclass(frozen=True)
class Levels:
    histograms: Array  # (photographs, tiles, BINS): of white, black, the halftones and the greys
    clipped: float  # the share of the picture that is overexposed
    stripes: Array  # (2, N, 2): at each match, a stripe lit and dark, for each axis; or NaN

    @property
    def has_greys(self) -> bool:
        """And halftones. Without `--levels` there are only white and black."""
        return len(self.histograms) > 2


def read_levels(paths: list[Path], size: tuple[int, int], lit: Array, matches: Matches) -> Levels:
    flat = paths[pattern_count(size) - 2 :]
    over = cv2.blur(read_alike(flat[0], lit.shape), (3, 3)) > _CLIPPED
    rows, columns = np.nonzero(lit & ~over)
    down, across = (
        (n - n.min(initial=0)) * _TILES // (n.max(initial=0) + 1) for n in (rows, columns)
    )
    first = BINS * (down * _TILES + across)

    def histogram(path: Path) -> Array:
        values = np.rint(read_alike(path, lit.shape)[rows, columns] * (BINS - 1)).astype(int)
        return np.bincount(first + values, minlength=BINS * _TILES**2).reshape(-1, BINS)

    stripes = [_lit_and_dark(paths, size, lit.shape, matches, axis) for axis in range(2)]
    return Levels(np.array([*map(histogram, flat)]), float(over[lit].mean()), np.array(stripes))


def _lit_and_dark(
    paths: list[Path], size: tuple[int, int], shape: tuple[int, ...], matches: Matches, axis: int
) -> Array:
    """In the finest stripes that the camera resolves fully. Their difference is direct light."""
    found, bits = np.full((len(matches.sigma), 2), np.nan), bit_counts(size)
    wanted = _CLEAR_STRIPE * np.percentile(lengths(matches.slopes[matches.known, axis]), 80)
    bit = int(np.clip(np.ceil(np.log2(wanted)) - 1, 1, bits[axis] - 1))
    first = 2 * (sum(bits[: axis + 1]) - 1 - bit)
    phase = (matches.projector[:, axis] + 0.5) / 2 ** (bit + 1) % 1  # an edge lies at 0.5
    border = np.minimum(matches.projector, size - matches.projector).min(axis=1)
    clear = matches.known & (abs(phase - 0.5) > 0.25) & (border > 2 ** (bit - 1))
    x, y = np.rint(matches.camera[clear]).astype(int).clip(0, np.subtract(shape[::-1], 1)).T
    pair = [cv2.blur(read_alike(path, shape), (3, 3))[y, x] for path in paths[first : first + 2]]
    found[clear] = np.sort(pair, axis=0)[::-1].T
    found[found[:, 0] > _CLIPPED] = np.nan
    return found
