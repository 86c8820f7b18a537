"""The artifacts of a rig: its calibration, and each projector's warp and maps."""

from dataclasses import dataclass
from typing import Any

from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import Array

_FLAT = 5.0  # a flat screen's maps shrink by more; a curved one's are better streamed as they are


@dataclass(frozen=True)
class Warp(Artifact):
    """What a projector lights, whatever the others do. Only the pipeline reads it."""

    KIND = "warp"
    WORTH_PACKING = _FLAT
    VERSION = 1

    warp: Array  # as in ProjectorMaps
    faces: Array  # (H, W) int32: the surface's triangle there
    tile_bounds: Array
    tile_pitch: Array
    notes: list[str]


@dataclass(frozen=True)
class ProjectorMaps(Artifact):
    KIND = "projector"
    WORTH_PACKING = _FLAT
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
    position: Array  # (3,): the lens; empty for a screen, or if it is not known
    gain: Array  # the screen's, as in `maths/gain.py`; empty if it has none, like the next two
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


@dataclass(frozen=True)
class SiteRecord(Artifact):
    """A rig's surface and its projectors' optics and light. Only `simulate` reads it."""

    KIND = "site"
    WORTH_PACKING = 2.0  # triangles repeat their corners
    VERSION = 1

    triangles: Array  # (F, 3, 3) float64, metres: from mesh files or photographs
    shapes: list[dict[str, Any]]  # planes, domes and cylinders, as in the project file
    screens: dict[str, Any]  # likewise
    projectors: dict[str, Any]  # likewise, with all that files and photographs supply
    gain: Array  # as in ProjectorMaps
