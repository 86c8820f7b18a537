"""A baked rig in other players' formats, for a head at its resting place."""

from collections.abc import Callable, Iterator

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps
from cavebake.canvas import Canvas
from cavebake.colour import to_bytes
from cavebake.errors import UserError, warn
from cavebake.geometry import Array, dots, unit, world_from_camera
from cavebake.images import png_of

from .. import pfm
from ..project.rig_schema import Rig
from . import bourke, grids, mpcdi

_WIDEST_FRUSTUM = 85.0  # degrees from its axis
_MESH_CELLS = 160  # along the longer side
_MOST_BEYOND = 0.02  # of a projector's light


def exported(rig: Rig, form: str, maps_of: Callable[[str], ProjectorMaps]) -> Iterator[bytes]:
    """The files, in the order of `pipeline.tasks.exports.file_names`."""
    archive = mpcdi.Writer(form[-2:])
    for name in rig.projector:
        maps = maps_of(name)
        if form == "png":
            yield from (_png(_alpha(maps) ** (1 / rig.projector[name].gamma)), _beta(maps))
        elif form == "bourke":
            yield bourke.encode(_mesh(maps, name, rig))
        elif form.startswith("pfm"):
            yield _warp(maps, name, rig, rig.canvas("flat") if form == "pfm" else None)
        else:
            frustum = _frustum(maps, name, rig) if form == "mpcdi-3d" else None
            warp = _warp(maps, name, rig, rig.canvas("flat") if form == "mpcdi-2d" else frustum)
            alpha = _alpha(maps) ** (1 / mpcdi.ALPHA_GAMMA)
            archive.add(
                name,
                rig.projector[name].size,
                frustum,
                warp,
                _png(alpha),
                alpha.shape[2],
                _beta(maps),
            )
    if form.startswith("mpcdi"):
        yield archive.finish()


def _points(maps: ProjectorMaps) -> Array:
    return np.where(maps.warp[..., 3:] > 0, maps.warp[..., :3], np.nan)


def _uv(maps: ProjectorMaps, name: str, rig: Rig, canvas: Canvas) -> Array:
    uv = canvas.uv_of(_points(maps) - rig.viewer)
    beyond = maps.blend[~(abs(uv - 0.5) <= 0.5).all(axis=2)].sum() / max(maps.blend.sum(), 1e-9)
    if beyond > _MOST_BEYOND:
        warn(f"{beyond:.0%} of '{name}' lies beyond the {canvas.layout} picture. Set `content`.")
    return uv


def _warp(maps: ProjectorMaps, name: str, rig: Rig, canvas: Canvas | None) -> bytes:
    if canvas is None:
        values = _points(maps)
    else:
        u, v = _uv(maps, name, rig, canvas).transpose(2, 0, 1)
        values = np.dstack([u, v if rig.exchange.v == "up" else 1 - v, u - u])
    return pfm.encode(values if rig.exchange.first_row == "top" else values[::-1])


def _frustum(maps: ProjectorMaps, name: str, rig: Rig) -> Canvas:
    ways = unit(maps.warp[maps.warp[..., 3] > 0, :3] - rig.viewer)
    ways = ways if len(ways) else np.array([[0.0, 0.0, -1.0]])
    look, few = unit(ways.sum(axis=0)), ways[:: len(ways) // 20000 + 1]
    for step in range(2, 200):  # towards the middle of the smallest cone around them
        look = unit(look + (few[np.argmin(dots(few, look))] - look) / step)
    axes = world_from_camera(look)
    local = ways @ axes
    angles = np.degrees(np.arctan2(local[:, :2], -local[:, 2:]))
    if abs(angles).max() > _WIDEST_FRUSTUM or not look.any():
        raise UserError(
            f"'{name}' fills more of the view than one frustum can hold. "
            'Export "mpcdi-a3" or "bourke" in place of "mpcdi-3d".'
        )
    edges = [*angles.min(axis=0) - 0.1, *angles.max(axis=0) + 0.1]
    return Canvas("flat", look.tolist(), axes[:, 1].tolist(), edges)


def _alpha(maps: ProjectorMaps) -> Array:
    """(H, W, 1 or 3), for out = colour * alpha * (1 - beta) + beta."""
    alpha = (maps.blend / np.maximum(1 - maps.lift, 1e-6))[..., None] * np.atleast_3d(maps.level)
    return alpha if np.allclose(maps.balance, 1) else alpha * maps.balance


def _beta(maps: ProjectorMaps) -> bytes:
    """Dithered: one linear 8-bit step is more than most projectors' black."""
    row, column = np.ogrid[: len(maps.blend), : maps.blend.shape[1]]
    dither = (0.7548776662 * column + 0.5698402910 * row) % 1  # the R2 sequence
    return _png(np.floor(255 * maps.lift + dither)[..., None] / 255)


def _png(signal: Array) -> bytes:
    return png_of(to_bytes(signal if signal.shape[2] == 3 else signal[..., 0]))


def _mesh(maps: ProjectorMaps, name: str, rig: Rig) -> Array:
    (height, width), canvas = maps.blend.shape, rig.canvas("fisheye")
    cell = max(max(width, height) / _MESH_CELLS, 1)
    x, y = (np.linspace(0, 1, int(np.ceil(side / cell)) + 1) for side in (width, height))
    intensity = _alpha(maps).mean(axis=2) ** (1 / rig.projector[name].gamma)
    values = np.dstack([_uv(maps, name, rig, canvas), intensity])
    values = grids.sampled(values, x * width - 0.5, (1 - y) * height - 0.5)
    unlit, u = np.isnan(values[..., 0]), values[..., 0]
    if canvas.layout == "panorama":  # a cell across its seam would show all of it, squeezed
        unlit[1:] |= abs(np.diff(u, axis=0)) > 0.25
        unlit[:, 1:] |= abs(np.diff(u, axis=1)) > 0.25
    values[..., 2] = values[..., 2].clip(0, 1)
    places = np.meshgrid((2 * x - 1) * width / height, 2 * y - 1)
    return np.dstack([*places, np.where(unlit[..., None], [0, 0, -1], values)])
