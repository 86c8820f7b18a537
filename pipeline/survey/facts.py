"""What `cavebake inspect` says of a mesh, an artifact, a sky, a table or a warp."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.artifacts.store import open_hdf5
from cavebake.errors import UserError
from cavebake.io.isolation import isolated
from cavebake.io.sniff import extension_of
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import latlong_solid_angles
from cavebake.pipeline.project.units import size_advice, unit_name
from cavebake.pipeline.survey.warp_facts import warp_facts

Facts = dict[str, Any]

_IMAGES = ("hdr", "pic", "rgbe", "xyze", "exr", "pfm", "png", "jpg", "jpeg", "tif", "tiff", "webp")
_TABLES = ("csv", "tsv", "txt")


def facts_of(path: Path) -> Facts:
    if not path.is_dir() and extension_of(path) in ("h5", "hdf5"):
        return _artifact(path)
    if facts := warp_facts(path):
        return facts
    if extension_of(path) in _IMAGES:
        return _sky(path)
    if extension_of(path) in _TABLES:
        return _table(path)
    return _mesh(path)


def _mesh(path: Path) -> Facts:
    from cavebake.pipeline.survey.findings import examine
    from cavebake.pipeline.survey.interior.glass import glass_names
    from cavebake.pipeline.survey.proposal import proposed_keys

    findings = examine(path)
    model = findings.model
    materials = Counter[str]()
    parts = Counter[str]()
    for piece in model.pieces:
        materials[piece.material.name or "(no name)"] += len(piece.faces)
        parts[piece.names[0]] += len(piece.faces)
    metres = model.metres_per_unit or 1.0
    if model.unit_is_stated:
        source = "stated in the file"
    elif model.metres_per_unit:
        source = "by the format"
    else:
        source = "assumed"
    keys = proposed_keys(findings)
    return {
        "size_m": [float(f"{side * metres:.6g}") for side in findings.extent],
        "unit": f"{unit_name(metres)} ({source})",
        "up": model.up or "y (assumed)",
        "triangles": materials.total(),
        "materials": dict(materials.most_common()),
        "parts": dict(parts.most_common()),
        "variants": model.variants,
        "lamps": [*dict.fromkeys(lamp.name for lamp in model.lamps)],
        "transparent": sorted(glass_names(findings.mesh)),
        "likely_windows": findings.interior.windows if findings.interior else [],
        "proposed_keys": {key: value for key, value in keys.items() if key != "windows"},
        "defects": {
            name: {"before": before, "after": after}
            for name, (before, after) in findings.mesh.cleaning.items()
            if name not in ("triangles", "vertices")
        },
        "warnings": [*findings.mesh.notes, *size_advice(findings.extent.max() * metres, metres)],
    }


def _artifact(path: Path) -> Facts:
    try:
        facts = isolated(_describe_hdf5, path)
    except (OSError, KeyError, RuntimeError, AttributeError, TypeError, ValueError) as error:
        raise UserError(f"{path} is damaged ({error}). Delete it and build again.") from error
    if "kind" not in facts:
        raise UserError(f"{path} is HDF5, but no cavebake artifact. Name a file in build/.")
    return facts


def _describe_hdf5(path: Path) -> Facts:
    with open_hdf5(path) as file:
        if "kind" not in file.attrs:
            return {}
        contents = {
            name: f"{item.shape} {item.dtype}" if hasattr(item, "shape") else f"{len(item)} records"
            for name, item in file.items()
        }
        values = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
        return values | {"contents": contents}


def _sky(path: Path) -> Facts:
    from cavebake.pipeline.importers.skies.maps import read_map

    sky, notes, nits_per_unit = read_map(path)
    luminance = sky @ LUMINANCE
    height, width = luminance.shape
    row_shares = latlong_solid_angles(height, 1) / (4 * np.pi)
    facts: Facts = {
        "kind": "sky",
        "size_as_latlong": [width, height],
        "mean_luminance": float(f"{luminance.mean(axis=1) @ row_shares:.5g}"),
        "peak_luminance": float(f"{luminance.max():.5g}"),
    }
    if nits_per_unit:
        facts["nits_per_unit"] = nits_per_unit
    return facts | {"warnings": notes}


def _table(path: Path) -> Facts:
    from cavebake.io.tables import read_table

    table = read_table(path)
    rows = table.first(len(table.rows[0][1])).tolist()
    return {
        "header": next(iter(table.headings), []),
        "rows": {str(number): row for number, row in enumerate(rows, 1)},
    }
