"""A project file around a user's model."""

import glob
import json
import re
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np

from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.mesh.surface.measure import bulk_bounds
from cavebake.pipeline.project.units import unit_name
from cavebake.pipeline.project.values import is_a_device
from cavebake.pipeline.survey.findings import Findings

_LONGEST_NAME = 60


def proposed_keys(findings: Findings) -> dict[str, object]:
    """A scene's keys, where they differ from the defaults."""
    keys: dict[str, object] = {"units": findings.proposed_units, "up": findings.proposed_up}
    if interior := findings.interior:
        look = findings.in_file(interior.look)
        keys["eye"] = _rounded(findings.in_file(interior.eye), float(lengths(findings.extent)))
        keys["look"] = _rounded(look / abs(look).max(), 1.0)
        keys["walkable"] = interior.is_building or None
        keys["windows"] = [_as_pattern(name) for name in interior.windows] or None
    return {key: value for key, value in keys.items() if value is not None}


def project_text(findings: Findings, mesh: Path, assets: Path) -> str:
    """`assets` is the folder that the project file is for."""
    source = (resources.files(__package__) / "cavebake.toml.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = _toml
    name = re.sub(r"[^A-Za-z0-9]+", "-", mesh.stem)[:_LONGEST_NAME].strip("-")
    extent = np.ptp(bulk_bounds(findings.mesh.positions), axis=0)
    return environment.from_string(source).render(
        name=name or "model",
        mesh=_path_to_write(mesh, assets).as_posix(),
        size=" x ".join(f"{side:.3g}" for side in extent),
        unit=unit_name(findings.model.metres_per_unit or 1.0),
        views=_views(findings),
        **proposed_keys(findings),
    )


def _views(findings: Findings) -> dict[str, tuple[list[float], list[float]]]:
    """By names that the project file takes."""
    views: dict[str, tuple[list[float], list[float]]] = {}
    for room, (eye, look) in (findings.interior.views if findings.interior else {}).items():
        name = "-".join(re.findall(r"\w+", room.lower()))[:_LONGEST_NAME].strip("-") or "room"
        if name in views or is_a_device(name):
            name += f"-{len(views) + 1}"
        place = _rounded(findings.in_file(eye), float(lengths(findings.extent)))
        views[name] = place, _rounded(unit(findings.in_file(look)), 10.0)
    return views


def _path_to_write(mesh: Path, assets: Path) -> Path:
    """Relative for a model within the project's folder, since it moves with that."""
    real_mesh = mesh.resolve()
    real_assets = assets.resolve()
    if real_mesh.is_relative_to(real_assets):
        return real_mesh.relative_to(real_assets)
    if real_mesh.is_relative_to(real_assets.parent):
        return Path("..", real_mesh.relative_to(real_assets.parent))
    return mesh.absolute()


def _as_pattern(name: str) -> str:
    return glob.escape(name) if "*" in name or "?" in name else name


def _rounded(vector: Array, size: float) -> list[float]:
    """To about a thousandth of that size."""
    decimals = 3 - int(np.floor(np.log10(size)))
    return [round(float(x), decimals) + 0.0 for x in vector]  # adding turns -0 into 0


def _toml(value: object) -> str:
    """TOML reads JSON's strings, numbers and lists, but for DEL and unpaired surrogates."""
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode("utf-8", "replace").decode()
