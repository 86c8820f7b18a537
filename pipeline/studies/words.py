"""A study's result as a table, for a terminal or the report."""

from cavebake.pipeline.project.units import figure
from cavebake.pipeline.studies.view import Case

_MOST_CAUSES = 3
_UNCOVERED = 0.995  # a transmittance that would be printed as 100%


def panel_in_words(result: Case) -> dict[str, str]:
    recovery = result["recovery"]
    own = {
        "Worst glare comes through": result["window"] or "no window",
        "Readable after a look at the sky": "never" if recovery is None else f"in {recovery:g} s",
    }
    if result["cover"] or result["transmittance"] < _UNCOVERED:
        own["Its cover"] = (
            f"passes {result['transmittance']:.0%}, "
            f"and reflects {result['cover']:.0%} of the worst glare"
        )
    return _table(result, "Reflected", "Contrast", own)


def glare_in_words(result: Case) -> dict[str, str]:
    road = _nits(result["worst_contrast_at"]["road"])
    own = {
        "Contrast lost there": f"{result['contrast_lost']:.0%}, on a road of {road}",
        "The worst region lies": _direction(*result["worst_direction"]),
        "It mirrors": _causes(result["parts"]) or "nothing bright",
        "Veil along the look": "no glass" if result["ahead"] is None else _nits(result["ahead"]),
        "Left out": "scatter in the glass, and the sun's own image",
    }
    return _table(result, "Veil", "Road marking", own)


def _table(result: Case, light: str, contrast: str, own: dict[str, str]) -> dict[str, str]:
    rows = {}
    if "elevation" in result:
        rows["Worst sun"] = _sun(result)
    if "time" in result:
        rows["When"] = "{time}, heading {heading:g}\u00b0".format(**result)
    rows |= {
        "Eye, in the mesh's units": _point(result["eye"]),
        f"{light}, mean": _nits(result["reflected"]),
        f"{light}, worst region": _nits(result["worst_reflected"]),
        f"{light}, worst at": _place(result["worst_reflected_at"], result),
        f"{contrast}, mean": f"{figure(result['contrast'])}:1",
        f"{contrast}, worst region": f"{figure(result['worst_contrast'])}:1",
        f"{contrast}, worst at": _place(result["worst_contrast_at"], result),
    }
    if result["lamps"]:
        own = {"From lamps there": _causes(result["lamps"])} | own
    if result.get("failing"):
        own = own | {"Cases beyond the limits": f"{result['failing']:.1%}"}
    return rows | own


def _place(at: Case, reported: Case) -> str:
    """With its sun and its eye, where they differ from the reported case's."""
    if "direction" in at:
        words = [_direction(*at["direction"])]
    else:
        words = ["column {}, row {}".format(*at["region"])]
    if "elevation" in at and _sun(at) != _sun(reported):
        words.append(f"sun {_sun(at)}")
    if at["eye"] != reported["eye"]:
        words.append(f"eye {_point(at['eye'])}")
    return "; ".join(words)


def _direction(right: float, up: float) -> str:
    return (
        f"{abs(right):g}\u00b0 {'right' if right > 0 else 'left'}, "
        f"{abs(up):g}\u00b0 {'up' if up > 0 else 'down'}"
    )


def _sun(case: Case) -> str:
    """In full, since a glint is lost within half a degree."""
    return "{elevation:g}\u00b0 high, azimuth {azimuth:g}\u00b0".format(**case)


def _point(values: list[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _nits(value: float) -> str:
    return f"{figure(value)} cd/m\u00b2"


def _causes(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in [*shares.items()][:_MOST_CAUSES])
