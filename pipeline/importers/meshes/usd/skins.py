"""UsdSkel: a surface in its skeleton's pose, with its blend shapes.

`UsdSkel.BakeSkinning` refuses instances, so this asks the queries that it is built on.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pxr import UsdGeom, UsdSkel, Vt

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.hierarchy import ALL_ACTIVE


class Deformed(NamedTuple):
    points: Array
    for_normals: Array | None  # (V, 3, 3); None where the file's normals no longer hold


@dataclass(frozen=True)
class SkinPose:
    """Equal for the instances that stand alike."""

    joints: bytes  # their skinning transforms; empty if it has blend shapes alone
    weights: tuple[float, ...]  # of its blend shapes
    query: Any = field(compare=False)
    stage_from_skeleton: Array = field(compare=False)

    def deformed(self, points: Array, time: Any) -> Deformed:
        """In the skeleton's frame, if it has joints."""
        if any(self.weights):
            points = self._blended(points)
            return Deformed(self._skinned(points, time) if self.joints else points, None)
        posed = self._skinned(points, time)
        # Each point has an affine map of its own, whose columns three steps show.
        step = float(abs(points).max()) or 1.0
        columns = np.stack([self._skinned(points + step * way, time) - posed for way in np.eye(3)])
        cofactors = np.cross(columns[[1, 2, 0]], columns[[2, 0, 1]])
        return Deformed(posed, cofactors.transpose(1, 2, 0))

    def _blended(self, points: Array) -> Array:
        shapes = UsdSkel.BlendShapeQuery(UsdSkel.BindingAPI(self.query.GetPrim()))
        moved = Vt.Vec3fArray.FromNumpy(points)
        if not shapes.ComputeDeformedPoints(
            *shapes.ComputeSubShapeWeights(Vt.FloatArray(self.weights)),
            shapes.ComputeBlendShapePointIndices(),
            shapes.ComputeSubShapePointOffsets(),
            moved,
        ):
            raise self._mismatch("blend shapes")
        return np.array(moved, float)

    def _skinned(self, points: Array, time: Any) -> Array:
        joints = Vt.Matrix4dArray.FromNumpy(np.frombuffer(self.joints).reshape(-1, 4, 4))
        moved = Vt.Vec3fArray.FromNumpy(points)
        if not self.query.ComputeSkinnedPoints(joints, moved, time):
            raise self._mismatch("joints and weights")
        return np.array(moved, float)

    def _mismatch(self, what: str) -> MalformedError:
        name = self.query.GetPrim().GetName()
        return MalformedError(f"the {what} of '{name}' do not match its points or its skeleton")


class Skins:
    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._cache = UsdSkel.Cache()
        self._transforms = UsdGeom.XformCache(context.time)
        self._roots: set[Any] = set()

    def pose_of(self, prim: Any, root: Any) -> SkinPose | None:
        """None for a surface that nothing deforms."""
        if root not in self._roots:
            self._roots.add(root)
            self._cache.Populate(UsdSkel.Root(root), ALL_ACTIVE)
        query = self._cache.GetSkinningQuery(prim)
        skeleton = UsdSkel.BindingAPI(prim).GetInheritedSkeleton()
        if not (query and skeleton):
            return None
        skeleton_query = self._cache.GetSkelQuery(skeleton)
        joints = self._joints(skeleton_query, prim) if query.HasJointInfluences() else b""
        weights = self._weights(skeleton_query, query) if query.HasBlendShapes() else ()
        if not (joints or any(weights)):
            return None
        place = self._transforms.GetLocalToWorldTransform(skeleton.GetPrim())
        return SkinPose(joints, weights, query, np.array(place).T)

    def _joints(self, skeleton: Any, prim: Any) -> bytes:
        if skeleton and (transforms := skeleton.ComputeSkinningTransforms(self._context.time)):
            return np.array(transforms, float).tobytes()
        remedy = "Give its skeleton `bindTransforms` and `restTransforms` for every joint."
        self._context.note(f"poses in '{prim.GetName()}'", remedy)
        return b""

    def _weights(self, skeleton: Any, query: Any) -> tuple[float, ...]:
        if not (skeleton and (animation := skeleton.GetAnimQuery())):
            return ()
        values = animation.ComputeBlendShapeWeights(self._context.time) or ()
        by_name = dict(zip(animation.GetBlendShapeOrder(), values, strict=False))
        return tuple(by_name.get(name, 0.0) for name in query.GetBlendShapeOrder())
