"""The shape that an FBX mesh was saved in: its blend shapes' weights, and its skin's pose."""

from collections.abc import Iterator, Mapping

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.skinning import Skin
from cavebake.pipeline.importers.meshes.fbx.nodes import FbxNode
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record

WeightedShape = tuple[Record, Array | float]


def blend_offsets(objects: Objects, geometry: Record, count: int) -> Array:
    """(count, 3), for its control points."""
    offsets = np.zeros((count, 3))
    for shape, weight in _weighted_shapes(objects, geometry):
        shape_offsets = shape["Vertices"].array().reshape(-1, 3)
        np.add.at(offsets, _control_points(shape, count), weight * shape_offsets)
    return offsets


def _weighted_shapes(objects: Objects, geometry: Record) -> Iterator[WeightedShape]:
    for shape in geometry.all("Shape"):  # the version of 2011 has them within the mesh
        yield shape, geometry.properties.get(shape.first(""), 0) / 100
    for deformer in objects.attached(geometry, "Deformer"):
        for channel in objects.attached(deformer, "Deformer"):
            yield from _channel_shapes(objects, channel)


def _channel_shapes(objects: Objects, channel: Record) -> Iterator[WeightedShape]:
    """A channel passes through its in-between shapes, each whole at its `FullWeights` per cent."""
    shapes = objects.attached(channel, "Geometry")
    percent = channel.properties.get("DeformPercent", channel["DeformPercent"].first(0))
    if not shapes or not percent:
        return
    full_weights = channel["FullWeights"].array()
    if objects.is_blenders and len(full_weights) == len(shapes[0]["Indexes"].array()):
        # Blender keeps a vertex group there instead.
        yield shapes[0], percent / 100 * full_weights[:, None] / 100
        return
    if len(full_weights) != len(shapes):
        full_weights = np.full(len(shapes), 100.0)
    shape_at = dict(zip(full_weights.tolist(), shapes, strict=True))
    stops = sorted({0.0, *shape_at})  # the base shape is at 0
    if len(stops) == 1:
        return
    # Beyond the ends, the last stretch goes on.
    after = int(np.clip(np.searchsorted(stops, percent), 1, len(stops) - 1))
    low, high = stops[after - 1 : after + 1]
    share = (percent - low) / (high - low)
    for stop, weight in ((low, 1 - share), (high, share)):
        if stop in shape_at:
            yield shape_at[stop], weight


def skin_matrices(
    objects: Objects, geometry: Record, count: int, node: FbxNode, nodes: Mapping[int, FbxNode]
) -> Array | None:
    """(count, 4, 4), which pose its control points within `node`'s geometry frame. None if it has
    no skin."""
    deformers = objects.attached(geometry, "Deformer")
    deformer = next((each for each in deformers if each.kind == "Skin"), None)
    if deformer is None:
        return None
    joint_matrices = []
    points = []
    weights = []
    for cluster in objects.attached(deformer, "Deformer"):
        bones = [nodes[bone.id] for bone in objects.attached(cluster, "Model") if bone.id in nodes]
        bone_from_node = cluster["Transform"].array()
        moved = _control_points(cluster, count)
        if bones and len(bone_from_node) and len(moved):
            world_from_node = bones[0].world_from_node @ bone_from_node.reshape(4, 4).T
            joint_matrices.append(world_from_node @ node.node_from_geometry)
            points.append(moved)
            weights.append(cluster["Weights"].array())
    if not joint_matrices:
        return None
    skin = Skin(
        node.record.label,
        np.array(joint_matrices),
        vertices=np.concatenate(points),
        joints=np.repeat(np.arange(len(points)), [*map(len, points)]),
        weights=np.concatenate(weights),
        dual_quaternion_share=_dual_quaternion_shares(deformer, count),
    )
    world_from_geometry = skin.vertex_matrices(count, unbound=node.world_from_geometry)
    return np.asarray(np.linalg.pinv(node.world_from_geometry) @ world_from_geometry)


def _dual_quaternion_shares(skin: Record, count: int) -> Array:
    method = skin["SkinningType"].first("Linear")
    shares = np.full(count, float(method == "DualQuaternion"))
    if method == "Blend":
        shares[_control_points(skin, count)] = skin["BlendWeights"].array()
    return shares


def _control_points(record: Record, count: int) -> Array:
    points = record["Indexes"].array(np.int64)
    if ((points < 0) | (points >= count)).any():
        raise MalformedError("a bone or a blend shape moves a vertex that its mesh lacks")
    return points
