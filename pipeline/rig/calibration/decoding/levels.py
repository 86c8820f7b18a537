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
    flat_fields = paths[pattern_count(size) - 2 :]
    is_clipped = cv2.blur(read_alike(flat_fields[0], lit.shape), (3, 3)) > _CLIPPED
    rows, columns = np.nonzero(lit & ~is_clipped)
    first_bins = BINS * (_tile_of(rows) * _TILES + _tile_of(columns))

    def histogram(path: Path) -> Array:
        values = np.rint(read_alike(path, lit.shape)[rows, columns] * (BINS - 1)).astype(int)
        return np.bincount(first_bins + values, minlength=BINS * _TILES**2).reshape(-1, BINS)

    histograms = np.array([histogram(path) for path in flat_fields])
    stripes = [_lit_and_dark(paths, size, lit.shape, matches, axis) for axis in range(2)]
    return Levels(histograms, float(is_clipped[lit].mean()), np.array(stripes))


def _tile_of(indices: Array) -> Array:
    """The tiles reach from the photograph's corner to the picture's far side."""
    return indices * _TILES // (indices.max(initial=0) + 1)


def _lit_and_dark(
    paths: list[Path], size: tuple[int, int], shape: tuple[int, ...], matches: Matches, axis: int
) -> Array:
    """In the finest stripes that the camera resolves fully. Their difference is direct light."""
    bits = bit_counts(size)
    magnification = np.percentile(lengths(matches.jacobians[matches.known, axis]), 80)
    bit = int(np.clip(np.ceil(np.log2(_CLEAR_STRIPE * magnification)) - 1, 1, bits[axis] - 1))
    first = 2 * (sum(bits[: axis + 1]) - 1 - bit)

    phase = (matches.projector[:, axis] + 0.5) / 2 ** (bit + 1) % 1  # an edge lies at 0.5
    to_border = np.minimum(matches.projector, size - matches.projector).min(axis=1)
    is_clear = matches.known & (abs(phase - 0.5) > 0.25) & (to_border > 2 ** (bit - 1))
    x, y = np.rint(matches.camera[is_clear]).astype(int).clip(0, np.subtract(shape[::-1], 1)).T
    pair = [cv2.blur(read_alike(path, shape), (3, 3))[y, x] for path in paths[first : first + 2]]

    values = np.full((len(is_clear), 2), np.nan)
    values[is_clear] = np.column_stack([np.maximum(*pair), np.minimum(*pair)])
    values[values[:, 0] > _CLIPPED] = np.nan
    return values
