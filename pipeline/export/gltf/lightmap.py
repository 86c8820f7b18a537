"""A scene in its own materials with a second set of UVs, and a lightmap on those for each light."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.export.gltf.atlas import atlas_of
from cavebake.pipeline.export.gltf.baked import ExportedScene, RelitScene, SidePoints
from cavebake.pipeline.export.gltf.materials import UV_SETS, lit_material
from cavebake.pipeline.importers.meshes.gltf.data import GltfData
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.shading.lamps import NO_GROUP
from cavebake.shading.material import Material
from cavebake.threads import spans

_ROWS_AT_ONCE = 256
_EDGE = 1.3  # between neighbouring texels: a shadow's edge, where one sample would leave steps
_WITHIN_A_TEXEL = [((n + 0.5) / 8, (3 * n % 8 + 0.5) / 8) for n in range(8)]
_CORNERS = np.eye(3, 2, -1)  # the weights at a face's corners
_WINDINGS = np.array([[0, 1, 2], [2, 1, 0]])  # of a front and of a back
# Of a face: near its corners, near its edges' middles, and its own middle.
_SAMPLES = (
    np.array([[1, 1], [18, 1], [1, 18], [9.5, 1], [1, 9.5], [9.5, 9.5], [20 / 3, 20 / 3]]) / 20
)


class _Primitive(NamedTuple):
    """The sides of one material."""

    material: Material
    sides: Array  # (N,)
    corner_order: Array  # (N, 3): a back is wound the other way


def lightmapped_glb(scene: ExportedScene, size: int) -> bytes:
    transfer = scene.transfer
    glb = scene.new_file()
    atlas = atlas_of(scene, size)
    for primitive in _primitives(scene):
        material = primitive.material
        emission = np.array(material.emission)
        if material.falloff and material.lamp_group != NO_GROUP:  # a panel's, kept over its mean
            emission = emission * transfer.lamps.tints[material.lamp_group]
        faces, attributes = _indexed(scene, primitive, atlas)
        values = lit_material(glb, material, transfer.textures, emission)
        glb.add_primitive(values, faces, attributes)
    for name, tint, corners in scene.kinds_of_glass():
        glass = Material(name, tint.tolist(), roughness=0, specular=1, transmission=1)
        values = lit_material(glb, glass, [], np.zeros(3)) | {"doubleSided": True}
        glb.add_primitive(values, np.arange(len(corners)), {"POSITION": corners})
    return glb.finish()


def lightmap(scene: ExportedScene, lit: RelitScene, glb: Path, size: int) -> bytes:
    """A Radiance picture: the cd/m2 that a white surface would send out."""
    texels = _Texels(lit, _atlas_in(glb, scene) * size, size)
    texels.cover_small_faces()
    texels.sample_centres()
    nearest = distance_transform_edt(~texels.is_known, return_distances=False, return_indices=True)
    if lit.has_sun:
        texels.smooth_edges(texels.light[*nearest].sum(axis=2))
    dilated = texels.light[*nearest]
    return cv2.imencode(".hdr", dilated[..., ::-1])[1].tobytes()


class _Texels:
    """A lightmap as it is filled in."""

    def __init__(self, lit: RelitScene, triangles: Array, size: int) -> None:
        """`triangles` (2 F, 3, 2) has each side's corners, in texels."""
        self._lit = lit
        self._triangles = triangles
        self._bvh = Bvh.of_triangles(np.pad(triangles, ((0, 0), (0, 0), (0, 1))))
        self.light = np.zeros((size, size, 3), np.float32)
        self.is_known = np.zeros((size, size), bool)

    def cover_small_faces(self) -> None:
        """And the parts of others that hold no texel's centre."""
        triangles = self._triangles
        sides = np.arange(len(triangles))
        for weights in _SAMPLES:
            x, y = (triangles[:, 0] + weights @ (triangles[:, 1:] - triangles[:, :1])).astype(int).T
            points = SidePoints(sides, np.tile(weights, (len(sides), 1)))
            self.light[y, x] = self._lit.white_at(points)
            self.is_known[y, x] = True

    def sample_centres(self) -> None:
        size = len(self.light)
        for rows in spans(size, _ROWS_AT_ONCE):
            y, x = np.mgrid[rows, :size].reshape(2, -1)
            is_hit, light = self._sample(x + 0.5, y + 0.5)
            self.light[y[is_hit], x[is_hit]] = light
            self.is_known[y[is_hit], x[is_hit]] = True

    def smooth_edges(self, grey: Array) -> None:
        """With more samples, where this picture of it has a step."""
        around = np.ones((3, 3))
        is_edge = cv2.dilate(grey, around) > _EDGE * cv2.erode(grey, around)
        y, x = np.nonzero(self.is_known & is_edge)
        totals = self.light[y, x]
        counts = np.ones((len(y), 1))
        for across, down in _WITHIN_A_TEXEL:
            is_hit, light = self._sample(x + across, y + down)
            totals[is_hit] += light
            counts[is_hit] += 1
        self.light[y, x] = totals / counts

    def _sample(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Which of these places lie on a side, and the light of those."""
        starts = np.column_stack([x, y, np.ones(len(x))])
        sides = self._bvh.cast(starts, np.broadcast_to([0, 0, -1], starts.shape))[0]
        is_hit = sides != MISS
        weights = _barycentric(self._triangles[sides[is_hit]], starts[is_hit, :2])
        return is_hit, self._lit.white_at(SidePoints(sides[is_hit], weights))


def _barycentric(triangles: Array, points: Array) -> Array:
    """The weights of corners 1 and 2, in the plane, by Cramer's rule."""
    a, c, b, d = (triangles[:, 1:] - triangles[:, :1]).reshape(-1, 4).T
    s, t = (points - triangles[:, 0]).T
    determinants = np.where(a * d == b * c, np.inf, a * d - b * c)
    weights = np.column_stack([d * s - b * t, a * t - c * s]) / determinants[:, None]
    return np.asarray(weights).clip(0, 1)


def _indexed(
    scene: ExportedScene, primitive: _Primitive, atlas: Array
) -> tuple[Array, dict[str, Array]]:
    """Its faces and attributes. Corners are one vertex where their side and their UVs agree too."""
    transfer = scene.transfer
    material, sides, order = primitive
    vertices = np.take_along_axis(scene.surface.faces[sides >> 1], order, 1).ravel()
    uvs = np.take_along_axis(atlas[sides], order[..., None], 1).reshape(-1, 2)
    keys = np.column_stack([2 * vertices + (sides & 1).repeat(3), uvs.view(np.int32)])
    _, first, faces = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    used = vertices[first]
    points = SidePoints(sides[first // 3], _CORNERS[order.ravel()[first]])
    attributes = {
        "POSITION": transfer.positions[used],
        "NORMAL": scene.normals_at(points),
        "TEXCOORD_0": transfer.uvs[used] if len(transfer.uvs) else np.zeros((len(used), 2)),
        "TEXCOORD_1": uvs[first],
    }
    if any(transfer.textures[number].uv_set for number in material.textures.values()):
        attributes[f"TEXCOORD_{UV_SETS[1]}"] = transfer.second_uvs[used]
    if len(transfer.colours) or material.has_vertex_alpha:
        attributes["COLOR_0"] = scene.vertex_colours(points)
    if len(transfer.tangents) and transfer.tangents[used].any(axis=1).all():
        tangents = transfer.tangents[used].astype(np.float32) * points.signs
        handedness = np.where(tangents[:, 3:] < 0, -1, 1)
        attributes["TANGENT"] = np.hstack([unit(tangents[:, :3]), handedness])
    return faces, attributes


def _primitives(scene: ExportedScene) -> Iterator[_Primitive]:
    side_materials = scene.surface.material.repeat(2)
    for number in np.unique(side_materials):
        sides = np.flatnonzero(side_materials == number)
        yield _Primitive(scene.transfer.materials[number], sides, _WINDINGS[sides & 1])


def _atlas_in(glb: Path, scene: ExportedScene) -> Array:
    """As `atlas_of` gave it, so that a new light needs no new atlas."""
    data = GltfData(glb)
    atlas = np.empty((2 * len(scene.surface.faces), 3, 2))
    written = data.json["meshes"][0]["primitives"]  # ends with the glass
    for entry, primitive in zip(written, _primitives(scene), strict=False):
        uvs = data.accessor(entry["attributes"]["TEXCOORD_1"])
        faces = data.accessor(entry["indices"]).reshape(-1, 3)
        atlas[primitive.sides[:, None], primitive.corner_order] = uvs[faces]
    return atlas
