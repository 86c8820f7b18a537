"""From each earlier format version to the next. No other module knows of them.

A render node runs these as it reads, so they need only numpy.
"""

import json
from dataclasses import asdict

import numpy as np

from cavebake.artifacts.formats.bvh import BoxTree
from cavebake.artifacts.packing import read_array
from cavebake.artifacts.store import Stored, decode
from cavebake.maths.geometry import Array
from cavebake.shading.lamps import LampGroup, to_rgbe
from cavebake.shading.material import Material, Texture
from cavebake.shading.shader_tables import ShaderTables

_GLOW_TERMS = 3  # the last ones of a vector in version 1


def mesh_from_1(stored: Stored) -> Stored:
    """Its textures held their own pixels, as small ones still do. A part had only one name."""
    materials, parts = len(stored["materials"]), json.loads(stored["parts"])
    pairs = read_array(stored["face_part"]).astype(np.int64) * materials
    pieces, face_piece = np.unique(pairs + read_array(stored["face_material"]), return_inverse=True)
    names = json.dumps([[parts[piece // materials]] for piece in pieces])
    return stored | {"face_piece": face_piece.astype(np.int32), "piece_names": names}


def transfer_from_1(stored: Stored) -> Stored:
    """Version 1 gained fields over time. At first it had no lamps, no gloss and no BVH."""
    stored = _absent_from_1(len(stored["windows"])) | stored
    stored = _with_glow_as_lamps(stored)
    stored["window_tints"] = np.array([json.loads(stored.pop("window_transmittance"))], float)
    materials = decode(stored["materials"], list[Material])
    stored["bvh"] = vars(_median_split_tree(_triangles_of(stored)))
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


def _triangles_of(stored: Stored) -> Array:
    """A BVH of version 1 held other faces than those that are drawn."""
    faces = read_array(stored["positions"])[read_array(stored["faces"])]
    return np.concatenate([faces, stored["windows"], stored["openings"]])


def _median_split_tree(triangles: Array) -> BoxTree:
    """A complete one, built a level at a time, with two to four triangles in a leaf."""
    lows, highs, count = triangles.min(axis=1), triangles.max(axis=1), len(triangles)
    order = np.arange(count, dtype=np.int32)
    depth = max(count.bit_length() - 2, 0)
    ranges, boxes = [], []
    for level in range(depth + 1):
        ends = np.arange(2**level + 1) * count >> level
        low = np.minimum.reduceat(lows[order], ends[:-1])
        high = np.maximum.reduceat(highs[order], ends[:-1])
        ranges.append(np.column_stack([ends[:-1], ends[1:]]).astype(np.int32))
        boxes.append(np.stack([low, high], axis=1))
        if level < depth:
            nodes = np.arange(2**level).repeat(np.diff(ends))
            axes = (high - low).argmax(axis=1)[nodes]
            order = order[np.lexsort((lows[order, axes] + highs[order, axes], nodes))]
    depth_first = np.argsort(np.concatenate(ranges)[:, 0], kind="stable")
    return BoxTree(order, np.concatenate(ranges)[depth_first], np.concatenate(boxes)[depth_first])
