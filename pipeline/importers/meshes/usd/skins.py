"""UsdSkel: a surface in its skeleton's pose, with its blend shapes.

`UsdSkel.BakeSkinning` refuses instances, so this asks the queries that it is built on.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pxr import UsdGeom, UsdSkel, Vt

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.skinning import Skin
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.hierarchy import ALL_ACTIVE


@dataclass(frozen=True)
class SkinPose:
    """Equal for the instances that stand alike."""

    joints: bytes  # their skinning matrices, as bytes to be hashed; empty without joints
    blend_weights: tuple[float, ...]
    query: Any = field(compare=False)
    stage_from_skeleton: Array = field(compare=False)

    def blended(self, points: Array) -> Array:
        """Moved by the blend shapes."""
        prim = self.query.GetPrim()
        shapes = UsdSkel.BlendShapeQuery(UsdSkel.BindingAPI(prim))
        moved = Vt.Vec3fArray.FromNumpy(points)
        has_succeeded = shapes.ComputeDeformedPoints(
            *shapes.ComputeSubShapeWeights(Vt.FloatArray(self.blend_weights)),
            shapes.ComputeBlendShapePointIndices(),
            shapes.ComputeSubShapePointOffsets(),
            moved,
        )
        if not has_succeeded:
            raise MalformedError(f"the blend shapes of '{prim.GetName()}' do not match its points")
        return np.array(moved, float)

    def point_matrices(self, count: int, time: Any) -> Array:
        """(count, 4, 4), to the skeleton's frame."""
        name = self.query.GetPrim().GetName()
        influences = self.query.ComputeVaryingJointInfluences(count, time)
        if not influences:
            raise MalformedError(f"the joints and weights of '{name}' do not match its points")
        joints, weights = influences
        skin = Skin(
            name,
            np.frombuffer(self.joints).reshape(-1, 4, 4),
            vertices=np.repeat(np.arange(count), self.query.GetNumInfluencesPerComponent()),
            joints=np.array(joints, np.int64),
            weights=np.array(weights, float),
            dual_quaternion_share=float(self.query.GetSkinningMethod() == "dualQuaternion"),
        )
        bind_transform = np.array(self.query.GetGeomBindTransform(time)).T
        return np.asarray(skin.vertex_matrices(count) @ bind_transform)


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
        joints = self._joints(skeleton_query, query) if query.HasJointInfluences() else b""
        weights = self._blend_weights(skeleton_query, query) if query.HasBlendShapes() else ()
        if not (joints or any(weights)):
            return None
        stage_from_skeleton = self._transforms.GetLocalToWorldTransform(skeleton.GetPrim())
        return SkinPose(joints, weights, query, np.array(stage_from_skeleton).T)

    def _joints(self, skeleton: Any, query: Any) -> bytes:
        """In the mesh's own order of joints."""
        matrices = skeleton.ComputeSkinningTransforms(self._context.time) if skeleton else None
        if not matrices:
            remedy = "Give its skeleton `bindTransforms` and `restTransforms` for every joint."
            self._context.note(f"poses in '{query.GetPrim().GetName()}'", remedy)
            return b""
        if order := query.GetJointOrder():
            by_name = dict(zip(skeleton.GetJointOrder(), matrices, strict=True))
            matrices = [by_name.get(name, np.eye(4)) for name in order]
        return np.array(matrices, float).swapaxes(1, 2).tobytes()

    def _blend_weights(self, skeleton: Any, query: Any) -> tuple[float, ...]:
        animation = skeleton.GetAnimQuery() if skeleton else None
        if not animation:
            return ()
        weights = animation.ComputeBlendShapeWeights(self._context.time) or ()
        by_name = dict(zip(animation.GetBlendShapeOrder(), weights, strict=False))
        return tuple(by_name.get(name, 0.0) for name in query.GetBlendShapeOrder())
