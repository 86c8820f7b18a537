"""A scene's transfer.h5."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from cavebake.artifacts.formats.panel import Panel, with_pictures
from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import Array
from cavebake.shading.glazing import Glazing
from cavebake.shading.lamps import LampTable
from cavebake.shading.material import Material, Texture
from cavebake.shading.relight import ClusterBases


@dataclass(frozen=True)
class Transfer(Artifact):
    """A scene ready to draw. `cavebake.relight` turns a light into colours for each cluster; a side
    then sends out emission + albedo * (weights . colours + lamps + sun), and its reflections."""

    KIND = "transfer"
    VERSION = 2
    UPGRADES: ClassVar = {1: dict}  # its textures held their own pixels, as small ones still do

    weights: Array  # (T, components) float16
    clusters: Array  # (T,) int32
    bases: Array  # (G, components, terms) float16, in the blocks of `shading.transfer_vector`
    direct_tints: Array  # (G, 3): the colour that the windows give to direct light
    cluster_inside: Array  # (G,) bool
    responses: Array  # (R, 3, cells) float32: from the sky's cells to each bounced term's colour
    glow: Array  # (R, 3): the same from surfaces that emit; `lamp_terms` replace it
    positions: Array  # (V, 3) float32, metres from origin
    normals: Array  # (V, 3) float16, on the counter-clockwise side
    uvs: Array  # (V, 2) float32; empty without textures
    colours: Array  # (V, 3) float16; empty if all white
    sides: Array  # (V, 2) int32 into weights: the counter-clockwise side, then the other
    faces: Array  # (F, 3) int32, no windows, by material: those in view, then again the rest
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
    second_uvs: Array = field(default_factory=lambda: np.empty((0, 2), np.float32))  # or (V, 2)
    alphas: Array = field(default_factory=lambda: np.empty((0, 1), np.float16))  # or (V, 1)
    tangents: Array = field(default_factory=lambda: np.empty((0, 4), np.float16))  # or (V, 4)
    # For the viewer's rays, as in pipeline/transfer/encode/bvh.py. Matte scenes can do without.
    bvh: Array = field(default_factory=lambda: np.empty((0, 4), np.int32))
    splits: Array = field(default_factory=lambda: np.empty(0, np.int32))
    lamps: LampTable = field(default_factory=LampTable)
    # (T, groups, 2, 4) RGBE: what a white surface sends out by direct and by bounced light.
    lamp_terms: Array = field(default_factory=lambda: np.empty((0, 0, 2, 4), np.uint8))
    sky_seen: float = 0.0  # of a uniform sky's radiance, as a group's `seen`
    window_ior: float = 1.0  # 1 reflects nothing
    window_normals: Array = field(default_factory=lambda: np.empty((0, 3, 3), np.float32))
    # A pane passes `window_transmittance` times the tint of its kind. Without kinds all are of 0.
    window_kinds: Array = field(default_factory=lambda: np.empty(0, np.uint8))  # or (W,)
    window_tints: Array = field(default_factory=lambda: np.ones((1, 3)))  # (K, 3)
    # (O, 3, 3) unseen triangles around doors and the like, where the mask lets light in too.
    openings: Array = field(default_factory=lambda: np.empty((0, 3, 3), np.float32))

    def glazing(self) -> Glazing:
        panes = np.asarray(self.windows)
        has_kinds = len(self.window_kinds) > 0
        kinds = np.asarray(self.window_kinds) if has_kinds else np.zeros(len(panes), np.uint8)
        tints = np.asarray(self.window_tints) * self.window_transmittance
        return Glazing(panes, kinds, tints, self.window_ior, np.asarray(self.window_normals))

    def showing(self, panels: Mapping[str, Panel]) -> "Transfer":
        """With the panels' pictures, which the bake does not depend on."""
        materials, textures, lamps = with_pictures(
            self.materials, self.textures, self.lamps, panels
        )
        return replace(self, materials=materials, textures=textures, lamps=lamps)

    def cluster_bases(self) -> ClusterBases:
        glow = np.asarray(self.glow) * (not self.lamps.groups)
        arrays = self.bases, self.direct_tints, self.responses, glow
        return ClusterBases(self.bands, *(np.asarray(array).astype(np.float32) for array in arrays))
