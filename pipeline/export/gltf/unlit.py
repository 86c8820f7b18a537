"""A scene under one light, as any viewer shows it: the light is in the colours of its vertices."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array
from cavebake.pipeline.export.gltf.baked import ExportedScene, RelitScene, SidePoints
from cavebake.pipeline.export.gltf.unlit_material import UNLIT, UnlitMaterial
from cavebake.pipeline.export.gltf.writer import Glb
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer.meshing.remesh import remesh

_SHADOW_PROBES = 1 << 18  # from the eyes, and as many all over the scene
_MOST_NEW_FACES = 400_000
_INSET = 0.02  # of a face: its very corner may lie in a wall
_METERED = 1 << 16  # rays
_UNCLIPPED = 99.5  # the per cent of them that stay below white
_NEIGHBOURS = 5  # a lit probe lies at a shadow's edge if a shaded one is among so many
_FINEST = 0.7  # of the probes' spacing: the shortest edge of a face there
_GRADING = 1.5  # an edge's length, over its distance from the shadow's edge


def unlit_glb(scene: ExportedScene, lit: RelitScene, exposure: float) -> bytes:
    """`exposure` is in stops, from a white that leaves nearly all of the view below it."""
    transfer = scene.transfer
    positions, points, faces = _vertices(scene, lit)
    vertices = _LitPoints.of(scene, lit, points)
    seen = _LitPoints.of(scene, lit, scene.seen(_METERED))
    materials = {}
    for number in np.unique(vertices.materials).tolist():
        some = seen if number in seen.materials else vertices
        light = some.light[some.materials == number]
        materials[number] = UnlitMaterial(transfer.materials[number], transfer.textures, lit, light)

    white = _metered_white(seen.colours(materials)) / 2**exposure
    colours = np.hstack([vertices.colours(materials) / white, vertices.tints[:, 3:]])
    codes = np.rint(65535 * colours.clip(0, 1)).astype(np.uint16)
    face_materials = vertices.materials[faces[:, 0]]
    glb = scene.new_file()
    for number, material in materials.items():
        used, indices = np.unique(faces[face_materials == number], return_inverse=True)
        attributes = {"POSITION": positions[used], "COLOR_0": codes[used]}
        if material.like:
            uvs = transfer.second_uvs if material.like.uv_set else transfer.uvs
            attributes["TEXCOORD_0"] = scene.interpolated(uvs, points.take(used))
        glb.add_primitive(material.material(glb), indices, attributes)
    _add_glass(glb, scene)
    return glb.finish(nits_per_unit=white)


class _LitPoints(NamedTuple):
    materials: Array  # (N,)
    light: Array  # (N, 3) cd/m2 of a white surface
    tints: Array  # (N, 4): the model's own vertex colours

    @classmethod
    def of(cls, scene: ExportedScene, lit: RelitScene, points: SidePoints) -> "_LitPoints":
        materials = scene.surface.material[points.faces]
        return cls(materials, lit.white_at(points), scene.vertex_colours(points))

    def colours(self, materials: Mapping[int, UnlitMaterial]) -> Array:
        """(N, 3) cd/m2, for a texel of 1."""
        colours = self.light * self.tints[:, :3]
        for number in np.unique(self.materials):
            is_its = self.materials == number
            colours[is_its] = materials[number].vertex_colours(colours[is_its])
        return np.asarray(colours)


def _metered_white(colours: Array) -> float:
    if not len(colours):
        return 1.0
    return float(np.percentile(colours.max(axis=1, initial=0), _UNCLIPPED)) or 1.0


def _add_glass(glb: Glb, scene: ExportedScene) -> None:
    """As a black shade, since an alpha passes only grey."""
    for name, tint, corners in scene.kinds_of_glass():
        stopped = 1 - float(tint.mean())
        if stopped > 0:
            shade = {"baseColorFactor": [0, 0, 0, stopped]}
            glass = {"name": name, "pbrMetallicRoughness": shade, "alphaMode": "BLEND"}
            values = glass | UNLIT | {"doubleSided": True}
            glb.add_primitive(values, np.arange(len(corners)), {"POSITION": corners})


def _vertices(scene: ExportedScene, lit: RelitScene) -> tuple[Array, SidePoints, Array]:
    """Their positions, where their light is read, and faces. Each side is a face of its own."""
    count = len(scene.surface.faces)
    # The attributes of a corner: a normal, and its weights in the face that it was cut from.
    corners = np.column_stack([[[0, 0, 1]] * 3, np.eye(3, 2, -1)]).astype(np.float32)
    attributes = np.tile(corners, (count, 1, 1))
    # In place of its material, each face has its own number, which its pieces inherit.
    surface = Surface(scene.surface.positions, scene.surface.faces, attributes, np.arange(count))
    if lit.has_sun:
        surface = _split_along_shadows(surface, scene, lit)
    # Where the light is stored once, materials may still differ.
    cut_from = surface.material
    materials = scene.surface.material[cut_from].astype(np.int64)
    keys = surface.faces.astype(np.int64) * len(scene.transfer.materials) + materials[:, None]
    _, first, indices = np.unique(keys, return_index=True, return_inverse=True)
    weights = surface.attributes[..., 3:]
    weights = weights + _INSET * (weights.mean(axis=1, keepdims=True) - weights)
    weights = weights.reshape(-1, 2)[first]
    positions = surface.positions[surface.faces.ravel()[first]]

    fronts = 2 * cut_from[first // 3]
    points = SidePoints(np.r_[fronts, fronts + 1], np.tile(weights, (2, 1)))
    front_faces = indices.reshape(-1, 3)
    back_faces = front_faces[:, ::-1] + len(first)
    return np.tile(positions, (2, 1)), points, np.vstack([front_faces, back_faces])


def _split_along_shadows(surface: Surface, scene: ExportedScene, lit: RelitScene) -> Surface:
    """As finely as probes find the edges of the sun's shadows, and so most finely near the eyes."""
    both = zip(scene.seen(_SHADOW_PROBES), scene.all_over(_SHADOW_PROBES), strict=True)
    probes = SidePoints(*map(np.concatenate, both))
    probes = probes.take(lit.faces_sun(scene.normals_at(probes)))
    places = scene.interpolated(surface.positions, probes)
    _, sunlight = lit.parts_at(probes)
    is_lit = sunlight.any(axis=1)
    if is_lit.all() or not is_lit.any():
        return surface
    in_sun = places[is_lit]
    in_shade = places[~is_lit]
    gaps, nearest = KDTree(in_shade).query(in_sun)
    spacing = KDTree(places).query(in_sun, [_NEIGHBOURS])[0][:, 0]
    is_edge = gaps <= spacing
    if not is_edge.any():
        return surface
    edges = KDTree((in_sun + in_shade[nearest])[is_edge] / 2)
    finest = _FINEST * spacing[is_edge]

    def sizes(positions: Array) -> Array:
        distances, nearest = edges.query(positions)
        return np.asarray(np.maximum(_GRADING * distances, finest[nearest]), np.float32)

    return remesh(surface, sizes, _MOST_NEW_FACES)[0]
