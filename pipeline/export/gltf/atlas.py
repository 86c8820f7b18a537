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
_WIDEST = 8  # times its distance: a wider chart, such as the ground, counts as farther away
_BISECTIONS = 12


def atlas_of(scene: ExportedScene, size: int) -> Array:
    """(2 F, 3, 2): the UVs at each side's corners, in the order of its face's."""
    require_extra("xatlas", "lightmap", "A lightmap")
    charts, uvs = _flattened(scene.surface.positions, scene.surface.faces)
    uvs, extents = _laid_flat(charts, uvs)
    # A tile is one side of a chart.
    tiles = (2 * charts[:, None] + [0, 1]).ravel()
    density = _densities(scene, charts, tiles, extents)
    scale, places = _packed(extents.repeat(2, axis=0) * density[:, None], size)
    texels = uvs.repeat(2, axis=0) * (scale * density)[tiles, None, None] + places[tiles, None]
    return np.asarray((texels + 0.5) / size, np.float32)


def _flattened(positions: Array, faces: Array) -> tuple[Array, Array]:
    """Each face's chart, and its (3, 2) corners in that, in metres."""
    corners, flat = isolated(_charts, positions, faces, keep=False)
    ends = corners[:, :1].repeat(2), corners[:, 1:].ravel()
    links = sparse.coo_array((np.ones(2 * len(faces)), ends), (len(flat), len(flat)))
    _, labels = connected_components(links, directed=False)
    _, charts = np.unique(labels[corners[:, 0]], return_inverse=True)
    uvs = flat[corners]
    true_areas = np.bincount(charts, lengths(area_normals(positions, faces)))
    flat_areas = np.bincount(charts, abs(np.linalg.det(uvs[:, 1:] - uvs[:, :1])) / 2)
    return charts, uvs * np.sqrt(true_areas / np.maximum(flat_areas, 1e-30))[charts, None, None]


def _laid_flat(charts: Array, uvs: Array) -> tuple[Array, Array]:
    """The UVs with each chart at the origin and wider than high; and each chart's size."""
    low = np.full((charts.max() + 1, 2), np.inf)
    high = -low
    np.minimum.at(low, charts, uvs.min(axis=1))
    np.maximum.at(high, charts, uvs.max(axis=1))
    uvs = uvs - low[charts, None]
    extents = high - low
    is_tall = extents[:, 1] > extents[:, 0]
    uvs[is_tall[charts]] = uvs[is_tall[charts], :, ::-1]
    extents[is_tall] = extents[is_tall, ::-1]
    return uvs, extents


def _densities(scene: ExportedScene, charts: Array, tiles: Array, extents: Array) -> Array:
    """Each tile's texels to a metre, up to a common factor."""
    centres = scene.surface.positions[scene.surface.faces].mean(axis=1)
    nearest = np.full(len(extents), np.inf)
    np.minimum.at(nearest, charts, KDTree(scene.eyes).query(centres)[0])
    distance = np.maximum(nearest, scene.transfer.viewing_distance)
    distance = np.maximum(distance, extents[:, 0] / _WIDEST)
    density = np.repeat(_UNSEEN / distance, 2)
    density[np.unique(tiles[scene.seen(_RAYS).sides])] /= _UNSEEN
    return density


def _packed(extents: Array, size: int) -> tuple[float, Array]:
    """The largest scale at which they fit, found by bisection, and each one's corner."""
    places = _on_shelves(0 * extents, size)
    if places is None:
        raise UserError(
            f"The scene's {len(extents):,} pieces do not fit a lightmap of {size} x {size}. "
            "Raise lightmap_size, or `exclude` hidden parts."
        )
    low = 0.0
    high = size / max(np.sqrt(extents.prod(axis=1).sum()), extents.max(), 1e-30)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        found = _on_shelves(extents * middle, size)
        if found is None:
            high = middle
        else:
            low = middle
            places = found
    return low, places


def _on_shelves(extents: Array, size: int) -> Array | None:
    """Shelf packing, from the highest down. None if they do not fit."""
    boxes = np.ceil(extents).astype(int) + 1 + _GAP
    order = np.argsort(-boxes[:, 1], kind="stable")
    widths, heights = boxes[order].T
    rights = np.cumsum(widths)  # if all stood in one row
    lefts = rights - widths
    places = np.zeros(extents.shape)
    first = top = 0
    while first < len(order):
        stop = int(rights.searchsorted(lefts[first] + size, "right"))
        if stop == first or top + heights[first] > size:
            return None
        places[order[first:stop], 0] = lefts[first:stop] - lefts[first]
        places[order[first:stop], 1] = top
        top += heights[first]
        first = stop
    return places + _GAP // 2


def _charts(positions: Array, faces: Array) -> tuple[Array, Array]:
    """In a child process: each face's corners among new vertices, and their UVs."""
    import xatlas

    atlas = xatlas.Atlas()
    # In millimetres, since it skips faces under a fixed area.
    atlas.add_mesh(positions * np.float32(1000), faces.astype(np.uint32))
    packing = xatlas.PackOptions()  # coarse and quick, since we pack the charts again
    packing.resolution = 512
    packing.bilinear = False
    atlas.generate(xatlas.ChartOptions(), packing)
    _, corners, uvs = atlas[0]
    return corners.astype(np.int64), uvs * [atlas.width, atlas.height]
