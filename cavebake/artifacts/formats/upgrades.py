"""From each earlier format version to the next. No other module knows of them.

A render node runs these as it reads, so they need only numpy.
"""

import json
from dataclasses import asdict

import numpy as np

from cavebake.artifacts.packing import read_array
from cavebake.artifacts.store import Stored, decode
from cavebake.maths.geometry import Array
from cavebake.shading.lamps import LampGroup, to_rgbe
from cavebake.shading.material import Material, Texture
from cavebake.shading.shader_tables import ShaderTables

_GLOW_TERMS = 3  # the last ones of a vector in version 1

# Of the BVH: three kinds of triangle, and the size of each record.
_OPAQUE = -1
_SEE_THROUGH = -2
_WINDOW = -3
_BOX_ROWS = 2
_TRIANGLE_ROWS = 3


def mesh_from_1(stored: Stored) -> Stored:
    """Its textures held their own pixels, as small ones still do."""
    return stored


def transfer_from_1(stored: Stored) -> Stored:
    """Version 1 gained fields over time. At first it had no lamps, no gloss and no BVH."""
    stored = _absent_from_1(len(stored["windows"])) | stored
    stored = _with_glow_as_lamps(stored)
    stored["window_tints"] = np.array([json.loads(stored.pop("window_transmittance"))], float)
    materials = decode(stored["materials"], list[Material])
    stored["bvh"] = _bvh_of(stored, materials)
    textures = decode(stored["textures"], list[Texture])
    stored["shader_tables"] = vars(ShaderTables.of(materials, textures))
    return stored


def _absent_from_1(panes: int) -> Stored:
    return {
        "second_uvs": np.empty((0, 2), np.float32),
        "alphas": np.empty((0, 1), np.float16),
        "tangents": np.empty((0, 4), np.float16),
        "bounce_directions": np.empty((0, 4), np.float16),
        "checks": np.empty((0, 8)),
        "lamps": {"groups": {}},
        "lamp_terms": np.empty((0, 0, 2, 4), np.uint8),
        "sky_seen": 0.0,
        "window_ior": 1.0,
        "window_normals": np.empty((0, 3, 3), np.float32),
        "window_kinds": np.zeros(panes, np.uint8),
        "openings": np.empty((0, 3, 3), np.float32),
    }


def _with_glow_as_lamps(stored: Stored) -> Stored:
    """The light of glowing materials was part of each vector. A bake with groups of lamps has it
    in their terms as well; any other gets one group for it."""
    glow = read_array(stored["glow"])
    bases = read_array(stored["bases"])
    without_glow = stored | {
        "bases": bases[..., :-_GLOW_TERMS],
        "responses": stored["responses"][:-_GLOW_TERMS],
    }
    if stored["lamps"]["groups"] or not glow.any():
        return without_glow

    colours = bases[..., -len(glow) :].astype(np.float32) @ glow
    weights = read_array(stored["weights"])
    clusters = read_array(stored["clusters"])
    terms = np.zeros((len(weights), 1, 2, 3), np.float32)
    for component in range(weights.shape[1]):  # as bounced light, which is never traced again
        terms[:, 0, 1] += weights[:, component, None] * colours[clusters, component]

    group = asdict(LampGroup("glow", first=0, leaves=0, points=[], area=0.0))
    group = {key: json.dumps(v) if isinstance(v, list) else v for key, v in group.items()}
    materials = {
        key: material | {"lamp_group": 0} if decode(material, Material).glows else material
        for key, material in stored["materials"].items()
    }
    lamps = {"groups": {"0": group}}
    return without_glow | {"lamps": lamps, "lamp_terms": to_rgbe(terms), "materials": materials}


def _bvh_of(stored: Stored, materials: list[Material]) -> Array:
    """Over the faces as they are stored, and the windows; a BVH of version 1 held other faces.
    The rows are those of pipeline/transfer/encode/bvh.py."""
    faces = read_array(stored["faces"])
    triangles = np.concatenate([read_array(stored["positions"])[faces], stored["windows"]])
    batch_sizes = np.diff(read_array(stored["material_starts"]))
    face_materials = (np.arange(len(batch_sizes)) % len(materials)).repeat(batch_sizes)
    kinds = np.array([_SEE_THROUGH if each.is_see_through else _OPAQUE for each in materials])

    records = np.zeros((len(triangles), _TRIANGLE_ROWS, 4), np.float32)
    records[:, 0, :3] = triangles[:, 0]
    records[:, 1:, :3] = triangles[:, 1:] - triangles[:, :1]
    words = records.view(np.int32)
    words[len(faces) :, 0, 3] = _WINDOW
    words[: len(faces), 0, 3] = kinds[face_materials]
    words[: len(faces), 1, 3] = np.arange(len(faces))
    words[: len(faces), 2, 3] = face_materials
    return _median_split_bvh(triangles.min(axis=1), triangles.max(axis=1), words)


def _median_split_bvh(lows: Array, highs: Array, records: Array) -> Array:
    """A complete tree in depth-first order, built a level at a time, with two to four triangles in
    a leaf. The triangles' boxes are (N, 3) twice."""
    count = len(records)
    depth = max(count.bit_length() - 2, 0)
    rows = np.zeros((_TRIANGLE_ROWS * count + _BOX_ROWS * (2 ** (depth + 1) - 1), 4), np.int32)
    order = np.arange(count)
    places = np.zeros(1, np.int64)  # the row of each node of this level
    for level in range(depth + 1):
        starts = np.arange(2**level) * count >> level
        sizes = np.diff(starts, append=count)
        low = np.minimum.reduceat(lows[order], starts)
        high = np.maximum.reduceat(highs[order], starts)
        boxes_below = 2 ** (depth - level + 1) - 1  # with the node's own
        rows[places, :3] = low.view(np.int32)
        rows[places + 1, :3] = high.view(np.int32)
        rows[places, 3] = places + _TRIANGLE_ROWS * sizes + _BOX_ROWS * boxes_below
        if level == depth:
            break
        nodes = np.arange(2**level).repeat(sizes)
        axes = (high - low).argmax(axis=1)[nodes]
        order = order[np.lexsort((lows[order, axes] + highs[order, axes], nodes))]
        left_sizes = (np.arange(1, 2 ** (level + 1), 2) * count >> level + 1) - starts
        left = places + _BOX_ROWS
        right = left + _TRIANGLE_ROWS * left_sizes + _BOX_ROWS * (boxes_below // 2)
        places = np.column_stack([left, right]).ravel()

    within_leaf = np.arange(count) - starts.repeat(sizes)
    first_rows = places.repeat(sizes) + _BOX_ROWS + _TRIANGLE_ROWS * within_leaf
    rows[first_rows[:, None] + np.arange(_TRIANGLE_ROWS)] = records[order]
    return rows
