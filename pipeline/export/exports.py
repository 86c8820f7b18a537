"""A baked rig in other players' formats, for a head at its resting place."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cavebake.artifacts.formats import ProjectorMaps
from cavebake.errors import UserError, warn
from cavebake.images.writing import png_of
from cavebake.maths.canvas import Canvas
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, dots, unit, world_from_camera
from cavebake.maths.partition import SIDES, Partition
from cavebake.pipeline.export import mpcdi
from cavebake.pipeline.importers.pictures import pfm
from cavebake.pipeline.importers.warps import bourke
from cavebake.pipeline.project.players import PLAYERS, Conventions, suited_players
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.rig.maps import grids

_WIDEST_FRUSTUM = 85.0  # degrees from its axis
_MESH_CELLS = 160  # along the longer side
_MOST_BEYOND = 0.02  # of a projector's light
_CONE_SAMPLES = 20_000  # directions, and...
_CONE_STEPS = 200  # ...steps, in the search for the smallest cone around a picture
_FRUSTUM_MARGIN = 0.1  # degrees
_SEAM_JUMP = 0.25  # of a panorama's width, between neighbouring nodes


def exported(rig: Rig, form: str, maps_of: Callable[[str], ProjectorMaps]) -> Iterator[bytes]:
    """The files, in the order of `pipeline.tasks.exports.file_names`."""
    style = rig.exchange.conventions()
    profile = form.removeprefix("mpcdi-")
    archive = mpcdi.Writer(profile, style)
    for name, projector in rig.projector.items():
        maps = _with_insets_cut(maps_of(name), name, rig)
        if form == "png":
            yield _png(_alpha(maps) ** (1 / projector.gamma))
            yield _beta(maps, 1 if style.linear_beta else projector.gamma)
        elif form == "bourke":
            yield bourke.encode(_mesh(maps, name, rig))
        elif form.startswith("pfm"):
            yield _warp(maps, name, rig, rig.canvas("flat") if form == "pfm" else None)
        else:
            region = _region(maps, name, rig, form)
            archive.add(region)
            if rig.one_archive_each(form):
                alone = mpcdi.Writer(profile, style)
                alone.add(region)
                yield alone.finish()
    if form.startswith("mpcdi"):
        yield archive.finish()


def tell_of_players(rig: Rig, form: str) -> None:
    suited = suited_players(rig.exchange.conventions(), form)
    named = rig.exchange.player
    readers = " or ".join(f'"{name}"' for name, p in PLAYERS.items() if form in p.reads)
    if named and form not in PLAYERS[named].reads:
        warn(f"{named} does not play {form}. Export one of {', '.join(PLAYERS[named].reads)}.")
    elif named and named not in suited:
        warn(f"exchange.first_row or v is not what {named} expects. Remove them.")
    elif suited:
        print(f"  It suits {', '.join(suited)}. exchange.player names another.", flush=True)
    else:
        print(f"  It suits cavebake alone. Set exchange.player to {readers}.", flush=True)


def _with_insets_cut(maps: ProjectorMaps, name: str, rig: Rig) -> ProjectorMaps:
    """As the viewer shares out a picture that lies on the screen."""
    keys = rig.projector[name]
    to_right_eye = np.array([rig.eye_distance / 2, 0, 0])
    eyes = {side: np.add(rig.viewer, sign * to_right_eye) for side, sign in SIDES.items()}
    partition = Partition.of(maps.insets, maps.frame[:0], keys.inset, eyes, keys.eye)
    if not partition:
        return maps
    return replace(maps, blend=maps.blend * partition.share_of(maps.warp[..., :3]))


def _region(maps: ProjectorMaps, name: str, rig: Rig, form: str) -> mpcdi.RegionFiles:
    style = rig.exchange.conventions()
    frustum = _frustum(maps, name, rig) if form == "mpcdi-3d" else None
    if frustum and style.sgct_mpcdi:
        across, up = grids.offsets_of(_uv(maps, name, rig, frustum)).transpose(2, 0, 1)
        warp = _encoded(np.dstack([across, up if style.v == "up" else -up, 0 * across]), style)
    else:
        warp = _warp(maps, name, rig, rig.canvas("flat") if form == "mpcdi-2d" else frustum)
    alpha = _alpha(maps) ** (1 / mpcdi.ALPHA_GAMMA)
    return mpcdi.RegionFiles(
        name=name,
        size=rig.projector[name].size,
        frustum=frustum,
        warp=warp,
        alpha=_png(alpha),
        alpha_channels=alpha.shape[2],
        beta=_beta(maps, 1 if style.linear_beta else mpcdi.ALPHA_GAMMA),
    )


def _points(maps: ProjectorMaps) -> Array:
    return np.where(maps.warp[..., 3:] > 0, maps.warp[..., :3], np.nan)


def _uv(maps: ProjectorMaps, name: str, rig: Rig, canvas: Canvas) -> Array:
    uv = canvas.uv_of(_points(maps) - rig.viewer)
    is_within = (abs(uv - 0.5) <= 0.5).all(axis=2)
    beyond = maps.blend[~is_within].sum() / max(maps.blend.sum(), 1e-9)
    if beyond > _MOST_BEYOND:
        warn(f"{beyond:.0%} of '{name}' lies beyond the {canvas.layout} picture. Set `content`.")
    return uv


def _warp(maps: ProjectorMaps, name: str, rig: Rig, canvas: Canvas | None) -> bytes:
    style = rig.exchange.conventions()
    if canvas is None:
        values = _points(maps)
    else:
        u, v = _uv(maps, name, rig, canvas).transpose(2, 0, 1)
        zero_or_nan = u - u
        values = np.dstack([u, v if style.v == "up" else 1 - v, zero_or_nan])
    return _encoded(values, style)


def _encoded(values: Array, style: Conventions) -> bytes:
    return pfm.encode(values if style.first_row == "top" else values[::-1])


def _frustum(maps: ProjectorMaps, name: str, rig: Rig) -> Canvas:
    directions = unit(maps.warp[maps.warp[..., 3] > 0, :3] - rig.viewer)
    directions = directions if len(directions) else np.array([[0.0, 0.0, -1.0]])
    look = unit(directions.sum(axis=0))
    samples = directions[:: len(directions) // _CONE_SAMPLES + 1]
    for step in range(2, _CONE_STEPS):  # towards the middle of the smallest cone around them
        farthest = samples[np.argmin(dots(samples, look))]
        look = unit(look + (farthest - look) / step)
    axes = world_from_camera(look)
    local = directions @ axes
    angles = np.degrees(np.arctan2(local[:, :2], -local[:, 2:]))
    if abs(angles).max() > _WIDEST_FRUSTUM or not look.any():
        raise UserError(
            f"'{name}' fills more of the view than one frustum can hold. "
            'Export "mpcdi-a3" or "bourke" in place of "mpcdi-3d".'
        )
    edges = [*angles.min(axis=0) - _FRUSTUM_MARGIN, *angles.max(axis=0) + _FRUSTUM_MARGIN]
    return Canvas("flat", look.tolist(), axes[:, 1].tolist(), edges)


def _alpha(maps: ProjectorMaps) -> Array:
    """(H, W, 1 or 3), for out = colour * alpha * (1 - beta) + beta."""
    alpha = (maps.blend / np.maximum(1 - maps.lift, 1e-6))[..., None] * np.atleast_3d(maps.level)
    return alpha if np.allclose(maps.balance, 1) else alpha * maps.balance


def _beta(maps: ProjectorMaps, gamma: float) -> bytes:
    """Dithered: one linear 8-bit step is more than most projectors' black."""
    row, column = np.ogrid[: len(maps.blend), : maps.blend.shape[1]]
    dither = (0.7548776662 * column + 0.5698402910 * row) % 1  # the R2 sequence
    return _png(np.floor(255 * maps.lift ** (1 / gamma) + dither)[..., None] / 255)


def _png(signal: Array) -> bytes:
    return png_of(to_bytes(signal if signal.shape[2] == 3 else signal[..., 0]))


def _mesh(maps: ProjectorMaps, name: str, rig: Rig) -> Array:
    """(rows, columns, 5): each node's x, y, u, v and intensity, in Paul Bourke's format."""
    height, width = maps.blend.shape
    canvas = rig.canvas("fisheye")
    cell = max(max(width, height) / _MESH_CELLS, 1)
    x, y = (np.linspace(0, 1, int(np.ceil(side / cell)) + 1) for side in (width, height))
    intensity = _alpha(maps).mean(axis=2) ** (1 / rig.projector[name].gamma)
    values = np.dstack([_uv(maps, name, rig, canvas), intensity])
    values = grids.sampled(values, x * width - 0.5, (1 - y) * height - 0.5)
    u = values[..., 0]
    unlit = np.isnan(u)
    # SGCT draws a cell with an unlit corner too, and would sweep across the picture towards 0, 0.
    places = grids.filled(values[..., :2])
    if canvas.layout == "panorama":  # a cell across its seam would show all of it, squeezed
        for marks, across in ((unlit, u), (unlit.T, u.T)):
            torn = abs(np.diff(across, axis=0)) > _SEAM_JUMP
            marks[1:] |= torn
            marks[:-1] |= torn
    nodes = np.meshgrid((2 * x - 1) * width / height, 2 * y - 1)
    return np.dstack([*nodes, places, np.where(unlit, -1, values[..., 2].clip(0, 1))])
