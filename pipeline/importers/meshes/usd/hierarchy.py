"""Where each surface and lamp of a stage stands, and what it inherits there.

`common.hierarchy` hands down only a transform and names. Here an instance also takes primvars,
materials and a pose from its place, so each prim is read once and then placed many times.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pxr import Sdf, Usd, UsdGeom, UsdLux, UsdShade, UsdSkel

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.hierarchy import check_depth, check_instances
from cavebake.pipeline.importers.common.model import lines_left_out
from cavebake.pipeline.importers.meshes.usd.context import StageContext, display_name
from cavebake.pipeline.importers.meshes.usd.instancers import (
    PointInstances,
    point_instances_of,
    prototypes_of,
)
from cavebake.pipeline.importers.meshes.usd.primvars import (
    Inherited,
    inheritable_primvars,
    inherited_by,
    overridden,
)
from cavebake.pipeline.importers.meshes.usd.shapes import SHAPES

# The usual predicate would pass over all that lies below an `over` or a `class`.
ALL_ACTIVE = Usd.TraverseInstanceProxies(Usd.PrimIsActive)

_LINES = ("Points", "BasisCurves", "NurbsCurves", "HermiteCurves")


class Count(NamedTuple):
    triangles: int = 0
    parts: int = 0
    lamps: int = 0

    def plus(self, other: "Count", times: int = 1) -> "Count":
        total = Count(*(mine + times * more for mine, more in zip(self, other, strict=True)))
        limits.check_triangles(total.triangles)
        check_instances(total.parts)
        limits.check(total.lamps, limits.USD_LAMPS, "lamps", "Make the small ones glowing parts.")
        return total


@dataclass(eq=False)
class PrimNode:
    """A prim, as it is in every instance."""

    prim: Any  # within the prototype, if it has one
    name: str = ""
    transform: Array = field(default_factory=lambda: np.eye(4))
    resets_transform: bool = False  # it takes no transform from its parent
    is_surface: bool = False
    is_lamp: bool = False
    is_skel_root: bool = False
    is_object: bool = False  # a transform with one child, which takes its name
    children: list[str] = field(default_factory=list)  # those that hold anything
    primvars: dict[str, Array | None] = field(default_factory=dict)  # for its children
    instances: PointInstances | None = None
    count: Count | None = None  # at and below it; None while that is being counted


class Scope(NamedTuple):
    """What a prim takes from those above it."""

    transform: Array
    world_from_stage: Array  # moves a prototype from where it is written to its copy
    primvars: Inherited
    groups: tuple[str, ...] = ()  # their names
    instancers: tuple[Any, ...] = ()  # the nearest first
    skel_root: Any = None


class Placement(NamedTuple):
    prim: Any  # by its path through the instances
    node: PrimNode
    scope: Scope  # with its own transform
    name: str


class Hierarchy:
    def __init__(
        self, stage: Any, context: StageContext, triangles_in: Callable[[PrimNode], int]
    ) -> None:
        """Counts it all against the limits, before anything is multiplied."""
        self._root = stage.GetPseudoRoot()
        self._context = context
        self._triangles_in = triangles_in
        self._transforms = UsdGeom.XformCache(context.time)
        self._nodes: dict[Any, PrimNode] = {}
        self.total = self._count(self._root, 0)

    def placements(self) -> Iterator[Placement]:
        return self._placed(self._root, Scope(np.eye(4), np.eye(4), {}))

    def _count(self, prim: Any, depth: int) -> Count:
        prim = _in_prototype(prim)
        if prim not in self._nodes:
            check_depth(depth)
            node = self._nodes[prim] = PrimNode(prim)
            node.count = self._describe(node, depth) if self._is_shown(prim) else Count()
        count = self._nodes[prim].count
        if count is None:
            raise MalformedError(f"the part '{prim.GetName()}' contains itself")
        return count

    def _is_shown(self, prim: Any) -> bool:
        if not prim.IsActive() or prim.IsA(UsdShade.NodeGraph):
            return False
        imageable = UsdGeom.Imageable(prim)
        return not imageable or (
            imageable.GetVisibilityAttr().Get(self._context.time) != "invisible"
            and imageable.GetPurposeAttr().Get() in ("default", "render")
        )

    def _describe(self, node: PrimNode, depth: int) -> Count:
        """Fills in the node, and counts what is at and below it."""
        prim = node.prim
        local, node.resets_transform = self._transforms.GetLocalTransformation(prim)
        node.transform = np.array(local).T
        node.name = "" if prim.IsPseudoRoot() else display_name(prim)
        node.is_surface = self._is_surface(prim)
        node.is_lamp = prim.HasAPI(UsdLux.LightAPI)
        node.is_skel_root = prim.IsA(UsdSkel.Root)
        triangles = self._triangles_in(node) if node.is_surface else 0
        count = Count(triangles, 1, int(node.is_lamp and not node.is_surface))
        if prim.IsA(UsdGeom.PointInstancer):
            node.instances = point_instances_of(prim, self._context)
            uses = np.bincount(node.instances.proto_indices).tolist()
            for prototype, times in zip(prototypes_of(prim), uses, strict=False):
                if times:
                    count = count.plus(self._count(prototype, depth + 1), times)
        else:
            children = _children(prim)
            for child in children:
                below = self._count(child, depth + 1)
                if below.triangles or below.lamps:
                    node.children.append(child.GetName())
                    count = count.plus(below)
            node.is_object = len(children) == 1 and prim.IsA(UsdGeom.Xform)
        if node.children or node.instances:
            node.primvars = inheritable_primvars(prim, self._context)
        return count

    def _is_surface(self, prim: Any) -> bool:
        kind = prim.GetTypeName()
        if kind in ("Mesh", *SHAPES):
            return True
        if kind in _LINES:
            self._context.model.omissions.append(lines_left_out(self._context.path))
        elif prim.IsA(UsdGeom.Gprim):
            self._context.omit(f"{kind}s", "Export them as meshes.")
        return False

    def _placed(self, prim: Any, scope: Scope, object_name: str = "") -> Iterator[Placement]:
        node = self._nodes[_in_prototype(prim)]
        parent = scope.world_from_stage if node.resets_transform else scope.transform
        scope = scope._replace(transform=parent @ node.transform)
        if node.is_surface or node.is_lamp:
            yield Placement(prim, node, scope, object_name or node.name)
        if not (node.children or node.instances):
            return
        scope = scope._replace(
            primvars=overridden(scope.primvars, node.primvars),
            groups=scope.groups if node.is_surface else (node.name, *scope.groups),
            skel_root=prim if node.is_skel_root else scope.skel_root,
        )
        if node.instances:
            yield from self._instanced(prim, node.instances, scope)
        for name in node.children:
            yield from self._placed(prim.GetChild(name), scope, node.name if node.is_object else "")

    def _instanced(
        self, instancer: Any, instances: PointInstances, scope: Scope
    ) -> Iterator[Placement]:
        prototypes = prototypes_of(instancer)
        instancers = instancer, *scope.instancers
        for kind in np.unique(instances.proto_indices):
            prototype = prototypes[kind]
            common = overridden(inherited_by(prototype, self._context), scope.primvars)
            written_at = self._transforms.GetParentToWorldTransform(prototype)
            parent_from_stage = np.array(written_at.GetInverse()).T
            for number in np.flatnonzero(instances.proto_indices == kind):
                transform = scope.transform @ instances.transforms[number]
                primvars = {name: rows[number] for name, rows in instances.primvars.items()}
                instance_scope = scope._replace(
                    transform=transform,
                    world_from_stage=transform @ parent_from_stage,
                    primvars=overridden(common, primvars),
                    instancers=instancers,
                )
                yield from self._placed(prototype, instance_scope)


def _in_prototype(prim: Any) -> Any:
    return prim.GetPrimInPrototype() if prim.IsInstanceProxy() else prim


def _children(prim: Any) -> list[Any]:
    children = [child for child in prim.GetFilteredChildren(ALL_ACTIVE) if _is_defined(child)]
    if "LODRootAPI" in prim.GetAppliedSchemas() and children:  # levels of detail
        level = prim.GetAttribute("lod:default:index").Get()
        return [children[min(max(level, 0), len(children) - 1)]]
    return children


def _is_defined(prim: Any) -> bool:
    """By its own specifier, whatever its ancestors are."""
    return bool(prim.GetSpecifier() == Sdf.SpecifierDef)
