"""Every artifact format, once. docs/artifacts.md describes the same for other readers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..addresses import POSE_FIELDS
from ..canvas import Canvas
from ..geometry import Array
from ..harmonics import MAX_BANDS
from .store import Artifact


@dataclass(frozen=True)
class SceneEntry:
    name: str
    eye: list[float] | None  # both in the mesh file's own coordinates
    look: list[float] | None
    seats: list[list[float]]  # more eyes
    panels: list[str]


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

    @property
    def duration(self) -> float:
        return max(self.light_times[-1], self.heading_times[-1])


@dataclass(frozen=True)
class Contents(Artifact):
    """What the project holds, in its order, and the settings that need no baking."""

    KIND = "contents"
    VERSION = 1

    scenes: list[SceneEntry]
    lights: list[str]
    timelines: list[TimelineEntry]
    rigs: list[RigEntry]


@dataclass(frozen=True, eq=False)
class Texture:
    pixels: Array  # (H, W, 3) uint8, sRGB; v = 0 is the top row
    wrap_u: str = "repeat"  # or clamp, or mirror
    wrap_v: str = "repeat"


@dataclass(frozen=True)
class Material:
    name: str
    colour: list[float]  # linear RGB; multiplies the texture and the vertex colours
    texture: int = -1  # an index into the textures, or -1
    emission: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])  # cd/m2
    emission_texture: int = -1


@dataclass(frozen=True)
class Mesh(Artifact):
    """A cleaned mesh. Position is welded; the other attributes keep their seams."""

    KIND = "mesh"
    COMPRESSED = True  # only the pipeline reads it, so size matters more than speed
    VERSION = 1

    positions: Array  # (V, 3) float64, metres
    faces: Array  # (F, 3) int32 into positions, in either winding
    corners: Array  # (F, 3) int32 into normals, uvs and colours
    normals: Array  # (N, 3) float32, pointing to either side
    uvs: Array  # (N, 2) float32
    colours: Array  # (N, 3) float16, linear
    face_material: Array  # (F,) int32
    face_part: Array  # (F,) int32
    face_window: Array  # (F,) bool
    materials: list[Material]
    textures: list[Texture]
    parts: list[str]
    scene_from_file: Array  # (3, 3): the change of unit and up axis
    weld_tolerance: float  # metres
    cleaning: dict[str, list[int]]  # counts of each defect, before and after
    notes: list[str]  # warnings


@dataclass(frozen=True)
class Transfer(Artifact):
    """A scene ready to draw. `cavebake.relight` turns a light into colours for each cluster; a side
    then sends out emission + albedo * (weights . colours + direct sun)."""

    KIND = "transfer"
    VERSION = 1

    weights: Array  # (T, components) float16
    clusters: Array  # (T,) int32
    bases: Array  # (G, components, bands ** 2 + 3 + R) float16: direct terms, then bounced
    direct_tints: Array  # (G, 3): the colour that the windows give to direct light
    cluster_inside: Array  # (G,) bool
    responses: Array  # (R, 3, cells) float32: from the sky's cells to each bounced term's colour
    glow: Array  # (R, 3): the same from surfaces that emit
    positions: Array  # (V, 3) float32, metres from origin
    normals: Array  # (V, 3) float16, on the counter-clockwise side
    uvs: Array  # (V, 2) float32; empty without textures
    colours: Array  # (V, 3) float16; empty if all white
    sides: Array  # (V, 2) int32 into weights: the counter-clockwise side, then the other
    faces: Array  # (F, 3) int32, opaque, by material: those in view, then again the rest
    material_starts: Array  # (2 M + 1,) int64 into faces
    run_starts: Array  # (N + 1,) int64 into faces: short runs, none across a material's start
    run_bounds: Array  # (N, 2, 3) float32: a box around each
    materials: list[Material]
    textures: list[Texture]
    windows: Array  # (W, 3, 3) float32 triangles, metres from origin
    window_transmittance: list[float]
    window_mask: bool
    origin: Array  # (3,) float64; keeps float32 exact enough far from zero
    bounds: Array  # (2, 3) float64, metres from origin, without a vast ground plane
    scene_from_file: Array  # (3, 3)
    viewing_distance: float  # metres to what is typically seen
    bands: int
    rays: int
    bounces: int
    target: float
    error: float  # as estimated
    probes: Array  # (N, 4) float32: a direction of view, and its error over the mean radiance
    notes: list[str]


@dataclass(frozen=True)
class Panel(Artifact):
    """A display in a scene, in metres in the cleaned mesh's frame. Its rows run from the top."""

    KIND = "panel"
    VERSION = 1

    triangles: Array  # (F, 3, 3)
    uvs: Array  # (F, 3, 2) float32
    points: Array  # (H, W, 3): each texel's middle; NaN where the panel is not
    normals: Array  # (H, W, 3) float32
    steps: Array  # (2, 3): to the next column and the next row
    white: float  # cd/m2
    black: float
    falloff: Array  # (91,): their factor at each degree from the normal
    image: Array  # (h, w, 3) uint8, sRGB
    brdf: Array  # these three are laid out in `cavebake.panel.reflectance`
    radial_sums: Array
    azimuth_sums: Array
    specular: float
    min_contrast: float  # 0 and infinity set no limit
    max_reflected: float
    windows: Array  # (N, 3, 3) triangles
    window_numbers: Array  # (N,) int32 into the names
    window_names: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Light(Artifact):
    KIND = "light"
    VERSION = 1

    coefficients: Array  # (terms, 3) float32, cd/m2, without the sun
    sky: Array  # (H, W, 3) float32 latitude-longitude map, cd/m2
    sun_direction: Array  # (3,)
    sun_illuminance: Array  # (3,) lux on a surface that faces it; 0 if there is no sun
    sun_radius: float  # radians
    sun_in_sky: bool  # if not, its disc is drawn on top
    notes: list[str]

    @classmethod
    def uniform(cls, radiance: tuple[float, float, float]) -> "Light":
        coefficients = np.zeros((MAX_BANDS**2, 3), np.float32)
        coefficients[0] = np.sqrt(4 * np.pi) * np.array(radiance)
        sky = np.full((1, 2, 3), radiance, np.float32)
        return cls(coefficients, sky, np.array([0.0, 1.0, 0.0]), np.zeros(3), 0.0, False, [])


@dataclass(frozen=True)
class Warp(Artifact):
    """What a projector lights, whatever the others do. Only the pipeline reads it."""

    KIND = "warp"
    VERSION = 1

    warp: Array  # as in ProjectorMaps
    faces: Array  # (H, W) int32: the surface's triangle there
    tile_bounds: Array
    tile_pitch: Array
    notes: list[str]


@dataclass(frozen=True)
class ProjectorMaps(Artifact):
    KIND = "projector"
    VERSION = 1

    warp: Array  # (H, W, 4) float32: the lit point, then 1; all 0 for a miss
    blend: Array  # (H, W) float32: this projector's share, in linear light
    tile_bounds: Array  # (N, 2, 3) float32: a box around the points of each lit tile of pixels
    tile_pitch: Array  # (N,) float32: metres between neighbouring pixels there
    # The drive for a colour is balance * (colour * blend * level + lift).
    level: Array  # (H, W) float32; (H, W, 3) from an imported mask in colour
    lift: Array  # (H, W) float32, or (1, 1) if it is 0 throughout
    balance: Array  # (3,): towards the rig's common white
    response: Array  # (256,): each code's light, from 0 to 1
    position: Array  # (3,): the lens; empty for an imported rig
    gain: Array  # the screen's, as in `cavebake.gain`; empty if it has none, like the next two
    normals: Array  # (H, W, 3) float16, or (1, 1, 3) for a flat screen
    gain_samples: Array  # (N, 10) from the whole rig: a point, its normal, the ray, the level
    homography: Array  # (4, 3) from a pixel to its point, if one pass is enough; else empty
    meter: Array  # (M, N, 4) float32: points and shares on a coarse grid; NaN for a miss
    # A side is points along one edge of a footprint, and then the footprint's middle.
    insets: Array  # (V, 2, 4, S, 3): the sides of each inset, for each eye; NaN if it has none
    frame: Array  # (K, S, 3): the other eye's sides at which the whole picture ends
    notes: list[str]


@dataclass(frozen=True)
class FittedProjector:
    name: str
    figures: dict[str, Any]  # as `cavebake calibrate --json` prints them
    pixels: Array  # (N, 2)
    residuals: Array  # (N, 2) pixels


@dataclass(frozen=True)
class Calibration(Artifact):
    """A rig as its photographs show it. Only the pipeline reads it."""

    KIND = "calibration"
    VERSION = 1

    triangles: Array  # (F, 3, 3) float64, metres
    surface: str  # in words
    projectors: list[FittedProjector]
    notes: list[str]


KINDS: dict[str, type[Artifact]] = {
    kind.KIND: kind
    for kind in (Contents, Mesh, Transfer, Panel, Light, Warp, ProjectorMaps, Calibration)
}
