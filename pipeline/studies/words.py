"""A study's result as a table, for a terminal or the report."""

from ..project.units import figure
from .view import Case

_MOST_CAUSES = 3


def panel_in_words(result: Case) -> dict[str, str]:
    recovery = result["recovery"]
    return _table(result, "Reflected", "Contrast", {
        "Worst glare comes through": result["window"] or "no window",
        "Readable after a look at the sky": "never" if recovery is None else f"in {recovery:g} s",
    })  # fmt: skip


def glare_in_words(result: Case) -> dict[str, str]:
    (right, up), lost = result["worst_direction"], result["contrast_lost"]
    return _table(result, "Veil", "Road marking", {
        "Contrast lost there": f"{lost:.0%}, on a road of {_nits(result['road'])}",
        "The worst region lies": f"{abs(right):g}\u00b0 {'right' if right > 0 else 'left'}, "
        f"{abs(up):g}\u00b0 {'up' if up > 0 else 'down'}",
        "It mirrors": _causes(result["parts"]) or "nothing bright",
        "Veil along the look": "no glass" if result["ahead"] is None else _nits(result["ahead"]),
        "Left out": "scatter in the glass, and the sun's own image",
    })  # fmt: skip


def _table(result: Case, light: str, contrast: str, own: dict[str, str]) -> dict[str, str]:
    rows = {}
    if "elevation" in result:
        rows["Worst sun"] = "{elevation:.0f}\u00b0 high, azimuth {azimuth:.0f}\u00b0".format(
            **result
        )
    if "time" in result:
        rows["When"] = "{time}, heading {heading:g}\u00b0".format(**result)
    rows |= {
        "Eye, in the mesh's units": ", ".join(f"{value:g}" for value in result["eye"]),
        f"{light}, mean": _nits(result["reflected"]),
        f"{light}, worst region": _nits(result["worst_reflected"]),
        f"{contrast}, mean": f"{figure(result['contrast'])}:1",
        f"{contrast}, worst region": f"{figure(result['worst_contrast'])}:1",
    }
    if result["lamps"]:
        rows["From lamps there"] = _causes(result["lamps"])
    if result.get("failing"):
        own = own | {"Cases beyond the limits": f"{result['failing']:.1%}"}
    return rows | own


def _nits(value: float) -> str:
    return f"{figure(value)} cd/m\u00b2"


def _causes(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in [*shares.items()][:_MOST_CAUSES])
