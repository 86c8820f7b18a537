"""Gray-code patterns in OpenCV's order: column bits, then row bits, the most significant first,
each followed by its inverse. White and black come next, and then perhaps the levels."""

from collections.abc import Iterator

import numpy as np

from cavebake.maths.geometry import Array

# The levels. Halftones hold a known share of white's light, whatever the projector's response,
# and so show the camera's. The greys then show the projector's.
HALFTONES = (1, 2, 4, 8, 12, 14)  # sixteenths
GREYS = (16, 32, 64, 96, 128, 160, 192, 224, 240)

_BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])
_DOT = 2  # pixels a side: many projectors shift or resample single ones


def bit_counts(size: tuple[int, int]) -> tuple[int, int]:
    return (size[0] - 1).bit_length(), (size[1] - 1).bit_length()


def pattern_count(size: tuple[int, int], levels: bool = False) -> int:
    return 2 * sum(bit_counts(size)) + 2 + levels * len(HALFTONES + GREYS)


def patterns(size: tuple[int, int], levels: bool = False) -> Iterator[Array]:
    """Each is a read-only (H, W) uint8."""
    width, height = size
    column = np.arange(width)[None, :]
    row = np.arange(height)[:, None]

    def whole(values: Array | int) -> Array:
        return np.broadcast_to(np.asarray(values, np.uint8), (height, width))

    for place, bits in zip((column, row), bit_counts(size), strict=True):
        gray_code = place ^ (place >> 1)
        for bit in reversed(range(bits)):
            stripes = 255 * ((gray_code >> bit) & 1)
            yield whole(stripes)
            yield whole(255 - stripes)
    yield whole(255)
    yield whole(0)
    if levels:
        ranks = _BAYER[row // _DOT % 4, column // _DOT % 4]
        yield from (whole(255 * (ranks < lit)) for lit in HALFTONES)
        yield from map(whole, GREYS)
