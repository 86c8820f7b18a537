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
from cavebake.pipeline.importers.common.model import lines_left_out
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.instancers import Copies, copies_of, prototypes_of
from cavebake.pipeline.importers.meshes.usd.primvars import (
    Inherited,
    handed_down,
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
        total = Count(*(own + times * more for own, more in zip(self, other, strict=True)))
        limits.check_triangles(total.triangles)
        remedy = "Export it with its parts joined."
        limits.check(total.parts, limits.INSTANCES, "placed parts", remedy)
        limits.check(total.lamps, limits.USD_LAMPS, "lamps", "Make the small ones glowing parts.")
        return total


@dataclass(eq=False)
class Part:
    """A prim, as it is in every instance."""

    prim: Any  # within the prototype, if it has one
    name: str = ""
    transform: Array = field(default_factory=lambda: np.eye(4))
    is_absolute: bool = False  # it takes no transform from its parent
    is_surface: bool = False
    is_lamp: bool = False
    is_skel_root: bool = False
    is_object: bool = False  # a transform with one child, which takes its name
    children: list[str] = field(default_factory=list)  # those that hold anything
    primvars: dict[str, Array | None] = field(default_factory=dict)  # for its children
    copies: Copies | None = None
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
    part: Part
    scope: Scope  # with its own transform
    name: str


class Hierarchy:
    def __init__(
        self, stage: Any, context: StageContext, triangles_in: Callable[[Part], int]
    ) -> None:
        """Counts it all against the limits, before anything is multiplied."""
        self._root = stage.GetPseudoRoot()
        self._context = context
        self._triangles_in = triangles_in
        self._transforms = UsdGeom.XformCache(context.time)
        self._parts: dict[Any, Part] = {}
        self.total = self._count(self._root, 0)

    def placements(self) -> Iterator[Placement]:
        return self._placed(self._root, Scope(np.eye(4), np.eye(4), {}))

    def _count(self, prim: Any, depth: int) -> Count:
        prim = _source(prim)
        if prim not in self._parts:
            limits.check(depth, limits.NESTING, "or more levels of nesting", "Export it flattened.")
            part = self._parts[prim] = Part(prim)
            part.count = self._describe(part, depth) if self._is_shown(prim) else Count()
        if (count := self._parts[prim].count) is None:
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

    def _describe(self, part: Part, depth: int) -> Count:
        prim = part.prim
        local, part.is_absolute = self._transforms.GetLocalTransformation(prim)
        part.transform = np.array(local).T
        part.name = "" if prim.IsPseudoRoot() else _name(prim)
        part.is_surface = self._is_surface(prim)
        part.is_lamp = prim.HasAPI(UsdLux.LightAPI)
        part.is_skel_root = prim.IsA(UsdSkel.Root)
        triangles = self._triangles_in(part) if part.is_surface else 0
        count = Count(triangles, 1, int(part.is_lamp and not part.is_surface))
        if prim.IsA(UsdGeom.PointInstancer):
            part.copies = copies_of(prim, self._context)
            for prototype, times in zip(
                prototypes_of(prim), np.bincount(part.copies.kinds).tolist(), strict=False
            ):
                if times:
                    count = count.plus(self._count(prototype, depth + 1), times)
        else:
            children = _children(prim)
            for child in children:
                below = self._count(child, depth + 1)
                if below.triangles or below.lamps:
                    part.children.append(child.GetName())
                    count = count.plus(below)
            part.is_object = len(children) == 1 and prim.IsA(UsdGeom.Xform)
        if part.children or part.copies:
            part.primvars = handed_down(prim, self._context.time)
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
        part = self._parts[_source(prim)]
        parent = scope.world_from_stage if part.is_absolute else scope.transform
        scope = scope._replace(transform=parent @ part.transform)
        if part.is_surface or part.is_lamp:
            yield Placement(prim, part, scope, object_name or part.name)
        if not (part.children or part.copies):
            return
        scope = scope._replace(
            primvars=overridden(scope.primvars, part.primvars),
            groups=scope.groups if part.is_surface else (part.name, *scope.groups),
            skel_root=prim if part.is_skel_root else scope.skel_root,
        )
        if part.copies:
            yield from self._copied(prim, part.copies, scope)
        for name in part.children:
            yield from self._placed(prim.GetChild(name), scope, part.name if part.is_object else "")

    def _copied(self, instancer: Any, copies: Copies, scope: Scope) -> Iterator[Placement]:
        prototypes = prototypes_of(instancer)
        instancers = instancer, *scope.instancers
        for kind in np.unique(copies.kinds):
            prototype = prototypes[kind]
            common = overridden(inherited_by(prototype, self._context.time), scope.primvars)
            written_at = self._transforms.GetParentToWorldTransform(prototype)
            parent_from_stage = np.array(written_at.GetInverse()).T
            for copy in np.flatnonzero(copies.kinds == kind):
                transform = scope.transform @ copies.transforms[copy]
                own = {name: rows[copy] for name, rows in copies.primvars.items()}
                yield from self._placed(
                    prototype,
                    scope._replace(
                        transform=transform,
                        world_from_stage=transform @ parent_from_stage,
                        primvars=overridden(common, own),
                        instancers=instancers,
                    ),
                )


def _source(prim: Any) -> Any:
    return prim.GetPrimInPrototype() if prim.IsInstanceProxy() else prim


def _name(prim: Any) -> str:
    return str(prim.GetDisplayName() or prim.GetName())


def _children(prim: Any) -> list[Any]:
    children = [c for c in prim.GetFilteredChildren(ALL_ACTIVE) if _is_defined(c)]
    if "LODRootAPI" in prim.GetAppliedSchemas() and children:  # levels of detail
        level = prim.GetAttribute("lod:default:index").Get()
        return [children[min(max(level, 0), len(children) - 1)]]
    return children


def _is_defined(prim: Any) -> bool:
    """By its own specifier, whatever its ancestors are."""
    return bool(prim.GetSpecifier() == Sdf.SpecifierDef)
