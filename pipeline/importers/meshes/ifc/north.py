"""Which way an IFC model's north lies. This runs in the child."""

from pathlib import Path
from typing import Any

import numpy as np
from ifcopenshell.util import element, geolocation

from cavebake.maths.geometry import Array, unit

_DEFAULT = (0.0, 1.0, 0.0)
_MOST_CONVERGENCE = 5.0  # degrees: a map's grid north lies within about 3 of true north


def north_of(file: Any, path: Path, notes: list[str]) -> Array:
    """A unit vector in the file's coordinates. Where the two ways to give it disagree, IFC puts the
    map conversion first."""
    true = _true_north(file)
    grid = _grid_north(file)
    if grid is None:
        return np.array(_DEFAULT) if true is None else true
    if true is None or np.allclose(true, _DEFAULT):  # exporters write that whatever the site
        return grid
    apart = float(np.degrees(np.arccos(np.clip(true @ grid, -1, 1))))
    if apart <= _MOST_CONVERGENCE:
        return true
    notes.append(
        f"{path.name} gives two norths, {apart:.0f} degrees apart. Its map conversion counts, "
        "and not its TrueNorth. If the sun is on the wrong side, mend its georeferencing."
    )
    return grid


def _true_north(file: Any) -> Array | None:
    contexts = file.by_type("IfcGeometricRepresentationContext", include_subtypes=False)
    stating = [context for context in contexts if context.TrueNorth]
    stating.sort(key=lambda context: context.ContextType != "Model")
    return _horizontal(stating[0].TrueNorth.DirectionRatios) if stating else None


def _grid_north(file: Any) -> Array | None:
    """None unless a map conversion says how the model is turned."""
    if file.schema == "IFC2X3":
        projects = file.by_type("IfcProject")
        conversions = [element.get_pset(each, "ePSet_MapConversion") or {} for each in projects]
    else:
        conversions = [each.get_info() for each in file.by_type("IfcMapConversion")]
    if not any(each.get("XAxisAbscissa") or each.get("XAxisOrdinate") for each in conversions):
        return None
    origin = geolocation.auto_enh2xyz(file, 0.0, 0.0, 0.0)
    northwards = geolocation.auto_enh2xyz(file, 0.0, 1e3, 0.0)
    return _horizontal(np.subtract(northwards, origin))


def _horizontal(direction: Any) -> Array | None:
    x, y = direction[:2]
    return unit([x, y, 0.0]) if 0 < np.hypot(x, y) < np.inf else None
