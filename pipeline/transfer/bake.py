"""Diffuse precomputed radiance transfer with a window mask (Sloan, Kautz and Snyder 2002;
Dmitriev et al. 2004, section 4.1)."""

from dataclasses import replace

import numpy as np

from cavebake.artifacts.formats import Material, Mesh, Transfer
from cavebake.errors import UserError
from cavebake.geometry import Array

from ..mesh.measure import typical_size
from .albedo import vector_albedo
from .bounce import interreflect
from .drawable import make_drawable
from .plan import make_plan
from .quality import LARGEST_CRACK, Quality, Settings
from .refine import by_angle, refine
from .sides import HIDDEN, survey
from .surface import Stage, Surface, opaque_surface
from .trace import Glazing, trace
from .walks import look_around

_EXTERIOR_COARSENESS = 3.0  # longer edges will do where the eye never looks
_HIDDEN_COARSENESS = 3.0  # the cell that hidden sides share, in edge lengths


def bake_transfer(mesh: Mesh, settings: Settings) -> Transfer:
    if mesh.face_window.all():
        raise UserError("`windows` names every face, so nothing is left to light. Name the glass.")
    if settings.albedo is not None:
        mesh = _repainted(mesh, settings.albedo)
    low, high = mesh.positions.min(axis=0), mesh.positions.max(axis=0)
    eye = None if settings.eye is None else mesh.scene_from_file @ settings.eye
    origin = (low + high) / 2 if eye is None else np.clip(eye, low, high)
    bounds, eye = np.array([low, high]) - origin, None if eye is None else eye - origin
    windows = (mesh.positions[mesh.faces[mesh.face_window]] - origin).astype(np.float32)

    stage = Stage(opaque_surface(mesh, origin), windows)
    distance, notes = _viewing_distance(stage, eye, settings.window_mask)
    stage = Stage(_refined(stage, bounds, eye, distance, settings.quality), windows)
    surface = stage.surface
    sides = survey(stage, bounds, eye, distance, settings.quality.walks)
    cell = _HIDDEN_COARSENESS * np.radians(settings.quality.edge_degrees) * distance
    plan = make_plan(surface, sides, cell, settings.quality)

    glazing = Glazing(settings.window_transmittance, settings.window_mask)
    traced = trace(stage, plan, glazing, settings.bands)
    albedo = vector_albedo(surface, plan.vectors, mesh.materials, mesh.textures)
    importance = np.bincount(plan.vectors.ravel(), np.repeat(sides.importance, 3))
    bounced, bounces = interreflect(
        plan, traced, surface.side_areas, albedo, importance, glazing.transmittance
    )

    textured = np.array([material.texture >= 0 for material in mesh.materials])
    return Transfer(
        vectors=np.dstack([*bounced.astype(np.float16).swapaxes(0, 1), traced.direct.astype("f2")]),
        **make_drawable(surface, plan.vectors, textured)._asdict(),
        materials=mesh.materials,
        textures=mesh.textures,
        windows=windows,
        window_transmittance=glazing.transmittance,
        origin=origin,
        bounds=bounds,
        scene_from_file=mesh.scene_from_file,
        rays=traced.hits.size,
        bounces=bounces,
        notes=notes,
    )


def _repainted(mesh: Mesh, albedo: tuple[float, float, float]) -> Mesh:
    return replace(
        mesh,
        materials=[Material("albedo", list(albedo))],
        textures=[],
        colours=np.ones_like(mesh.colours),
        face_material=np.zeros_like(mesh.face_material),
    )


def _viewing_distance(stage: Stage, eye: Array | None, masked: bool) -> tuple[float, list[str]]:
    """How far away the scene typically is seen from; and any doubt about the eye."""
    if eye is None:
        return typical_size(stage.surface.positions) / 3, []
    outlook = look_around(stage, eye)
    if masked and outlook.unglazed_sky > LARGEST_CRACK:
        return outlook.distance, [
            f"In {outlook.unglazed_sky:.0%} of directions the eye sees the sky through no window, "
            "and the window mask shuts that light out. If the eye should be inside, check `eye` "
            "(it is in the mesh file's own coordinates); if the model is open, set "
            "window_mask = false."
        ]
    return outlook.distance, []


def _refined(
    stage: Stage, bounds: Array, eye: Array | None, distance: float, quality: Quality
) -> Surface:
    sides = survey(stage, bounds, eye, distance, quality.walks // 4)
    allowance = np.where(sides.near_eye, 1, _EXTERIOR_COARSENESS)
    allowance = np.where(sides.region == HIDDEN, np.inf, allowance).reshape(-1, 2).min(axis=1)
    focus = np.median(stage.surface.positions, axis=0) if eye is None else eye
    longest = by_angle(focus, distance, quality.edge_degrees)
    return refine(stage.surface, allowance, longest, quality.new_faces)
