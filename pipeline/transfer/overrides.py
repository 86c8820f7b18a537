"""What the project file changes in a cleaned mesh, and what is left without any finish or lamp."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.lamps.fittings import with_stand_in
from cavebake.pipeline.mesh.finishes import (
    named_pieces,
    piece_materials,
    refinished,
    with_changed,
    without_unused_textures,
)
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.glazing import Glazing
from cavebake.shading.material import Material

_OPAQUE = Material("", [0.0, 0.0, 0.0])


@dataclass(frozen=True)
class Bare:
    """All that the layout and the rays may depend on."""

    mesh: Mesh  # whose materials tell only what is see-through
    glazing: Glazing
    bounds: Array  # of the bulk of the model
    settings: Settings

    @classmethod
    def of(cls, mesh: Mesh, glazing: Glazing, bounds: Array, settings: Settings) -> "Bare":
        """`mesh` has its overrides."""
        of_pieces = piece_materials(mesh)
        of_pieces[mesh.face_piece[mesh.face_window]] = -1
        clear = [*map(as_rays_pass, mesh.materials), _OPAQUE]
        distinct = {repr(clear[n]): clear[n] for n in dict.fromkeys([-1, *of_pieces.tolist()])}
        places = {key: place for place, key in enumerate(distinct)}
        numbers = np.array([places.get(repr(material), 0) for material in clear], np.int32)
        face_material = numbers[of_pieces][mesh.face_piece]
        mesh = replace(mesh, materials=[*distinct.values()], face_material=face_material)
        mesh = replace(without_unused_textures(mesh), lamps=[], notes=[], cameras=[], variants={})
        places_only = Settings(
            settings.quality,
            settings.bands,
            settings.seats,
            settings.walkable,
            settings.walks_everywhere,
            settings.window_mask,
        )
        return cls(mesh, glazing, bounds, places_only)


def as_rays_pass(material: Material) -> Material:
    """Only light that goes through the material itself is tinted, and dimmed by its gloss."""
    if not material.is_see_through:
        return _OPAQUE
    if material.transmission or material.keeps_gloss:
        return replace(without_glow(material), name="", emission_texture=-1)
    return replace(
        _OPAQUE,
        maps={slot: number for slot, number in material.maps.items() if slot == "opacity"},
        opacity=material.opacity,
        cutoff=material.cutoff,
        has_vertex_alpha=material.has_vertex_alpha,
    )


def without_glow(material: Material) -> Material:
    return replace(material, emission=[0.0, 0.0, 0.0], lamp_group=-1)


def with_overrides(mesh: Mesh, settings: Settings) -> Mesh:
    """`mesh` has its finishes."""
    mesh = without_unused_textures(_with_albedo_and_emission(mesh, settings))
    return reduce(with_stand_in, settings.panels, mesh)


def with_materials(mesh: Mesh, settings: Settings) -> Mesh:
    return _with_albedo_and_emission(refinished(mesh, settings.finishes), settings)


def _with_albedo_and_emission(mesh: Mesh, settings: Settings) -> Mesh:
    if settings.albedo is not None:
        materials = [Material(material.name, [*settings.albedo]) for material in mesh.materials]
        white = np.broadcast_to(np.float16(1), mesh.colours.shape)
        unused = {name: getattr(mesh, name)[:0] for name in ("second_uvs", "alphas", "tangents")}
        mesh = replace(mesh, materials=materials, textures=[], colours=white, **unused)
    for pattern, nits in settings.emission:
        mesh = with_changed(mesh, named_pieces(mesh, pattern), partial(replace, emission=[*nits]))
    return mesh
