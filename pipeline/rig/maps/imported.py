"""A rig from another tool's files.

Where they give places in a picture and no points in the room, that picture is taken to hang
`exchange.distance` from the viewer.
"""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from cavebake.artifacts.formats import ProjectorMaps
from cavebake.errors import UserError, some_of
from cavebake.io.sniff import extension_of, naming_other_formats
from cavebake.io.text import read_text
from cavebake.maths.canvas import Canvas
from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.importers.pictures import pfm
from cavebake.pipeline.importers.pictures.photographs import decode_signal, read_signal
from cavebake.pipeline.importers.warps import bourke
from cavebake.pipeline.importers.warps.faults import blaming
from cavebake.pipeline.importers.warps.mpcdi_index import Index, Region, read_index
from cavebake.pipeline.project.players import PLAYERS, Conventions
from cavebake.pipeline.project.projector_schema import Projector
from cavebake.pipeline.project.rig_schema import Exchange, Rig
from cavebake.pipeline.project.units import scene_from_file, size_advice
from cavebake.pipeline.rig.maps import grids
from cavebake.pipeline.rig.maps.footprints import NO_FRAME, NO_INSETS
from cavebake.pipeline.rig.maps.projector_grid import painted_mask
from cavebake.pipeline.rig.maps.shortcuts import homography_of, meter_of
from cavebake.pipeline.rig.maps.warp import summarise_map
from cavebake.pipeline.rig.optics.photometry import Photometry

_NONE = np.zeros((1, 1), np.float32)
_WHOLE = np.ones((1, 1), np.float32)
_FURTHEST = 1e6  # some tools mark a miss with the largest float
_CLEARLY = 0.3  # of a step down the rows, straight up or down
_A_WARP = "PFM or a Bourke mesh. If it is MPCDI, name it in the rig's key mpcdi."
_OFFSETS = (
    "{} was read as offsets from an even grid, since its values are small. "
    'If the picture is wrong, set exchange.values = "uv".'
)


def imported_maps(rig: Rig) -> Iterator[tuple[str, ProjectorMaps]]:
    if rig.mpcdi:
        index = read_index(rig.mpcdi)
        yield from ((region.name, _from_region(rig, index, region)) for region in index.regions)
    else:
        yield from ((name, _from_files(rig, keys)) for name, keys in rig.projector.items())


def _from_region(rig: Rig, index: Index, region: Region) -> ProjectorMaps:
    projector = rig.projector[region.name]
    notes = list[str]()
    conventions = rig.exchange.conventions(index.conventions)
    values = rig.exchange.values
    if values == "auto" and (index.conventions or rig.exchange.player):
        values = "offsets" if conventions.sgct_mpcdi and index.profile == "3d" else "uv"
    if index.unread and region is index.regions[0]:
        notes.append(
            f"The MPCDI's {some_of(index.unread, 5)} is not read. Give a projector's own "
            "`response` and `white_point` instead, or export the warp with it applied."
        )

    def mask(member: str) -> Array:
        with blaming(rig.mpcdi):
            return decode_signal(index.archive.read(member), f"{rig.mpcdi}: {member}", grey=False)

    name = f"{rig.mpcdi}: {region.warp}"
    with blaming(name):
        grid = _upright(pfm.decode(index.archive.read(region.warp)), conventions)
    if index.profile == "a3":
        points = _in_the_rig(grid, rig, projector, region.metres_per_unit, notes)
    else:
        uv = _uv(grid, conventions, values, projector.size, region.warp, notes)
        if index.profile == "2d":
            left, top, width, height = region.part
            uv = uv * [width, height] + [left, 1 - top - height]
        points = _on_canvas(uv, region.frustum or rig.canvas("flat"), rig)
    alpha = mask(region.alpha) ** region.gamma if region.alpha else _WHOLE
    beta_gamma = region.beta_gamma or (1 if conventions.linear_beta else region.gamma)
    beta = mask(region.beta) ** beta_gamma if region.beta else _NONE
    if not index.conventions:
        notes += _diagnose_rows(region.warp, points, rig)
    return _maps(name, projector, points, alpha, beta, notes)


def _from_files(rig: Rig, projector: Projector) -> ProjectorMaps:
    assert projector.warp
    path = projector.warp
    notes = list[str]()
    alpha: Array = _WHOLE
    conventions = rig.exchange.conventions()
    is_pfm = extension_of(path) == "pfm"
    with naming_other_formats(path, {"pfm": pfm, "data": bourke}, _A_WARP), blaming(path):
        if not is_pfm:
            uv, alpha = _from_mesh(path, projector, notes)
            points = _on_canvas(uv, rig.canvas(rig.layout or "fisheye"), rig)
        else:
            grid = _upright(pfm.decode(path.read_bytes()), conventions)
            if _holds_points(grid, rig.exchange):
                points = _in_the_rig(grid, rig, projector, 1.0, notes)
            else:
                uv = _uv(grid, conventions, rig.exchange.values, projector.size, path.name, notes)
                points = _on_canvas(uv, rig.canvas("flat"), rig)
    if is_pfm:
        notes += _diagnose_rows(path.name, points, rig)
    if projector.alpha:
        painted = _resized(read_signal(projector.alpha, grey=False), projector.size)
        alpha = np.atleast_3d(alpha) * painted**projector.gamma
    beta = read_signal(projector.beta) if projector.beta else _NONE
    beta = beta if conventions.linear_beta else beta**projector.gamma
    return _maps(str(path), projector, points, alpha, beta, notes)


def _from_mesh(path: Path, projector: Projector, notes: list[str]) -> tuple[Array, Array]:
    nodes = bourke.decode(read_text(path))
    aspect = projector.size[0] / projector.size[1]
    reach = abs(nodes[..., :2][np.isfinite(nodes).all(axis=2)]).max(axis=0, initial=0)
    if abs(reach[1] - 1) < 0.01 and abs(reach[0] / aspect - 1) > 0.01:
        notes.append(
            f"{path.name} is {reach[0]:.3g} times as wide as high, and its projector {aspect:.3g}. "
            "Check `size`."
        )
    values = np.where(nodes[..., 4:] < 0, np.nan, nodes[..., 2:])
    image = grids.rasterised((nodes[..., :2] / [aspect, 1] + 1) / 2, values, projector.size)
    return image[..., :2], np.nan_to_num(image[..., 2]).clip(0, 1) ** projector.gamma


def _diagnose_rows(name: str, points: Array, rig: Rig) -> list[str]:
    """The wrong order of rows turns a wall upside down, and mirrors a floor or a dome."""
    some = points[:: 1 + len(points) // 64, :: 1 + points.shape[1] // 64]
    down, right = (unit(step - some[:-1, :-1]) for step in (some[1:, :-1], some[:-1, 1:]))
    facing = dots(np.cross(down, right), rig.viewer - some[:-1, :-1])
    known = np.isfinite(facing)
    if rig.exchange.first_row or rig.exchange.v or not known.any():
        return []
    rise = down[known, 1].mean()
    is_mirrored = np.mean(facing[known] < 0) > 0.5
    if rise < -_CLEARLY or (rise < _CLEARLY and not is_mirrored):
        return []
    return [
        f"{name} comes out {'upside down' if rise > _CLEARLY else 'mirrored or upside down'}. Set "
        f"exchange.player to the one that it was made for ({', '.join(PLAYERS)}), or "
        'exchange.first_row to "bottom" or "top", which also says that this is meant.'
    ]


def _upright(grid: Array, keys: Conventions) -> Array:
    with np.errstate(invalid="ignore"):
        grid = np.where(abs(grid) < _FURTHEST, grid, np.float32("nan"))
    return grid if keys.first_row == "top" else grid[::-1]


def _holds_points(grid: Array, keys: Exchange) -> bool:
    third = np.nan_to_num(grid[..., 2])
    return keys.values == "points" or (keys.values == "auto" and bool(third.any()))


def _in_the_rig(
    grid: Array, rig: Rig, projector: Projector, metres_per_unit: float, notes: list[str]
) -> Array:
    rig_from_file = scene_from_file(rig.metres_per_unit or metres_per_unit, rig.up or "y")
    points = grids.stretched(grid, projector.size) @ rig_from_file.T
    is_known = np.isfinite(points).all(axis=2)
    if not rig.metres_per_unit and is_known.any():
        longest = float(np.ptp(points[is_known], axis=0).max())
        advice = size_advice(longest, metres_per_unit) if longest else []
        notes += [note.replace("The model", "The imported screen") for note in advice]
    return points


def _uv(
    grid: Array, keys: Conventions, holds: str, size: tuple[int, int], name: str, notes: list[str]
) -> Array:
    """(H, W, 2), with v up."""
    values = grid[..., :2]
    sign = 1 if keys.v == "up" else -1
    is_guessed = holds == "auto" and _looks_like_offsets(values)
    if is_guessed:
        notes.append(_OFFSETS.format(name))
    if is_guessed or holds == "offsets":
        across = np.linspace(0, 1, grid.shape[1])
        even = np.dstack(np.meshgrid(across, np.linspace(1, 0, len(grid))))
        return grids.rasterised(even + values * [1, sign], even, size)
    return grids.stretched(values, size) * [1, sign] + [0, sign < 0]


def _looks_like_offsets(values: Array) -> bool:
    """A map into a picture never folds over; offsets, taken for one, do or have no extent."""
    if not np.isfinite(values).all() or abs(values).max() >= 0.5:
        return False
    right = values[:-1, 1:] - values[:-1, :-1]
    down = values[1:, :-1] - values[:-1, :-1]
    areas = right[..., 0] * down[..., 1] - right[..., 1] * down[..., 0]
    folds = min((areas > 0).mean(), (areas < 0).mean()) > 0.01
    return bool(folds or abs(areas.sum()) < 1e-3 or values.min() < -0.1)


def _on_canvas(uv: Array, canvas: Canvas, rig: Rig) -> Array:
    return rig.viewer + rig.exchange.distance * canvas.directions_of(uv)


def _resized(mask: Array, size: tuple[int, int]) -> Array:
    return np.atleast_3d(cv2.resize(mask.astype(np.float32), size, interpolation=cv2.INTER_LINEAR))


def _maps(
    name: str, projector: Projector, points: Array, alpha: Array, beta: Array, notes: list[str]
) -> ProjectorMaps:
    lit = np.isfinite(points).all(axis=2, keepdims=True)
    if not lit.any():
        raise UserError(f"{name} lights no pixel. Export it again, or check `exchange`.")
    warp = np.where(lit, np.dstack([points, lit]), 0).astype(np.float32)
    mask = painted_mask(projector)[..., None] / np.float32(255)
    alpha = _resized(alpha, projector.size) * lit * mask
    blend = alpha.max(axis=2)
    tint = np.divide(alpha, blend[..., None], out=np.ones_like(alpha), where=blend[..., None] > 0)
    lift = _resized(beta, projector.size).mean(axis=2)
    level = (1 - lift[..., None]) * tint
    tile_bounds, tile_pitch = summarise_map(warp)
    unknown = np.zeros(0, np.float32)
    return ProjectorMaps(
        warp=warp,
        blend=blend,
        tile_bounds=tile_bounds,
        tile_pitch=tile_pitch,
        level=level if level.shape[2] == 3 else level[..., 0],
        lift=lift if lift.any() else _NONE,
        balance=np.ones(3),
        response=Photometry.of(projector).response,
        position=unknown,
        gain=unknown,
        normals=unknown,
        gain_samples=unknown,
        homography=homography_of(warp),
        meter=meter_of(warp, blend),
        insets=NO_INSETS,
        frame=NO_FRAME,
        notes=notes,
    )
