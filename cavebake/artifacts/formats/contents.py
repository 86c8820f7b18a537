"""contents.h5: what a project holds."""

from dataclasses import dataclass, field, replace

from cavebake.artifacts.store import Artifact
from cavebake.errors import check_name
from cavebake.io.addresses import POSE_FIELDS
from cavebake.maths.canvas import Canvas
from cavebake.maths.geometry import Array


@dataclass(frozen=True)
class ViewEntry:
    name: str
    eye: list[float]  # both in the mesh file's own coordinates
    look: list[float]


@dataclass(frozen=True)
class SceneEntry:
    name: str
    eye: list[float] | None  # both in the mesh file's own coordinates
    look: list[float] | None
    seats: list[list[float]]  # more eyes
    panels: list[str]
    views: list[ViewEntry] = field(default_factory=list)
    options: dict[str, list[str]] = field(default_factory=dict)  # the choices of each
    model: int = -1  # the same for scenes that have the same files; -1 is not known

    def named_views(self, cameras: list[ViewEntry]) -> dict[str, ViewEntry]:
        """Its own, and then those of its model."""
        own = {view.name: view for view in self.views}
        return own | {view.name: view for view in cameras if view.name not in own}

    def at(self, view: str | None, cameras: list[ViewEntry]) -> "SceneEntry":
        """Seen from a named view. None keeps its own."""
        views = self.named_views(cameras)
        check_name("view", view, views, f" in the scene '{self.name}'")
        return self.with_view(views[view].eye, views[view].look) if view else self

    def with_view(self, eye: list[float] | None, look: list[float] | None) -> "SceneEntry":
        """None keeps its own."""
        return replace(self, eye=eye or self.eye, look=look or self.look)

    def view_from(
        self, seat: int, scene_from_file: Array, origin: Array
    ) -> tuple[Array | None, Array | None]:
        """The eye, in metres from `origin`, and the direction of view. Seat 0 is `eye`."""
        look = None if self.look is None else scene_from_file @ self.look
        if self.eye is None:
            return None, look
        eyes = [self.eye, *self.seats]
        return scene_from_file @ eyes[seat % len(eyes)] - origin, look


@dataclass(frozen=True)
class OutputEntry:
    projector: str
    eye: str | None
    inset: bool
    monitor: str | None
    window: list[int] | None  # its upper left corner on the desktop


@dataclass(frozen=True)
class TrackerEntry:
    """The defaults are those of the project file's keys."""

    source: str | None = None
    body: int = 0
    order: list[str] = field(default_factory=lambda: [*POSE_FIELDS[:6]])
    metres_per_unit: float | None = None
    axes: list[str] = field(default_factory=lambda: ["x", "y", "z"])
    rotation: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    origin: list[float] | None = None
    eye_offset: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    smoothing: float = 0.0
    marker_rotation: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])


@dataclass(frozen=True)
class WandEntry:
    is_used: bool = False
    source: str | None = None  # the tracker's, if None
    body: int = 0
    buttons: list[str] = field(default_factory=list)  # each one's action
    stick: list[int] = field(default_factory=lambda: [0, 1])  # the channels for right and forward
    reversed: list[str] = field(default_factory=list)  # of `right` and `forward`
    speed: float | None = None  # metres a second


@dataclass(frozen=True)
class RigEntry:
    name: str
    viewer: list[float]
    outputs: list[OutputEntry]
    canvases: list[Canvas]  # one of each layout
    layout: str | None  # the one that the project names
    eye_distance: float
    frame_masking: bool
    curve: bool  # whether its nodes need keys
    tracker: TrackerEntry
    wand: WandEntry = field(default_factory=WandEntry)

    @property
    def projectors(self) -> list[str]:
        return [output.projector for output in self.outputs]

    def output(self, projector: str) -> OutputEntry:
        return self.outputs[self.projectors.index(projector)]


@dataclass(frozen=True)
class TimelineEntry:
    name: str
    light_times: list[float]  # seconds
    lights: list[str]
    heading_times: list[float]
    headings: list[float]  # degrees clockwise from the light's +Z
    lamps: dict[str, list[list[float]]] = field(default_factory=dict)  # each dimmer's time and RGB

    @property
    def duration(self) -> float:
        dimmed = (keys[-1][0] for keys in self.lamps.values())
        return max(self.light_times[-1], self.heading_times[-1], *dimmed)


@dataclass(frozen=True)
class Contents(Artifact):
    """What the project holds, in its order, and the settings that need no baking."""

    KIND = "contents"
    VERSION = 1

    scenes: list[SceneEntry]
    lights: list[str]
    timelines: list[TimelineEntry]
    rigs: list[RigEntry]
