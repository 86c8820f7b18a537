"""What rays see of a baked scene, without OpenGL."""

import numpy as np

from cavebake.artifacts.formats import Transfer
from cavebake.kernels.embree import MISS, Bvh
from cavebake.maths.geometry import Array, dots
from cavebake.shading.relight import Lighting, cluster_colours
from cavebake.shading.textures import texels


def radiance_along(
    transfer: Transfer, lighting: Lighting, origins: Array, directions: Array
) -> Array:
    """(N, 3) cd/m2 without direct sun; 0 for the sky. The rays are in the cleaned mesh's frame."""
    origins, radiance = origins - transfer.origin, np.zeros(directions.shape)
    faces, distances = Bvh(transfer.positions, transfer.faces).cast(origins, directions)
    met = faces != MISS
    faces, corners = faces[met], transfer.faces[faces[met]]
    points = origins[met] + directions[met] * distances[met, None]
    a, b, c = (transfer.positions[corners[:, n]] - points for n in range(3))
    areas = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], axis=1)
    front = areas.sum(axis=1)
    weights = np.maximum(dots(areas, front[:, None]), 0) + 1e-60
    weights /= weights.sum(axis=1, keepdims=True)

    vectors = transfer.sides[corners, (dots(front, directions[met]) > 0).astype(int)[:, None]]
    light = np.einsum("nk,nkc->nc", weights, _white_radiance(transfer, lighting)[vectors])
    albedo, emission = _paint(transfer, faces, corners, weights)
    radiance[met] = emission + albedo * light
    return radiance


def _white_radiance(transfer: Transfer, lighting: Lighting) -> Array:
    arrays = transfer.direct_tints, transfer.responses, transfer.glow
    colours = cluster_colours(transfer.bases.astype(np.float32), *arrays, lighting)
    ends = np.searchsorted(transfer.clusters, np.arange(1, len(colours)))
    parts = zip(np.split(transfer.weights, ends), colours, strict=True)
    return np.maximum(np.concatenate([w.astype(np.float32) @ c for w, c in parts]), 0)


def _paint(transfer: Transfer, faces: Array, corners: Array, weights: Array) -> tuple[Array, Array]:
    materials = transfer.materials
    numbers = (np.searchsorted(transfer.material_starts, faces, "right") - 1) % len(materials)
    albedo, emission = np.array([(m.colour, m.emission) for m in materials])[numbers].swapaxes(0, 1)
    if len(transfer.colours):
        albedo *= np.einsum("nk,nkc->nc", weights, transfer.colours[corners])
    for number, material in enumerate(materials):
        for values, texture in ((albedo, material.texture), (emission, material.emission_texture)):
            if texture >= 0:
                own = numbers == number
                uvs = np.einsum("nk,nkc->nc", weights[own], transfer.uvs[corners[own]])
                values[own] *= texels(transfer.textures[texture], uvs)
    return albedo, emission
