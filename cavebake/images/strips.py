"""An image as strips of linear RGB, so that a huge one is read in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cavebake.maths.geometry import Array
from cavebake.threads import spans

STRIP_PIXELS = 1 << 22


@dataclass(frozen=True)
class Strips:
    """Damage raises ValueError or RuntimeError, perhaps only when a strip is asked for."""

    width: int
    height: int
    strips: Iterator[Array]  # (rows, width, 3), in the file's order and its own primaries
    upright: Callable[[Array], Array] = lambda pixels: pixels  # from that order to top row first
    high_range: bool = True
    rgb_from_file: Array | None = None  # (3, 3), where its primaries are not ours
    pixel_aspect: float = 1.0  # a pixel's width over its height
    nits_per_unit: float | None = None
    envmap: str | None = None  # OpenEXR's latlong or cube, whose outer pixels lie on the edges
    notes: list[str] = field(default_factory=list)


def row_spans(width: int, height: int) -> list[slice]:
    if min(width, height) < 1:
        raise ValueError("no pixels")
    return spans(height, max(1, STRIP_PIXELS // width))
