"""Every artifact format, once. docs/artifacts.md describes the same for other readers."""

from dataclasses import dataclass

import numpy as np

from ..geometry import Array
from ..harmonics import MAX_BANDS
from .store import Artifact


@dataclass(frozen=True)
class SceneEntry:
    name: str
    eye: list[float] | None  # both in the mesh file's own coordinates
    look: list[float] | None


@dataclass(frozen=True)
class RigEntry:
    name: str
    viewer: list[float]
    projectors: list[str]


@dataclass(frozen=True)
class Contents(Artifact):
    """What the project holds, in its order, and the settings that need no baking."""

    KIND = "contents"
    VERSION = 1

    scenes: list[SceneEntry]
    lights: list[str]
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


@dataclass(frozen=True)
class Mesh(Artifact):
    """A cleaned mesh. Position is welded; the other attributes keep their seams."""

    KIND = "mesh"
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
    """A scene ready to draw. A side's radiance is its albedo times (vector . light)."""

    KIND = "transfer"
    VERSION = 1

    vectors: Array  # (T, terms, 4) float16: bounced red, green and blue, then direct
    positions: Array  # (V, 3) float32, metres from origin
    uvs: Array  # (V, 2) float32
    colours: Array  # (V, 3) float16
    sides: Array  # (V, 2) int32 into vectors: the counter-clockwise side, then the other
    faces: Array  # (F, 3) int32, opaque, sorted by material
    material_starts: Array  # (M + 1,) int64 into faces
    materials: list[Material]
    textures: list[Texture]
    windows: Array  # (W, 3, 3) float32 triangles, metres from origin
    window_transmittance: float
    origin: Array  # (3,) float64; keeps float32 exact enough far from zero
    bounds: Array  # (2, 3) float64, metres from origin
    scene_from_file: Array  # (3, 3)
    rays: int
    bounces: int
    notes: list[str]


@dataclass(frozen=True)
class Light(Artifact):
    KIND = "light"
    VERSION = 1

    coefficients: Array  # (terms, 3) float32, cd/m2
    sky: Array  # (H, W, 3) float32 latitude-longitude map, cd/m2
    notes: list[str]

    @classmethod
    def uniform(cls, radiance: tuple[float, float, float]) -> "Light":
        coefficients = np.zeros((MAX_BANDS**2, 3), np.float32)
        coefficients[0] = np.sqrt(4 * np.pi) * np.array(radiance)
        return cls(coefficients, np.full((1, 2, 3), radiance, np.float32), notes=[])


@dataclass(frozen=True)
class ProjectorMaps(Artifact):
    KIND = "projector"
    VERSION = 1

    warp: Array  # (H, W, 4) float32: the lit point, then 1; all 0 for a miss
    blend: Array  # (H, W) float32: this projector's share, in linear light
    tile_bounds: Array  # (N, 2, 3) float32: a box around the points of each lit tile of pixels
    tile_pitch: Array  # (N,) float32: metres between neighbouring pixels there
    notes: list[str]
