"""A PointInstancer's copies."""

from typing import Any, NamedTuple

import numpy as np
from pxr import UsdGeom

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.primvars import rows_of


class Copies(NamedTuple):
    """Those that are shown."""

    kinds: Array  # each one's place in `prototypes_of`
    transforms: Array  # (N, 4, 4)
    primvars: dict[str, Array]  # a row for each copy


def prototypes_of(prim: Any) -> list[Any]:
    """Wherever they lie, and whether they are a `def`, an `over` or a `class`."""
    targets = UsdGeom.PointInstancer(prim).GetPrototypesRel().GetForwardedTargets()
    return [*map(prim.GetStage().GetPrimAtPath, targets)]


def copies_of(prim: Any, context: StageContext) -> Copies:
    instancer = UsdGeom.PointInstancer(prim)
    # The library moves each copy by its velocity, from its first sample to the time that is asked.
    time = next(iter(instancer.GetPositionsAttr().GetTimeSamples()), context.time)
    kinds = np.array(instancer.GetProtoIndicesAttr().Get(time) or [], int)
    limits.check(len(kinds), limits.INSTANCES, "placed parts", "Export it with its parts joined.")
    prototypes = prototypes_of(prim)
    is_missing = np.array([not prototype for prototype in prototypes] or [True])
    if not (len(kinds) and prototypes):
        transforms = np.zeros((len(kinds), 4, 4))
        kinds = np.zeros_like(kinds)
    else:
        options = instancer.ExcludeProtoXform, instancer.IgnoreMask
        transforms = np.array(instancer.ComputeInstanceTransformsAtTime(time, time, *options))
    if len(transforms) != len(kinds):
        raise MalformedError(
            f"the places or prototypes of '{prim.GetName()}' do not match its {len(kinds)} copies"
        )
    if is_missing[kinds].any():
        context.omit(f"copies in '{prim.GetName()}'", "Their prototype is missing: export it too.")
    is_shown = np.array(instancer.ComputeMaskAtTime(time) or [True] * len(kinds), bool)
    is_shown &= ~is_missing[kinds]
    primvars = _primvars(prim, len(kinds), context)
    return Copies(
        kinds[is_shown],
        transforms[is_shown].swapaxes(1, 2),
        {name: rows[is_shown] for name, rows in primvars.items()},
    )


def _primvars(prim: Any, count: int, context: StageContext) -> dict[str, Array]:
    """They lie as on a cloud of points, and each copy takes its own as a constant."""
    found = {}
    for primvar in UsdGeom.PrimvarsAPI(prim).GetPrimvarsWithAuthoredValues():
        name = primvar.GetPrimvarName()
        interpolation = primvar.GetInterpolation()
        if interpolation == "constant" or (rows := rows_of(primvar, context.time)) is None:
            continue
        if interpolation == "uniform":
            found[name] = np.broadcast_to(rows[0], (count, rows.shape[1]))
        elif len(rows := rows[:: max(primvar.GetElementSize(), 1)]) >= count:
            found[name] = rows[:count]
        else:
            context.note(f"values '{name}' in '{prim.GetName()}'", "Give one for each copy.")
    return found
