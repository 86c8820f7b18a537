"""The project file's table for a monitor or an LED wall."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.projector_schema import Projector, SignalKeys, Size
from cavebake.pipeline.project.values import Point, Positive, numbers

_SIGNS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # of each corner, across and up
_WORST_CORNER = 0.02  # of the diagonal: more is no slip of a tape measure
FLUSH = 1e-3  # metres: what lies this near a screen's plane is on it


class FlatScreen(SignalKeys):
    size: Size
    corners: Annotated[list[Point], Field(min_length=4, max_length=4)]
    bezel: Annotated[
        tuple[float, ...],
        numbers(
            "metres: a number or [left, bottom, right, top]", 4, lambda x: x >= 0, one_for_all=True
        ),
    ] = (0.0,) * 4
    luminance: Positive = 300.0

    @model_validator(mode="after")
    def _is_a_rectangle(self) -> Self:
        _, _, sides = self._housing()
        off = lengths(self.outline() - self.corners).max()
        if not off < _WORST_CORNER * lengths(sides) or sides.min() < 1e-3 * sides.max():
            raise ValueError(
                "the corners are no rectangle. List them counter-clockwise from the picture's "
                "bottom left, and give each flat part of a wall its own table."
            )
        _, _, picture_sides = self.picture()
        if picture_sides.min() <= 0:
            raise ValueError("the bezel covers the whole screen. It is in metres: 1 mm is 0.001.")
        return self

    def _housing(self) -> tuple[Array, Array, Array]:
        """The rectangle nearest to the corners, which are measured and so a little off."""
        edges = _SIGNS.T @ np.array(self.corners) / 2
        left, _, right = np.linalg.svd(edges, full_matrices=False)
        axes = left @ right
        return np.mean(self.corners, axis=0), axes, np.diag(edges @ axes.T)

    def picture(self) -> tuple[Array, Array, Array]:
        """Its middle, the directions (2, 3) of its right and its top, and its width and height."""
        middle, axes, sides = self._housing()
        before, after = np.reshape(self.bezel, (2, 2))
        return middle + (before - after) / 2 @ axes, axes, sides - before - after

    def outline(self) -> Array:
        middle, axes, sides = self._housing()
        return middle + _SIGNS * sides / 2 @ axes

    def covers(self, points: Array) -> Array:
        middle, axes, sides = self._housing()
        local = (points - middle) @ np.array([*axes, np.cross(*axes)]).T
        return np.asarray((abs(local) <= [*sides / 2, FLUSH]).all(axis=-1))

    def as_projector(self) -> Projector:
        """One that lights the same points from straight ahead, and that nothing can shadow."""
        middle, axes, sides = self.picture()
        normal = np.cross(*axes)
        throw = float(lengths(sides))
        return Projector.model_construct(
            size=self.size,
            focal=tuple((throw * self.size[n] / sides[n]).item() for n in range(2)),
            position=tuple((middle + throw * normal).tolist()),
            look=tuple((-normal).tolist()),
            up=tuple(axes[1].tolist()),
            lumens=float(np.pi * self.luminance * sides.prod()),
            **self.pick(*SignalKeys.model_fields),  # type: ignore[arg-type]
        ).deriving(wall=(*normal, normal @ middle, FLUSH), is_placed=False, is_screen=True)
