"""A scene under one light, as any viewer shows it: the light is in the colours of its vertices."""

import numpy as np
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array
from cavebake.pipeline.export.gltf.baked import ExportedScene, LitScene, SidePoints
from cavebake.pipeline.export.gltf.paint import UNLIT, Paint
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer.layout.refine import refine

_SHADOW_PROBES = 1 << 18  # from the eyes, and as many all over the scene
_MOST_NEW_FACES = 400_000
_INSET = 0.02  # of a face: its very corner may lie in a wall
_METERED, _UNCLIPPED = 1 << 16, 99.5  # rays; the per cent of them that stay below white


def unlit_glb(scene: ExportedScene, lit: LitScene, exposure: float) -> bytes:
    """`exposure` is in stops, from a white that leaves nearly all of the view below it."""
    transfer, glb = scene.transfer, scene.new_file()
    positions, points, faces = _vertices(scene, lit)
    owners, light = scene.surface.material[points.sides >> 1], lit.white_at(points)
    seen = scene.seen(_METERED)
    seen_owners, seen_light = scene.surface.material[seen.sides >> 1], lit.white_at(seen)
    paints = {
        n: Paint(
            transfer.materials[n],
            transfer.textures,
            lit,
            seen_light[seen_owners == n] if n in seen_owners else light[owners == n],
        )
        for n in np.unique(owners).tolist()
    }

    def colours_of(points: SidePoints, owners: Array, light: Array) -> Array:
        colours = light * scene.vertex_colours(points)[:, :3]
        for number in np.unique(owners):
            colours[owners == number] = paints[number].vertex_colours(colours[owners == number])
        return np.asarray(colours)

    brightest = colours_of(seen, seen_owners, seen_light).max(axis=1, initial=0)
    white = (float(np.percentile(brightest, _UNCLIPPED)) if len(brightest) else 0) or 1.0
    white /= 2**exposure
    alphas = scene.vertex_colours(points)[:, 3:]
    colours = np.hstack([colours_of(points, owners, light) / white, alphas])
    codes = np.rint(65535 * colours.clip(0, 1)).astype(np.uint16)
    for number, paint in paints.items():
        used, own = np.unique(faces[owners[faces[:, 0]] == number], return_inverse=True)
        attributes = {"POSITION": positions[used], "COLOR_0": codes[used]}
        if paint.like:
            uvs = transfer.second_uvs if paint.like.uv_set else transfer.uvs
            attributes["TEXCOORD_0"] = scene.interpolated(
                uvs, SidePoints(*(p[used] for p in points))
            )
        glb.add_primitive(paint.material(glb), own, attributes)
    for name, tint, corners in scene.kinds_of_glass():
        if (stopped := 1 - float(tint.mean())) > 0:
            shade = {"baseColorFactor": [0, 0, 0, stopped]}
            glass = {"name": name, "pbrMetallicRoughness": shade, "alphaMode": "BLEND"}
            values = glass | UNLIT | {"doubleSided": True}
            glb.add_primitive(values, np.arange(len(corners)), {"POSITION": corners})
    return glb.finish(nits_per_unit=white)


def _vertices(scene: ExportedScene, lit: LitScene) -> tuple[Array, SidePoints, Array]:
    """Their positions, where their light is read, and faces. Each side is a face of its own."""
    count = len(scene.surface.faces)
    # The attributes of a corner: a normal, and its weights in the face that it was cut from.
    corners = np.column_stack([[[0, 0, 1]] * 3, np.eye(3, 2, -1)]).astype(np.float32)
    attributes = np.tile(corners, (count, 1, 1))
    surface = Surface(scene.surface.positions, scene.surface.faces, attributes, np.arange(count))
    if lit.has_sun:
        surface = _split_along_shadows(surface, scene, lit)
    # Where the light is stored once, materials may still differ.
    materials = scene.surface.material[surface.material].astype(np.int64)
    keys = surface.faces.astype(np.int64) * len(scene.transfer.materials) + materials[:, None]
    _, first, faces = np.unique(keys, return_index=True, return_inverse=True)
    weights = surface.attributes[..., 3:]
    weights = weights + _INSET * (weights.mean(axis=1, keepdims=True) - weights)
    weights = weights.reshape(-1, 2)[first]
    sides, faces = 2 * surface.material[first // 3], faces.reshape(-1, 3)
    positions = surface.positions[surface.faces.ravel()[first]]
    points = SidePoints(np.r_[sides, sides + 1], np.tile(weights, (2, 1)))
    return np.tile(positions, (2, 1)), points, np.vstack([faces, faces[:, ::-1] + len(first)])


def _split_along_shadows(surface: Surface, scene: ExportedScene, lit: LitScene) -> Surface:
    """As finely as probes find the edges of the sun's shadows, and so most finely near the eyes."""
    both = zip(scene.seen(_SHADOW_PROBES), scene.all_over(_SHADOW_PROBES), strict=True)
    probes = SidePoints(*map(np.concatenate, both))
    is_facing = lit.faces_sun(scene.normals_at(probes))
    probes = SidePoints(*(part[is_facing] for part in probes))
    places = scene.interpolated(surface.positions, probes)
    is_lit = lit.parts_at(probes)[1].any(axis=1)
    if is_lit.all() or not is_lit.any():
        return surface
    gaps, nearest = KDTree(places[~is_lit]).query(places[is_lit])
    spacing = KDTree(places).query(places[is_lit], [5])[0][:, 0]
    if not (is_edge := gaps <= spacing).any():
        return surface
    edges = KDTree((places[is_lit] + places[~is_lit][nearest])[is_edge] / 2)
    finest = spacing[is_edge]

    def sizes(positions: Array) -> Array:
        distances, nearest = edges.query(positions)
        return np.asarray(np.maximum(1.5 * distances, 0.7 * finest[nearest]), np.float32)

    return refine(surface, sizes, _MOST_NEW_FACES).surface
