"""Which materials the file makes glass, as opposed to cut-outs and decals."""

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.pipeline.tracing.sampling import spread_by_area
from cavebake.shading.material import Material, Texture

_SAMPLES = 512
_OPAQUE = 0.95  # an opacity that is not yet glass
_CLEAR = 0.1  # nor is this transmission
_ABSENT = 0.02  # a texture's opacity around a decal or a leaf


def glass_names(mesh: Mesh) -> list[str]:
    """The materials that let light through over most of their area, not counting where they are
    cut away. Where one has no name, its parts stand for it."""
    names = []
    for number, material in enumerate(mesh.materials):
        if _glassy_share(mesh, number) > 0.5:
            parts = np.unique(mesh.face_part[mesh.face_material == number])
            names += [material.name] if material.name else [mesh.parts[part] for part in parts]
    return list(dict.fromkeys(names))


def _glassy_share(mesh: Mesh, number: int) -> float:
    material = mesh.materials[number]
    if material.cutoff or not material.is_see_through:
        return 0.0
    faces = np.flatnonzero(mesh.face_material == number)
    if not len(faces):
        return 0.0
    corners, weights = _spread_over(mesh, faces)
    opacity = _values(mesh, material, "opacity", corners, weights)
    transmission = _values(mesh, material, "transmission", corners, weights)
    is_there = (opacity > _ABSENT) | ("opacity" not in material.maps)
    return float(np.mean(is_there & ((opacity < _OPAQUE) | (transmission > _CLEAR))))


def _spread_over(mesh: Mesh, faces: Array) -> tuple[Array, Array]:
    """Corners and weights of points spread by area, since glass may use a patch of an atlas."""
    areas = lengths(area_normals(mesh.positions, mesh.faces[faces]))
    chosen, weights = spread_by_area(areas, _SAMPLES)
    return mesh.corners[faces[chosen]], weights


def _values(mesh: Mesh, material: Material, slot: str, corners: Array, weights: Array) -> Array:
    factor: float = getattr(material, slot)
    if slot not in material.maps:
        return np.full(len(corners), factor)
    texture = mesh.textures[material.maps[slot]]
    uvs = (mesh.second_uvs if texture.uv_set else mesh.uvs)[corners]
    return factor * _nearest_texels(texture, np.einsum("nk,nkc->nc", weights, uvs)) / 255


def _nearest_texels(texture: Texture, uvs: Array) -> Array:
    height, width, _ = texture.pixels.shape
    transform = np.reshape(texture.transform, (2, 3))
    u, v = (uvs @ transform[:, :2].T + transform[:, 2]).T
    return texture.pixels[_texel(v, height, texture.wrap_v), _texel(u, width, texture.wrap_u), 0]


def _texel(places: Array, size: int, wrap: str) -> Array:
    if wrap == "repeat":
        places = places % 1
    elif wrap == "mirror":
        places = 1 - abs(places % 2 - 1)
    return np.clip(places * size, 0, size - 1).astype(int)
