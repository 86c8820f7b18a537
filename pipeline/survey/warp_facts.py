"""What `cavebake inspect` says of a warp: MPCDI, a PFM grid, or Paul Bourke's mesh."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import UserError
from cavebake.io.sniff import extension_of
from cavebake.io.text import read_text
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.pictures import pfm
from cavebake.pipeline.importers.warps.faults import blaming
from cavebake.pipeline.importers.warps.mpcdi_files import open_files, unzipped_members

_LARGEST_WARP = 12 * 8192 * 8192  # bytes
_SAMPLED_SIDE = 256  # nodes
_HOLE = 1e30  # some writers mark a node that is off the surface with a value beyond this
_MANY = 0.1  # of the nodes: so many negative ones, or holes, are no sky's
_SMOOTH = 0.1  # a warp's second differences, over its first ones


def warp_facts(path: Path) -> dict[str, Any] | None:
    """None if it is no warp."""
    if path.is_dir():
        return _mpcdi(path)
    kind = extension_of(path)
    if kind == "mpcdi" or unzipped_members(path) or (kind == "zip" and _has_mpcdi_xml(path)):
        return _mpcdi(path)
    if kind == "data":
        return _bourke_mesh(path)
    return _pfm_warp(path) if kind == "pfm" else None


def _has_mpcdi_xml(path: Path) -> bool:
    with suppress(UserError), blaming(path):
        return open_files(path)[1].lower().endswith("mpcdi.xml")
    return False


def _mpcdi(path: Path) -> dict[str, Any]:
    from cavebake.pipeline.importers.warps.mpcdi_index import read_index

    index = read_index(path)
    regions = {region.name: [*region.size] for region in index.regions}
    return {"kind": "warp", "profile": index.profile, "version": index.version, "regions": regions}


def _bourke_mesh(path: Path) -> dict[str, Any]:
    from cavebake.pipeline.importers.warps import bourke

    with blaming(path):
        nodes = bourke.decode(read_text(path))
    rows, columns = nodes.shape[:2]
    return {"kind": "warp", "nodes": [columns, rows], "aspect": float(np.nanmax(nodes[..., 0]))}


def _pfm_warp(path: Path) -> dict[str, Any] | None:
    """None for a sky. A warp holds what no light does: two channels, many negative values or
    holes; or else it is smooth, and has the shape of no sky."""
    try:
        with blaming(path), path.open("rb") as file:
            grid = pfm.decode(file.read(_LARGEST_WARP))
    except UserError:
        return None
    rows, columns = grid.shape[:2]
    sample = grid[:: 1 + rows // _SAMPLED_SIDE, :: 1 + columns // _SAMPLED_SIDE]
    sample = np.where(abs(sample) < _HOLE, sample, np.nan)
    is_lit = np.isfinite(sample[..., :2]).all(axis=2)
    if not is_lit.any():
        return None
    lit = sample[is_lit]
    has_two_channels = not np.nan_to_num(lit[:, 2]).any() and np.ptp(lit[:, :2], axis=0).all()
    has_negatives = (lit < 0).any(axis=1).mean() > _MANY
    has_holes = np.mean(~is_lit) > _MANY
    if not (has_two_channels or has_negatives or has_holes or _is_smooth_and_no_sky(sample)):
        return None
    values = lit[:, :2] if has_two_channels else np.nan_to_num(lit)
    return {
        "kind": "warp",
        "nodes": [columns, rows],
        "holds": "places in a picture, or offsets" if has_two_channels else "points in the room",
        "lit": f"{is_lit.mean():.0%}",
        "lowest": [float(f"{value:.4g}") for value in values.min(axis=0)],
        "highest": [float(f"{value:.4g}") for value in values.max(axis=0)],
    }


def _is_smooth_and_no_sky(grid: Array) -> bool:
    from cavebake.pipeline.importers.skies.layouts import guess_layout

    steps = np.nansum(abs(np.diff(grid, 1, axis=1)))
    bends = np.nansum(abs(np.diff(grid, 2, axis=1)))
    _, complaint = guess_layout(grid)
    return bool(complaint and bends < _SMOOTH * steps)
