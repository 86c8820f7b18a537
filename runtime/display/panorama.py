"""A latitude-longitude picture, from the faces of a cube."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from cavebake.maths.camera import Camera, Viewpoint
from cavebake.maths.geometry import Array, turn_about_x, turn_about_y
from cavebake.runtime.display.tiles import LARGEST_WHOLE, Tile
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.gl.program import ScreenPass

_FACES = [*map(turn_about_y, (0, 90, 180, 270)), *map(turn_about_x, (90, -90))]
_MARGIN = 8  # pixels beyond each edge, so that no filter stops short there
_PROBES = 65  # along each side of a tile


class Panorama:
    def __init__(self) -> None:
        self._target = Framebuffer()
        self._pass = cache(ScreenPass)

    def drawn(
        self,
        draw: Callable[[Camera, Size], Framebuffer],
        viewpoint: Viewpoint,
        size: Size,
        tile: Tile | None,
    ) -> Framebuffer:
        """Level, with the viewpoint's heading in its middle."""
        side = min(math.ceil(max(size[0], 2 * size[1]) / math.pi) + 2 * _MARGIN, LARGEST_WHOLE)
        reach = side / (side - 2 * _MARGIN)
        window = reach * np.array([[-1, -1], [1, 1]])
        corners = tile.corners if tile else np.array([[0, 0], [1, 1]])
        level = viewpoint.levelled().axes
        for axes in _faces_in(corners):
            face = draw(Camera(viewpoint.position, level @ axes, window), (side, side))
            self._target.begin(tile.size if tile else size)
            self._pass("panorama.frag").run(
                face=face.image,
                in_use=face.in_use,
                face_from_level=axes.T,
                reach=reach,
                part=[*corners[0], *(corners[1] - corners[0])],
            )
        return self._target

    def release(self) -> None:
        self._target.release()


def _faces_in(corners: Array) -> list[Array]:
    """Those that may show in this part of the picture."""
    around, up = np.meshgrid(
        *((np.linspace(corners[0], corners[1], _PROBES) - 0.5) * [2 * np.pi, np.pi]).T
    )
    ways = np.dstack([np.sin(around) * np.cos(up), np.sin(up), -np.cos(around) * np.cos(up)])
    largest = abs(ways).max(axis=2)
    return [axes for axes in _FACES if (-ways @ axes[:, 2] > 0.8 * largest).any()]
