"""Where a study adds up its light: in colour, and as luminance by the source that it came from."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS, first_hit
from cavebake.pipeline.kernels.jit import Vec, add_to_row, dot, inlined, vector
from cavebake.pipeline.tracing.scene import RayScene

# The sources after the windows. The last is sky that came through none of them.
OTHER_SOURCES = ("lamps", "surfaces", "an opening")
_LAMPS, _SURFACES, _OPENING = range(-len(OTHER_SOURCES), 0)


class Tally(NamedTuple):
    colours: Array  # (N, 3)
    sources: Array  # (N, windows + OTHER_SOURCES): luminance
    luminance_weights: Vec
    window_numbers: Array  # as in `GlareSources`


class GlareSources(NamedTuple):
    """The windows that a tally tells apart. With none, it spares the rays that this takes."""

    windows: int = 0
    window_numbers: Array = np.empty(0, np.int32)  # of each pane

    def tally(self, rows: int, illuminant: Array | float = 1.0) -> Tally:
        """The luminances are those under `illuminant`, for light that is added for one lux."""
        return Tally(
            colours=np.zeros((rows, 3)),
            sources=np.zeros((rows, self.windows + len(OTHER_SOURCES))),
            luminance_weights=vector(LUMINANCE * illuminant),
            window_numbers=self.window_numbers,
        )


@inlined
def add_from_lamps(tally: Tally, index: int, light: Vec) -> None:
    _add(tally, index, _LAMPS, light)


@inlined
def add_from_surfaces(tally: Tally, index: int, light: Vec) -> None:
    _add(tally, index, _SURFACES, light)


@inlined
def add_from_sky(
    scene: RayScene, tally: Tally, index: int, origin: Vec, wi: Vec, light: Vec
) -> None:
    """To the first window along its ray."""
    if not max(light) > 0:
        return
    source = _OPENING
    if len(tally.window_numbers):
        pane = first_hit(scene.windows, origin, wi, np.inf)[0]
        if pane != MISS:
            source = int(np.int64(tally.window_numbers[pane]))
    _add(tally, index, source, light)


@inlined
def _add(tally: Tally, index: int, source: int, light: Vec) -> None:
    add_to_row(tally.colours, index, light)
    tally.sources[index, source] += dot(light, tally.luminance_weights)
