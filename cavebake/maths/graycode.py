"""Gray-code patterns in OpenCV's order: column bits, then row bits, the most significant first,
each followed by its inverse. White and black come last."""

from collections.abc import Iterator

import numpy as np

from .geometry import Array


def bit_counts(size: tuple[int, int]) -> tuple[int, int]:
    return (size[0] - 1).bit_length(), (size[1] - 1).bit_length()


def pattern_count(size: tuple[int, int]) -> int:
    return 2 * sum(bit_counts(size)) + 2


def patterns(size: tuple[int, int]) -> Iterator[Array]:
    """Each is a read-only (H, W) uint8."""
    width, height = size
    places = np.arange(width)[None, :], np.arange(height)[:, None]
    for place, bits in zip(places, bit_counts(size), strict=True):
        for bit in reversed(range(bits)):
            lit = (255 * ((place ^ place >> 1) >> bit & 1)).astype(np.uint8)
            yield from (np.broadcast_to(stripes, (height, width)) for stripes in (lit, ~lit))
    yield from (np.broadcast_to(np.uint8(level), (height, width)) for level in (255, 0))
