"""A scene in its own materials with a second set of UVs, and a lightmap on those for each light."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.export.gltf.atlas import atlas_of
from cavebake.pipeline.export.gltf.baked import ExportedScene, LitScene, SidePoints
from cavebake.pipeline.export.gltf.materials import UV_SETS, lit_material
from cavebake.pipeline.importers.meshes.gltf.data import GltfData
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.shading.material import Material
from cavebake.threads import spans

_ROWS_AT_ONCE = 256
_EDGE = 1.3  # between neighbouring texels: a shadow's edge, where one sample would leave steps
_WITHIN_A_TEXEL = [((n + 0.5) / 8, (3 * n % 8 + 0.5) / 8) for n in range(8)]
_CORNERS = np.eye(3, 2, -1)
# Of a face: near its corners, near its edges' middles, and its own middle.
_SAMPLES = (
    np.array([[1, 1], [18, 1], [1, 18], [9.5, 1], [1, 9.5], [9.5, 9.5], [20 / 3, 20 / 3]]) / 20
)


def lightmapped_glb(scene: ExportedScene, size: int) -> bytes:
    transfer, glb, atlas = scene.transfer, scene.new_file(), atlas_of(scene, size)
    for material, sides, order in _primitives(scene):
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
        if len(transfer.tangents) and (tangents := transfer.tangents[used]).any(axis=1).all():
            turned = tangents.astype(np.float32) * (1 - 2 * (points.sides[:, None] & 1))
            attributes["TANGENT"] = np.hstack(
                [unit(turned[:, :3]), np.where(turned[:, 3:] < 0, -1, 1)]
            )
        emission = np.array(material.emission)
        if material.falloff:  # a panel's picture, which is kept over its mean
            emission = emission * transfer.lamps.tints[material.lamp_group]
        glb.add_primitive(
            lit_material(glb, material, transfer.textures, emission), faces, attributes
        )
    for name, tint, corners in scene.kinds_of_glass():
        glass = Material(name, tint.tolist(), roughness=0, specular=1, transmission=1)
        values = lit_material(glb, glass, [], np.zeros(3)) | {"doubleSided": True}
        glb.add_primitive(values, np.arange(len(corners)), {"POSITION": corners})
    return glb.finish()


def lightmap(scene: ExportedScene, lit: LitScene, glb: Path, size: int) -> bytes:
    """A Radiance picture: the cd/m2 that a white surface would send out."""
    texels = _atlas_in(glb, scene) * size
    picture, is_known = np.zeros((size, size, 3), np.float32), np.zeros((size, size), bool)
    sides = np.arange(len(texels))
    for weights in _SAMPLES:  # for the faces, and the parts of them, that hold no texel's middle
        x, y = (texels[:, 0] + weights @ (texels[:, 1:] - texels[:, :1])).astype(int).T
        picture[y, x] = lit.white_at(SidePoints(sides, np.tile(weights, (len(sides), 1))))
        is_known[y, x] = True
    flat = Bvh.of_triangles(np.pad(texels, ((0, 0), (0, 0), (0, 1))))

    def sample(y: Array, x: Array, within: tuple[float, float]) -> tuple[Array, Array]:
        """Which of these texels lie on a face there, and their light."""
        starts = np.column_stack([x + within[0], y + within[1], np.ones(len(x))])
        sides = flat.cast(starts, np.broadcast_to([0, 0, -1], starts.shape))[0]
        sides = sides[is_hit := sides != MISS]
        return is_hit, lit.white_at(SidePoints(sides, _weights(texels[sides], starts[is_hit, :2])))

    for rows in spans(size, _ROWS_AT_ONCE):
        y, x = np.mgrid[rows, :size].reshape(2, -1)
        is_hit, light = sample(y, x, (0.5, 0.5))
        picture[y[is_hit], x[is_hit]], is_known[y[is_hit], x[is_hit]] = light, True
    nearest = distance_transform_edt(~is_known, return_distances=False, return_indices=True)
    grey, around = picture[*nearest].sum(axis=2), np.ones((3, 3))
    y, x = np.nonzero(is_known & (cv2.dilate(grey, around) > _EDGE * cv2.erode(grey, around)))
    totals, counts = picture[y, x], np.ones((len(y), 1))
    for within in _WITHIN_A_TEXEL * lit.has_sun:
        is_hit, light = sample(y, x, within)
        totals[is_hit] += light
        counts[is_hit] += 1
    picture[y, x] = totals / counts
    picture = picture[*nearest]
    return cv2.imencode(".hdr", picture[..., ::-1])[1].tobytes()


def _weights(triangles: Array, points: Array) -> Array:
    """Of corners 1 and 2, in the plane."""
    a, c, b, d = (triangles[:, 1:] - triangles[:, :1]).reshape(-1, 4).T
    (s, t), areas = (points - triangles[:, 0]).T, np.where(a * d == b * c, np.inf, a * d - b * c)
    return np.asarray(np.column_stack([d * s - b * t, a * t - c * s]) / areas[:, None]).clip(0, 1)


def _primitives(scene: ExportedScene) -> Iterator[tuple[Material, Array, Array]]:
    """Each material's sides, and the order of their corners: a back is wound the other way."""
    owners = scene.surface.material.repeat(2)
    for number in np.unique(owners):
        sides = np.flatnonzero(owners == number)
        yield scene.transfer.materials[number], sides, np.array([[0, 1, 2], [2, 1, 0]])[sides & 1]


def _atlas_in(glb: Path, scene: ExportedScene) -> Array:
    """As `atlas_of` gave it, so that a new light needs no new atlas."""
    data, atlas = GltfData(glb), np.empty((2 * len(scene.surface.faces), 3, 2))
    for primitive, (_, sides, order) in zip(
        data.json["meshes"][0]["primitives"], _primitives(scene), strict=False
    ):
        uvs = data.accessor(primitive["attributes"]["TEXCOORD_1"])
        atlas[sides[:, None], order] = uvs[data.accessor(primitive["indices"]).reshape(-1, 3)]
    return atlas
