"""The shape that an FBX mesh was saved in: its blend shapes' weights, and its skin's pose."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.importers.meshes.fbx.nodes import FbxNode
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record


class _Influence(NamedTuple):
    """Of one bone."""

    points: Array
    weights: Array
    world_from_geometry: Array


def blend_offsets(objects: Objects, geometry: Record, count: int) -> Array:
    """(count, 3), for its control points."""
    offsets = np.zeros((count, 3))
    weighted = [  # the version of 2011 has them within the mesh
        (shape, np.array(geometry.properties.get(shape.first(""), 0) / 100))
        for shape in geometry.all("Shape")
    ]
    for deformer in objects.parts_of(geometry, "Deformer"):
        for channel in objects.parts_of(deformer, "Deformer"):
            weighted += _weighted_shapes(objects, channel)
    for shape, weights in weighted:
        moves = shape["Vertices"].array().reshape(-1, 3)
        np.add.at(offsets, _points(shape, count), weights * moves)
    return offsets


def _weighted_shapes(objects: Objects, channel: Record) -> Iterator[tuple[Record, Array]]:
    """A channel passes through its shapes in turn, each whole at its `FullWeights` per cent."""
    shapes = objects.parts_of(channel, "Geometry")
    percent = channel.properties.get("DeformPercent", channel["DeformPercent"].first(0))
    if not shapes or not percent:
        return
    stops = channel["FullWeights"].array()
    if objects.is_blenders and len(stops) == len(shapes[0]["Indexes"].array()):
        yield shapes[0], percent / 100 * stops[:, None] / 100  # it keeps a vertex group there
        return
    stops = stops if len(stops) == len(shapes) else np.full(len(shapes), 100.0)
    at_stop = {0.0: None} | dict(zip(stops.tolist(), shapes, strict=True))
    ordered = sorted(at_stop)
    if len(ordered) > 1:  # beyond the ends, the last stretch goes on
        after = int(np.clip(np.searchsorted(ordered, percent), 1, len(ordered) - 1))
        low, high = ordered[after - 1 : after + 1]
        share = (percent - low) / (high - low)
        for stop, weight in ((low, 1 - share), (high, share)):
            if shape := at_stop[stop]:
                yield shape, np.array(weight)


def skin_transforms(
    objects: Objects, geometry: Record, count: int, node: FbxNode, nodes: Mapping[int, FbxNode]
) -> Array | None:
    """(count, 4, 4), which take its control points to their pose in `node`'s geometry frame. None
    if it has no skin."""
    skin = next((own for own in objects.parts_of(geometry, "Deformer") if own.kind == "Skin"), None)
    influences = [*_influences(objects, skin, count, node, nodes)] if skin else []
    if not skin or not influences:
        return None
    totals = np.zeros(count)
    linear = np.zeros((count, 4, 4))
    for points, weights, transform in influences:
        np.add.at(totals, points, weights)
        np.add.at(linear, points, weights[:, None, None] * transform)
    is_bound = totals > 0
    posed = linear / totals[:, None, None]
    if (shares := _dual_quaternion_shares(skin, count)).any():
        posed += shares[:, None, None] * (_by_dual_quaternions(influences, totals) - posed)
    posed[~is_bound] = node.world_from_geometry
    return np.asarray(np.linalg.pinv(node.world_from_geometry) @ posed)


def _influences(
    objects: Objects, skin: Record, count: int, node: FbxNode, nodes: Mapping[int, FbxNode]
) -> Iterator[_Influence]:
    for cluster in objects.parts_of(skin, "Deformer"):
        bones = [own.number for own in objects.parts_of(cluster, "Model") if own.number in nodes]
        bone_from_node = cluster["Transform"].array()
        if bones and len(bone_from_node) and len(points := _points(cluster, count)):
            world_from_node = nodes[bones[0]].world_from_node @ bone_from_node.reshape(4, 4).T
            weights = cluster["Weights"].array()
            yield _Influence(points, weights, world_from_node @ node.node_from_geometry)


def _dual_quaternion_shares(skin: Record, count: int) -> Array:
    method = skin["SkinningType"].first("Linear")
    shares = np.full(count, float(method == "DualQuaternion"))
    if method == "Blend":
        shares[_points(skin, count)] = skin["BlendWeights"].array()
    return shares


def _by_dual_quaternions(influences: list[_Influence], totals: Array) -> Array:
    """Kavan, Collins, Zara and O'Sullivan 2007. Each bone's stretch is blended apart."""
    real, dual = np.zeros((2, len(totals), 4))
    stretch = np.zeros((len(totals), 3, 3))
    for points, weights, transform in influences:
        left, _, right = np.linalg.svd(transform[:3, :3])
        turn = left @ right * np.linalg.det(left @ right)
        own = Rotation.from_matrix(turn).as_quat()
        signed = np.where(real[points] @ own < 0, -weights, weights)[:, None]  # the short way round
        np.add.at(real, points, signed * own)
        np.add.at(dual, points, signed * _product(np.append(transform[:3, 3] / 2, 0), own))
        np.add.at(stretch, points, weights[:, None, None] * (turn.T @ transform[:3, :3]))
    real[~(lengths(real) > 0)] = 0, 0, 0, 1
    posed = np.tile(np.eye(4), (len(totals), 1, 1))
    posed[:, :3, :3] = Rotation.from_quat(real).as_matrix() @ stretch / totals[:, None, None]
    posed[:, :3, 3] = (
        2 * _product(dual, real * [-1, -1, -1, 1])[:, :3] / lengths(real)[:, None] ** 2
    )
    return posed


def _product(a: Array, b: Array) -> Array:
    """Of quaternions, whose real part comes last."""
    axis = a[..., 3:] * b[..., :3] + b[..., 3:] * a[..., :3] + np.cross(a[..., :3], b[..., :3])
    real = a[..., 3:] * b[..., 3:] - (a[..., :3] * b[..., :3]).sum(axis=-1, keepdims=True)
    return np.concatenate([axis, real], axis=-1)


def _points(record: Record, count: int) -> Array:
    points = record["Indexes"].array(np.int64)
    if len(points) and not 0 <= points.min() <= points.max() < count:
        raise MalformedError("a bone or a blend shape moves a vertex that its mesh lacks")
    return points
