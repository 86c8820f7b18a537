"""What `cavebake inspect` says of a mesh, an artifact, a sky or a table."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.artifacts.store import open_hdf5
from cavebake.errors import UserError
from cavebake.io.isolation import isolated
from cavebake.io.sniff import extension_of
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import latlong_solid_angles
from cavebake.pipeline.importers.pictures import pfm
from cavebake.pipeline.importers.warps.faults import blaming
from cavebake.pipeline.importers.warps.mpcdi_files import open_files, unzipped_members
from cavebake.pipeline.project.units import size_advice, unit_name

Facts = dict[str, Any]

_IMAGES = ("hdr", "pic", "rgbe", "xyze", "exr", "pfm", "png", "jpg", "jpeg", "tif", "tiff", "webp")
_LARGEST_WARP = 12 * 8192 * 8192  # bytes
_TABLES = ("csv", "tsv", "txt")


def facts_of(path: Path) -> Facts:
    kind = extension_of(path)
    if path.is_dir():
        return _mpcdi(path)
    if kind in ("h5", "hdf5"):
        return _artifact(path)
    if kind == "mpcdi" or unzipped_members(path) or (kind == "zip" and _has_mpcdi_xml(path)):
        return _mpcdi(path)
    if kind == "data":
        return _bourke_mesh(path)
    if kind == "pfm" and (facts := _pfm_warp(path)):
        return facts
    if kind in _IMAGES:
        return _sky(path)
    return _table(path) if kind in _TABLES else _mesh(path)


def _mesh(path: Path) -> Facts:
    from cavebake.pipeline.survey.findings import examine
    from cavebake.pipeline.survey.interior.glass import glass_names
    from cavebake.pipeline.survey.proposal import proposed_keys

    findings = examine(path)
    model, materials, parts = findings.model, Counter[str](), Counter[str]()
    for piece in model.pieces:
        materials[piece.material.name or "(no name)"] += len(piece.faces)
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
    rows = latlong_solid_angles(len(sky), 1) / (4 * np.pi)
    return {
        "kind": "sky",
        "size_as_latlong": [sky.shape[1], sky.shape[0]],
        "mean_luminance": float(f"{luminance.mean(axis=1) @ rows:.5g}"),
        "peak_luminance": float(f"{luminance.max():.5g}"),
        **({"nits_per_unit": nits_per_unit} if nits_per_unit else {}),
        "warnings": notes,
    }


def _pfm_warp(path: Path) -> Facts | None:
    """None for a sky. A warp holds what no light does: two channels, many negative values or
    holes; or else it is smooth, and has the shape of no sky."""
    from cavebake.pipeline.importers.skies.layouts import guess_layout

    try:
        with blaming(path), path.open("rb") as file:
            grid = pfm.decode(file.read(_LARGEST_WARP))
    except UserError:
        return None
    some = grid[:: 1 + len(grid) // 256, :: 1 + grid.shape[1] // 256]
    some = np.where(abs(some) < 1e30, some, np.nan)
    if not len(lit := some[np.isfinite(some[..., :2]).all(axis=2)]):
        return None
    is_flat = not np.nan_to_num(lit[:, 2]).any() and bool(np.ptp(lit[:, :2], axis=0).all())
    steps, bends = (np.nansum(abs(np.diff(some, n, axis=1))) for n in (1, 2))
    is_odd = (lit < 0).any(axis=1).mean() > 0.1 or len(lit) < 0.9 * some[..., 0].size
    if not (is_flat or is_odd or (guess_layout(some)[1] and bends < 0.1 * steps)):
        return None
    known = lit[:, :2] if is_flat else np.nan_to_num(lit)
    return {
        "kind": "warp",
        "nodes": [*grid.shape[1::-1]],
        "holds": "places in a picture, or offsets" if is_flat else "points in the room",
        "lit": f"{len(lit) / some[..., 0].size:.0%}",
        "lowest": [float(f"{value:.4g}") for value in known.min(axis=0)],
        "highest": [float(f"{value:.4g}") for value in known.max(axis=0)],
    }


def _bourke_mesh(path: Path) -> Facts:
    from cavebake.io.text import read_text
    from cavebake.pipeline.importers.warps import bourke

    with blaming(path):
        nodes = bourke.decode(read_text(path))
    aspect = float(np.nanmax(nodes[..., 0]))
    return {"kind": "warp", "nodes": [*nodes.shape[1::-1]], "aspect": aspect}


def _has_mpcdi_xml(path: Path) -> bool:
    with suppress(UserError), blaming(path):
        return open_files(path)[1].lower().endswith("mpcdi.xml")
    return False


def _mpcdi(path: Path) -> Facts:
    from cavebake.pipeline.importers.warps.mpcdi_index import read_index

    index = read_index(path)
    regions = {region.name: [*region.size] for region in index.regions}
    return {"kind": "warp", "profile": index.profile, "version": index.version, "regions": regions}


def _table(path: Path) -> Facts:
    from cavebake.io.tables import read_table

    table = read_table(path)
    rows = table.first(len(table.rows[0][1])).tolist()
    return {
        "header": next(iter(table.headings), []),
        "rows": {str(n + 1): row for n, row in enumerate(rows)},
    }
