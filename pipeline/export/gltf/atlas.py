"""A place in a lightmap for each side of each face.

xatlas cuts the surface into charts. Each side of a chart is then scaled by how near an eye sees it,
which xatlas cannot do, and put on a shelf.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cavebake.errors import UserError
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.pipeline.export.gltf.baked import ExportedScene

_RAYS = 1 << 19
_UNSEEN = 0.3  # of the texels along a metre: an engine's user may go and look
_GAP = 2  # texels between charts, so that bilinear filtering stays within one


def atlas_of(scene: ExportedScene, size: int) -> Array:
    """(2 F, 3, 2): the UVs at each side's corners, in the order of its face's."""
    require_extra("xatlas", "lightmap", "A lightmap")
    positions, faces = scene.surface.positions, scene.surface.faces
    charts, uvs = _flattened(positions, faces)
    count = charts.max() + 1
    low, high = np.full((count, 2), np.inf), np.full((count, 2), -np.inf)
    np.minimum.at(low, charts, uvs.min(axis=1))
    np.maximum.at(high, charts, uvs.max(axis=1))
    uvs, extents = uvs - low[charts, None], high - low
    is_tall = extents[:, 1] > extents[:, 0]
    uvs[is_tall[charts]], extents[is_tall] = uvs[is_tall[charts], :, ::-1], extents[is_tall, ::-1]

    nearest = np.full(count, np.inf)
    np.minimum.at(nearest, charts, KDTree(scene.eyes).query(positions[faces].mean(axis=1))[0])
    reach = np.maximum(np.maximum(nearest, scene.transfer.viewing_distance), extents[:, 0] / 8)
    owners, density = (2 * charts[:, None] + [0, 1]).ravel(), np.repeat(_UNSEEN / reach, 2)
    density[np.unique(owners[scene.seen(_RAYS).sides])] /= _UNSEEN
    scale, places = _packed(extents.repeat(2, axis=0) * density[:, None], size)
    texels = uvs.repeat(2, axis=0) * (scale * density)[owners, None, None] + places[owners, None]
    return np.asarray((texels + 0.5) / size, np.float32)


def _flattened(positions: Array, faces: Array) -> tuple[Array, Array]:
    """Each face's chart, and its (3, 2) corners in that, in metres."""
    corners, flat = isolated(_charts, positions, faces, keep=False)
    ends = corners[:, :1].repeat(2), corners[:, 1:].ravel()
    links = sparse.coo_array((np.ones(2 * len(faces)), ends), (len(flat),) * 2)
    labels = connected_components(links, directed=False)[1]
    charts, uvs = np.unique(labels[corners[:, 0]], return_inverse=True)[1], flat[corners]
    real = np.bincount(charts, lengths(area_normals(positions, faces)))
    drawn = np.bincount(charts, abs(np.linalg.det(uvs[:, 1:] - uvs[:, :1])) / 2)
    return charts, uvs * np.sqrt(real / np.maximum(drawn, 1e-30))[charts, None, None]


def _packed(extents: Array, size: int) -> tuple[float, Array]:
    """The largest scale at which they fit, and each one's corner."""
    if (places := _on_shelves(0 * extents, size)) is None:
        raise UserError(
            f"The scene's {len(extents):,} pieces do not fit a lightmap of {size} x {size}. "
            "Raise lightmap_size, or `exclude` hidden parts."
        )
    low, high = 0.0, size / max(np.sqrt(extents.prod(axis=1).sum()), extents.max(), 1e-30)
    for _ in range(12):
        found = _on_shelves(extents * (middle := (low + high) / 2), size)
        low, high, places = (low, middle, places) if found is None else (middle, high, found)
    return low, places


def _on_shelves(extents: Array, size: int) -> Array | None:
    boxes = np.ceil(extents).astype(int) + 1 + _GAP
    order = np.argsort(-boxes[:, 1], kind="stable")
    ends, places = np.cumsum(boxes[order, 0]), np.zeros(extents.shape)
    first = top = 0
    while first < len(order):
        left = ends[first] - boxes[order[first], 0]
        if (stop := ends.searchsorted(left + size, "right")) == first:
            return None
        shelf = order[first:stop]
        places[shelf, 0], places[shelf, 1] = ends[first:stop] - boxes[shelf, 0] - left, top
        if (top := top + boxes[order[first], 1]) > size:
            return None
        first = int(stop)
    return places + _GAP // 2


def _charts(positions: Array, faces: Array) -> tuple[Array, Array]:
    """In the child: each face's corners among new vertices, and their UVs."""
    import xatlas

    atlas, packing = xatlas.Atlas(), xatlas.PackOptions()
    # In millimetres, since it skips faces under a fixed area.
    atlas.add_mesh(positions * np.float32(1000), faces.astype(np.uint32))
    packing.resolution, packing.bilinear = 512, False
    atlas.generate(xatlas.ChartOptions(), packing)
    _, corners, uvs = atlas[0]
    return corners.astype(np.int64), uvs * [atlas.width, atlas.height]
