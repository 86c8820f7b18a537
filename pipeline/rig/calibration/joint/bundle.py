"""All that a site's photographs are explained by, and the points that tie it together."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.lens.model import (
    FOCAL,
    LensModel,
    Observations,
    Pose,
    Prior,
)
from cavebake.pipeline.rig.calibration.surface.shapes import FoundSurface, KnownSurface


@dataclass(frozen=True)
class Station:
    """The pose of the camera, or of the left one of a pair, in one place."""

    axes: Array  # (3, 3), as in `Pose`
    values: Array  # (6,): a rotation vector from `axes`, and the position
    prior: Prior

    free = np.arange(6)

    @classmethod
    def at(cls, pose: Pose, radians: float = np.inf, metres: float = np.inf) -> "Station":
        """With these standard errors."""
        values = np.r_[0, 0, 0, pose.position]
        return cls(pose.axes, values, Prior(values, np.repeat([radians, metres], 3)))

    def pose(self) -> Pose:
        rotation = Rotation.from_rotvec(self.values[:3]).as_matrix()
        return Pose(rotation @ self.axes, self.values[3:])

    def moved(self, step: Array) -> "Station":
        return replace(self, values=self.values + step)


@dataclass(frozen=True)
class Tracks:
    """Pixels of the projectors, each with where the cameras saw it. A view is a camera in a
    place: view v is camera v % cameras in place v // cameras."""

    projectors: Array  # (N,): the number of each one's projector
    grid_indices: Array  # (N,): which pixel of that projector's `grid_of`
    pixels: Array  # (N, 2)
    seen: Array  # (N, views, 2), in the pixels of the bundle's cameras; 0 if unseen
    weights: Array  # (N, views): the usual standard error over this one's; 0 if unseen
    magnification: Array  # (N,): the projector's pixels to one of the nearest camera's
    points: Array  # (N, 3)
    patches: Array  # (N,) of the surface

    def __len__(self) -> int:
        return len(self.projectors)

    def __getitem__(self, chosen: Array) -> "Tracks":
        return Tracks(*(column[chosen] for column in vars(self).values()))

    def by_projector(self) -> list[Array]:
        """The indices of each one's tracks."""
        return [np.flatnonzero(self.projectors == n) for n in np.unique(self.projectors)]


@dataclass(frozen=True)
class Bundle:
    cameras: list[LensModel]  # in the left one's axes
    stations: list[Station]  # one for each place
    marks: Observations  # in the left camera; a mark's pose is its place
    tracks: Tracks
    projectors: list[LensModel] = field(default_factory=list)  # none while cameras are fitted alone
    surface: FoundSurface | KnownSurface | None = None
    noise: float = 1.0  # the usual standard error, in camera pixels

    @property
    def blocks(self) -> list[LensModel | Station]:
        """Of parameters, in the order of the unknowns. The surface's come after them."""
        return [*self.cameras, *self.stations, *self.projectors]

    def station_block(self, place: int) -> int:
        return len(self.cameras) + place

    def projector_block(self, projector: int) -> int:
        return len(self.cameras) + len(self.stations) + projector

    @property
    def columns(self) -> list[Array]:
        """Each block's unknowns, and last the surface's."""
        counts = [len(block.free) for block in self.blocks]
        total = sum(counts) + (len(self.surface.values) if self.surface else 0)
        return np.split(np.arange(total), np.cumsum(counts))

    def moved(self, step: Array) -> "Bundle":
        steps = (step[columns] for columns in self.columns)
        return replace(
            self,
            cameras=[camera.moved(next(steps)) for camera in self.cameras],
            stations=[station.moved(next(steps)) for station in self.stations],
            projectors=[projector.moved(next(steps)) for projector in self.projectors],
            surface=self.surface and self.surface.moved(next(steps)),
        )

    @property
    def focal(self) -> float:
        """The left camera's, in pixels."""
        return float(self.cameras[0].values[FOCAL])

    def views_from(self, place: int) -> range:
        return range(place * len(self.cameras), (place + 1) * len(self.cameras))

    def is_seen_from(self, place: int) -> Array:
        """(N,): whether all the cameras there saw each track."""
        return np.asarray(self.tracks.weights[:, self.views_from(place)].all(axis=1))

    def pose_of(self, view: int) -> Pose:
        """In the rig."""
        place, camera = divmod(view, len(self.cameras))
        station = self.stations[place].pose()
        mounted = self.cameras[camera].pose()
        return Pose(mounted.axes @ station.axes, station.position + mounted.position @ station.axes)

    def rays_of(self, view: int, pixels: Array) -> tuple[Array, Array]:
        """Their common origin, and their directions in the rig."""
        pose = self.pose_of(view)
        return pose.position, self.cameras[view % len(self.cameras)].rays_of(pixels) @ pose.axes

    @property
    def eyes(self) -> Array:
        """(views, 3)."""
        return np.array([self.pose_of(view).position for view in range(self.tracks.seen.shape[1])])

    @property
    def best_eyes(self) -> Array:
        """(N, 3): from where each track was seen best."""
        return self.eyes[self.tracks.weights.argmax(axis=1)]

    def with_tracks(self, **changes: Array) -> "Bundle":
        return replace(self, tracks=replace(self.tracks, **changes))

    def only(self, chosen: Array) -> "Bundle":
        return replace(self, tracks=self.tracks[chosen])
