"""A project file around a user's model."""

import glob
import json
import re
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.project.units import unit_name
from cavebake.pipeline.survey.findings import Findings


def proposed_keys(findings: Findings) -> dict[str, object]:
    """A scene's keys, where they differ from the defaults."""
    keys: dict[str, object] = {"units": findings.proposed_units, "up": findings.proposed_up}
    if interior := findings.interior:
        look = findings.in_file(interior.look)
        keys["eye"] = _rounded(findings.in_file(interior.eye), float(lengths(findings.extent)))
        keys["look"] = _rounded(look / abs(look).max(), 1.0)
        keys["windows"] = [
            glob.escape(n) if re.search(r"[*?]", n) else n for n in interior.windows
        ] or None
    return {key: value for key, value in keys.items() if value is not None}


def project_text(findings: Findings, mesh: Path, assets: Path) -> str:
    mesh, assets = mesh.absolute(), assets.absolute()
    path = mesh
    if mesh.resolve().is_relative_to(assets.resolve().parent):  # it moves with the project
        path = Path("..", mesh.resolve().relative_to(assets.resolve().parent))
        path = path.relative_to("../assets") if path.is_relative_to("../assets") else path
    source = (resources.files(__package__) / "cavebake.toml.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = _toml
    return environment.from_string(source).render(
        name=re.sub(r"[^A-Za-z0-9]+", "-", mesh.stem)[:60].strip("-") or "model",
        mesh=path.as_posix(),
        size=" x ".join(
            f"{side:.3g}" for side in np.ptp(bulk_bounds(findings.mesh.positions), axis=0)
        ),
        unit=unit_name(findings.model.metres_per_unit or 1.0),
        **proposed_keys(findings),
    )


def _rounded(vector: Array, size: float) -> list[float]:
    return [round(float(x), 3 - int(np.floor(np.log10(size)))) + 0.0 for x in vector]


def _toml(value: object) -> str:
    """TOML reads JSON's strings, numbers and lists, but for DEL and unpaired surrogates."""
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode("utf-8", "replace").decode()
