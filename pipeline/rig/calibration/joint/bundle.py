"""All that a site's photographs are explained by, and the points that tie it together."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.lens.model import LensModel, Sightings
from cavebake.pipeline.rig.calibration.surface.shapes import FoundSurface, KnownSurface

FIXED = 1e-9  # as a prior's standard error


@dataclass(frozen=True)
class Stand:
    """Where the camera, or the left one of a pair, stood."""

    axes: Array  # (3, 3): the rows are right, down and forward
    values: Array  # (6,): a turn from `axes`, and the position
    prior: Array  # as a `LensModel` has it

    free = np.arange(6)

    @classmethod
    def at(
        cls, axes: Array, position: Array, radians: float = np.inf, metres: float = np.inf
    ) -> "Stand":
        values = np.r_[0, 0, 0, position]
        return cls(axes, values, np.array([values, np.repeat([radians, metres], 3)]))

    def placed(self) -> tuple[Array, Array]:
        """As a `LensModel` gives it."""
        turn = Rotation.from_rotvec(self.values[:3]).as_matrix()
        return (turn @ self.axes)[None], self.values[None, 3:]

    def moved(self, step: Array) -> "Stand":
        return replace(self, values=self.values + step)


@dataclass(frozen=True)
class Tracks:
    """Pixels of the projectors, each with where the cameras saw it. A view is a camera in a
    place: view v is camera v % cameras in place v // cameras."""

    owners: Array  # (N,): the projector's number
    numbers: Array  # (N,): which of its `grid_of`
    pixels: Array  # (N, 2)
    seen: Array  # (N, views, 2), in the pixels of the bundle's cameras; 0 if unseen
    weights: Array  # (N, views): the usual standard error over this one's; 0 if unseen
    fineness: Array  # (N,): the projector's pixels to one of the nearest camera's
    points: Array  # (N, 3)
    patches: Array  # (N,) of the surface

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, chosen: Array) -> "Tracks":
        return Tracks(*(part[chosen] for part in vars(self).values()))


@dataclass(frozen=True)
class Bundle:
    cameras: list[LensModel]  # in the left one's axes
    stands: list[Stand]
    marks: Sightings  # in the left camera; a mark's pose is its place
    tracks: Tracks
    projectors: list[LensModel] = field(default_factory=list)  # none while cameras are fitted alone
    surface: FoundSurface | KnownSurface | None = None
    noise: float = 1.0  # the usual standard error, in camera pixels

    @property
    def parts(self) -> list[LensModel | Stand]:
        return [*self.cameras, *self.stands, *self.projectors]

    def moved(self, step: Array) -> "Bundle":
        """By a step in the free values of its parts, and then in the surface's."""
        *steps, rest = np.split(step, np.cumsum([len(part.free) for part in self.parts]))
        own = iter(steps)
        return replace(
            self,
            cameras=[camera.moved(next(own)) for camera in self.cameras],
            stands=[stand.moved(next(own)) for stand in self.stands],
            projectors=[projector.moved(next(own)) for projector in self.projectors],
            surface=self.surface and self.surface.moved(rest),
        )

    def camera_of(self, view: int) -> tuple[LensModel, Array, Array]:
        """Its lens, and its axes and position in the rig."""
        place, number = divmod(view, len(self.cameras))
        ((turn,), (origin,)), camera = self.stands[place].placed(), self.cameras[number]
        (axes,), (position,) = camera.placed()
        return camera, axes @ turn, origin + position @ turn

    def rays_of(self, view: int, pixels: Array) -> tuple[Array, Array]:
        """Their common start, and their directions in the rig."""
        camera, axes, position = self.camera_of(view)
        return position, camera.rays_of(pixels) @ axes

    @property
    def eyes(self) -> Array:
        """(views, 3)."""
        return np.array([self.camera_of(view)[2] for view in range(self.tracks.seen.shape[1])])

    @property
    def best_eyes(self) -> Array:
        """(N, 3): from where each track was seen best."""
        return self.eyes[self.tracks.weights.argmax(axis=1)]

    def with_tracks(self, **changes: Array) -> "Bundle":
        return replace(self, tracks=replace(self.tracks, **changes))

    def only(self, chosen: Array) -> "Bundle":
        return replace(self, tracks=self.tracks[chosen])
