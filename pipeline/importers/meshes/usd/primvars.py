"""Primvars, as rows of numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pxr import UsdGeom

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.meshes.usd.context import StageContext

Inherited = Mapping[str, Array]  # the one row of each constant primvar


def rows_of(primvar: Any, context: StageContext) -> Array | None:
    """(N, C), with its indices applied. None if it is empty, or holds no numbers."""
    values = primvar.ComputeFlattened(context.time)
    if values is None:
        if primvar.IsIndexed() and primvar.Get(context.time):
            what = (
                f"values '{primvar.GetPrimvarName()}' in '{primvar.GetAttr().GetPrim().GetName()}'"
            )
            context.note(what, "Their indices are out of range: export it again.")
        return None
    rows = np.array(values if primvar.GetTypeName().isArray else [values])
    if not len(rows) or rows.dtype.kind not in "fiub":
        return None
    return rows.reshape(len(rows), -1).astype(float)


def inheritable_primvars(prim: Any, context: StageContext) -> dict[str, Array | None]:
    """A prim's constant primvars. Any other is None, since it hides one of its name above."""
    found = {}
    for primvar in UsdGeom.PrimvarsAPI(prim).GetPrimvarsWithAuthoredValues():
        rows = rows_of(primvar, context) if primvar.GetInterpolation() == "constant" else None
        found[primvar.GetPrimvarName()] = None if rows is None else rows[0]
    return found


def inherited_by(prim: Any, context: StageContext) -> Inherited:
    """From its ancestors."""
    primvars = UsdGeom.PrimvarsAPI(prim.GetParent()).FindInheritablePrimvars()
    found = {primvar.GetPrimvarName(): rows_of(primvar, context) for primvar in primvars}
    return {name: rows[0] for name, rows in found.items() if rows is not None}


def overridden(inherited: Inherited, local: Mapping[str, Array | None]) -> Inherited:
    if not local:
        return inherited
    return {name: row for name, row in {**inherited, **local}.items() if row is not None}
