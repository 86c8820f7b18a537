"""A scene's transfer.h5."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from cavebake.artifacts.formats.bvh import OPAQUE, OPENING, SEE_THROUGH, WINDOW, BoxTree
from cavebake.artifacts.formats.choice import (
    Choice,
    Chosen,
    bounce_gains,
    is_chosen,
    merged_materials,
    merged_tables,
)
from cavebake.artifacts.formats.contents import ViewEntry
from cavebake.artifacts.formats.panel import Panel, with_pictures
from cavebake.artifacts.formats.upgrades import transfer_from_1
from cavebake.artifacts.packing import read_array
from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import Array
from cavebake.shading.glazing import Glazing
from cavebake.shading.lamps import LampTable, from_rgbe, to_rgbe
from cavebake.shading.material import Material, Texture
from cavebake.shading.relight import Blocks, ClusterBases
from cavebake.shading.shader_tables import ShaderTables


@dataclass(frozen=True)
class Transfer(Artifact):
    """A scene ready to draw. `shading/relight.py` turns a light into colours for each cluster. A
    side then sends out emission + albedo * (weights . colours + lamps + sun), and its reflections.
    """

    KIND = "transfer"
    VERSION = 2
    WORTH_PACKING = 2.0  # as in the mesh
    UPGRADES: ClassVar = {1: transfer_from_1}

    # The sky's light
    weights: Array  # (T, components) float16
    clusters: Array  # (T,) int32
    bases: Array  # (G, components, terms) float16, in `Blocks`
    direct_tints: Array  # (G, 3): the colour that the windows give to direct light
    cluster_inside: Array  # (G,) bool
    responses: Array  # (R, 3, cells) float32: from the sky's cells to each bounced term's colour
    bands: int
    bounce_directions: Array  # (T, 4) float16: their mean, and 1; empty if all is plain matte

    # The lamps' light
    lamps: LampTable
    lamp_terms: Array  # (T, groups, 2, 4) RGBE: a white surface's direct and bounced light
    sky_seen: float  # of a uniform sky's radiance, as a group's `seen`

    # Vertices
    positions: Array  # (V, 3) float32, metres from origin
    normals: Array  # (V, 3) float16, on the counter-clockwise side
    sides: Array  # (V, 2) int32 into weights: the counter-clockwise side, then the other
    uvs: Array  # (V, 2) float32; empty if unused, like the next four
    second_uvs: Array  # (V, 2) float32
    colours: Array  # (V, 3) float16
    alphas: Array  # (V, 1) float16
    tangents: Array  # (V, 4) float16

    # Faces
    faces: Array  # (F, 3) int32, no windows, by material: those in view, then again the rest
    material_starts: Array  # (2 M + 1,) int64 into faces
    run_starts: Array  # (N + 1,) int64 into faces: short runs, none across a material's start
    run_bounds: Array  # (N, 2, 3) float32: a box around each
    bvh: BoxTree  # for the viewer's rays: over the faces, then the windows, then the openings

    materials: list[Material]
    textures: list[Texture]
    shader_tables: ShaderTables

    # Glass
    windows: Array  # (W, 3, 3) float32 triangles, metres from origin, in the order of their kinds
    window_kinds: Array  # (W,) uint8 into the tints
    window_tints: Array  # (K, 3): what each kind passes of the light that it does not reflect
    window_ior: float  # 1 reflects nothing
    window_normals: Array  # (W, 3, 3) float32; empty unless they reflect
    window_mask: bool
    openings: Array  # (O, 3, 3) unseen triangles around doors, where the mask lets light in too

    # Place and size
    origin: Array  # (3,) float64; keeps float32 exact enough far from zero
    bounds: Array  # (2, 3) float64, metres from origin, without a vast ground plane
    scene_from_file: Array  # (3, 3)
    viewing_distance: float  # metres to what is typically seen

    # How the bake went
    rays: int
    bounces: int
    target: float
    error: float  # as estimated, in the worst room
    # (S, 8), the worst room first: an eye and its worst look, in the mesh file's own coordinates;
    # the error there; and the share of the view that is blemished.
    checks: Array
    probes: Array  # (N, 4) float32: a direction from the eye, and its error over the mean radiance
    notes: list[str]

    # For a review
    boxes: Array = field(default_factory=lambda: np.empty((0, 4), np.float16))  # or (V, 4)
    choices: list[Choice] = field(default_factory=list)
    first_share: list[float] = field(default_factory=lambda: [1.0] * 3)  # as a choice's
    cameras: list[ViewEntry] = field(default_factory=list)
    is_building: bool = False
    parts: list[str] = field(default_factory=list)  # of each piece
    face_piece: Array = field(default_factory=lambda: np.empty(0, np.int32))  # or (F,)
    doors: list[int] = field(default_factory=list)  # the pieces that a walker passes
    # The mean over what is seen: (bands ** 2, 3) of the direct transfer, and then (groups, 3) of
    # each group's direct light.
    direct_seen: Array = field(default_factory=lambda: np.empty((0, 3), np.float32))

    def glazing(self) -> Glazing:
        return Glazing(
            panes=np.asarray(self.windows),
            kinds=np.asarray(self.window_kinds),
            tints=np.asarray(self.window_tints),
            ior=self.window_ior,
            normals=np.asarray(self.window_normals),
        )

    def face_materials(self) -> Array:
        """Each material has two batches of faces."""
        numbers = np.arange(2 * len(self.materials), dtype=np.int32) % len(self.materials)
        return numbers.repeat(np.diff(read_array(self.material_starts)))

    def bvh_texels(self) -> Array:
        positions, faces = read_array(self.positions), read_array(self.faces)
        others = np.concatenate([read_array(self.windows), read_array(self.openings)])
        tags = np.zeros((len(faces) + len(others), 3), np.int32)
        of_faces, of_panes, of_openings = np.split(tags, np.cumsum([len(faces), len(self.windows)]))
        of_faces[:, 2] = self.face_materials()
        kinds = [SEE_THROUGH if each.is_see_through else OPAQUE for each in self.materials]
        of_faces[:, 0] = np.take(kinds, of_faces[:, 2])
        of_faces[:, 1] = np.arange(len(faces))
        of_panes[:, 0] = WINDOW
        of_panes[:, 1] = read_array(self.window_kinds)
        of_openings[:, 0] = OPENING
        corners = len(positions) + np.arange(3 * len(others), dtype=np.int32).reshape(-1, 3)
        positions = np.concatenate([positions, others.reshape(-1, 3)], dtype=np.float32)
        return self.bvh.texels(positions, np.concatenate([faces, corners]), tags)

    def showing(self, panels: Mapping[str, Panel]) -> "Transfer":
        """With the panels' pictures, which the bake does not depend on."""
        materials, textures, lamps = with_pictures(
            self.materials, self.textures, self.lamps, panels
        )
        return replace(
            self,
            materials=materials,
            textures=textures,
            lamps=lamps,
            shader_tables=self.shader_tables.with_emissions(materials),
        )

    def in_combination(self, chosen: Chosen) -> "Transfer":
        """As a scene that has these finishes, and no options."""
        choices = [each for each in self.choices if is_chosen(each.option, each.name, chosen)]
        if not choices:
            return self
        gains = bounce_gains(self.first_share, [choice.first_share for choice in choices])
        lamps = from_rgbe(self.lamp_terms[:, :, 1]) * gains[0]
        for choice, gain in zip(choices, gains[1:], strict=True):
            lamps += from_rgbe(choice.lamp_terms) * gain

        # Each choice adds components, which have bounced terms of their own and no others.
        bases = self.bases
        for choice in choices:
            own = choice.bases[..., Blocks.of(1, 0).responding.start :]
            wider = np.pad(bases, ((0, 0), (0, 0), (0, own.shape[2])))
            bases = np.hstack([wider, np.pad(own, ((0, 0), (0, 0), (bases.shape[2], 0)))])
        layers: list[Transfer | Choice] = [self, *choices]
        responses = [each.responses * g[:, None] for each, g in zip(layers, gains, strict=True)]
        return replace(
            self,
            weights=np.hstack([each.weights for each in layers]),
            bases=bases,
            responses=np.concatenate(responses, dtype=np.float32),
            lamp_terms=np.stack([self.lamp_terms[:, :, 0], to_rgbe(lamps)], axis=2),
            materials=merged_materials(self.materials, choices),
            shader_tables=merged_tables(self.shader_tables, [c.shader_tables for c in choices]),
            choices=[],
        )

    def cluster_bases(self) -> ClusterBases:
        arrays = self.bases, self.direct_tints, self.responses
        return ClusterBases(self.bands, *(np.asarray(array).astype(np.float32) for array in arrays))
