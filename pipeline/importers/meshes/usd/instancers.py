"""A PointInstancer's instances."""

from typing import Any, NamedTuple

import numpy as np
from pxr import UsdGeom

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.hierarchy import check_instances
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.primvars import rows_of


class PointInstances(NamedTuple):
    """Those that are shown."""

    proto_indices: Array  # each one's place in `prototypes_of`
    transforms: Array  # (N, 4, 4)
    primvars: dict[str, Array]  # a row for each copy


def prototypes_of(prim: Any) -> list[Any]:
    """Wherever they lie, and whether they are a `def`, an `over` or a `class`."""
    targets = UsdGeom.PointInstancer(prim).GetPrototypesRel().GetForwardedTargets()
    return [*map(prim.GetStage().GetPrimAtPath, targets)]


def point_instances_of(prim: Any, context: StageContext) -> PointInstances:
    instancer = UsdGeom.PointInstancer(prim)
    # The library moves each copy by its velocity, from its first sample to the time that is asked.
    time = next(iter(instancer.GetPositionsAttr().GetTimeSamples()), context.time)
    proto_indices = np.array(instancer.GetProtoIndicesAttr().Get(time) or [], int)
    count = len(proto_indices)
    check_instances(count)
    is_present = np.array([bool(prototype) for prototype in prototypes_of(prim)], bool)
    if count and len(is_present):
        options = instancer.ExcludeProtoXform, instancer.IgnoreMask
        transforms = np.array(instancer.ComputeInstanceTransformsAtTime(time, time, *options))
        if len(transforms) != count:
            raise MalformedError(
                f"the places or prototypes of '{prim.GetName()}' do not match its {count} copies"
            )
        has_prototype = is_present[proto_indices]
    else:
        transforms = np.zeros((count, 4, 4))
        has_prototype = np.zeros(count, bool)
    if not has_prototype.all():
        context.omit(f"copies in '{prim.GetName()}'", "Their prototype is missing: export it too.")
    mask = instancer.ComputeMaskAtTime(time)
    is_shown = has_prototype & np.array(mask, bool) if mask else has_prototype
    primvars = _primvars(prim, count, context)
    return PointInstances(
        proto_indices[is_shown],
        transforms[is_shown].swapaxes(1, 2),
        {name: rows[is_shown] for name, rows in primvars.items()},
    )


def _primvars(prim: Any, count: int, context: StageContext) -> dict[str, Array]:
    """They lie as on a cloud of points, and each copy takes its own as a constant."""
    found = {}
    for primvar in UsdGeom.PrimvarsAPI(prim).GetPrimvarsWithAuthoredValues():
        name = primvar.GetPrimvarName()
        interpolation = primvar.GetInterpolation()
        rows = None if interpolation == "constant" else rows_of(primvar, context)
        if rows is None:
            continue
        firsts = rows[:: max(primvar.GetElementSize(), 1)]
        if interpolation == "uniform":
            found[name] = np.broadcast_to(rows[0], (count, rows.shape[1]))
        elif len(firsts) >= count:
            found[name] = firsts[:count]
        else:
            context.note(f"values '{name}' in '{prim.GetName()}'", "Give one for each copy.")
    return found
