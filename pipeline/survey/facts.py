"""What `cavebake inspect` says of a mesh, an artifact, a sky or a table."""

from collections import Counter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cavebake.colour import LUMINANCE
from cavebake.errors import UserError
from cavebake.geometry import latlong_solid_angles
from cavebake.sniff import sniff

from ..mesh.formats import READERS
from ..units import size_advice, unit_name

Facts = dict[str, Any]

_IMAGES = ("hdr", "exr", "pfm", "png", "jpg")
_TABLES = ("csv", "tsv", "txt")


def facts_of(path: Path) -> Facts:
    named = path.suffix.lower().lstrip(".")
    kind = named if named in READERS else sniff(path) or named
    if kind == "h5":
        return _artifact(path)
    if named in ("mpcdi", "data"):
        return _warp(path)
    if kind in _IMAGES:
        return _sky(path)
    return _table(path) if kind in _TABLES else _mesh(path)


def _mesh(path: Path) -> Facts:
    from .findings import examine
    from .proposal import proposed_keys

    findings = examine(path)
    model, materials, parts = findings.model, Counter[str](), Counter[str]()
    for piece in model.pieces:
        materials[piece.finish.name or "(no name)"] += len(piece.faces)
        parts[piece.names[0]] += len(piece.faces)
    metres, keys = model.metres_per_unit or 1.0, proposed_keys(findings)
    source = (
        "stated in the file"
        if model.unit_is_stated
        else "by the format"
        if model.metres_per_unit
        else "assumed"
    )
    return {
        "size_m": [float(f"{side * metres:.6g}") for side in findings.extent],
        "unit": f"{unit_name(metres)} ({source})",
        "up": model.up or "y (assumed)",
        "triangles": materials.total(),
        "materials": dict(materials.most_common()),
        "parts": dict(parts.most_common()),
        "transparent": sorted(
            {p.finish.name or p.names[0] for p in model.pieces if p.finish.transparent}
        ),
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
        with h5py.File(path, "r") as file:
            if "kind" not in file.attrs:
                raise UserError(f"{path} is HDF5, but no cavebake artifact. Name a file in build/.")
            values = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
            return values | {
                "contents": {
                    name: f"{item.shape} {item.dtype}"
                    if hasattr(item, "shape")
                    else f"{len(item)} records"
                    for name, item in file.items()
                }
            }
    except (OSError, KeyError, RuntimeError, AttributeError, TypeError, ValueError) as error:
        raise UserError(f"{path} is damaged ({error}). Delete it and build again.") from error


def _sky(path: Path) -> Facts:
    from ..light.maps import read_map

    sky, notes = read_map(path)
    luminance = sky @ LUMINANCE
    rows = latlong_solid_angles(len(sky), 1) / (4 * np.pi)
    return {
        "size_as_latlong": [sky.shape[1], sky.shape[0]],
        "mean_luminance": float(f"{luminance.mean(axis=1) @ rows:.5g}"),
        "peak_luminance": float(f"{luminance.max():.5g}"),
        "warnings": notes,
    }


def _warp(path: Path) -> Facts:
    from cavebake.text import read_text

    from ..exchange import bourke
    from ..exchange.faults import blaming
    from ..exchange.mpcdi_index import read_index

    if path.suffix.lower() == ".data":
        with blaming(path):
            nodes = bourke.decode(read_text(path))
        return {"nodes": [*nodes.shape[1::-1]], "aspect": float(np.nanmax(nodes[..., 0]))}
    index = read_index(path)
    regions = {region.name: [*region.size] for region in index.regions}
    return {"profile": index.profile, "version": index.version, "regions": regions}


def _table(path: Path) -> Facts:
    from cavebake.tables import read_table

    table = read_table(path)
    rows = table.first(len(table.rows[0][1])).tolist()
    return {
        "header": next(iter(table.headings), []),
        "rows": {str(n + 1): row for n, row in enumerate(rows)},
    }
