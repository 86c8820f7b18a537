"""Measured BRDFs, interpolated onto our nodes. By reciprocity, their incidence is our view."""

from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import QhullError

from cavebake.errors import UserError
from cavebake.io.sniff import check_not_placeholder
from cavebake.io.tables import INCIDENCE, SCATTERING, read_table
from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.importers.brdfs.zemax import read_zemax
from cavebake.pipeline.panel.bake.tables import node_directions
from cavebake.pipeline.tracing.brdf_table import AZIMUTHS, RADIALS, VIEWS

_MERL_SHAPE = (90, 90, 180)
_MERL_SCALES = np.array([1, 1.15, 1.66]) / 1500
_MERL_HEAD = 12  # bytes

# The headings of a table's columns.
_POLAR = [rf"^(?!.*(azim|phi)).*({words})" for words in (INCIDENCE, SCATTERING)]
_AZIMUTH = r"^(?!.*inciden).*(azim|(phi|\u03c6)(?!.?in?\b))"
_VALUE = r"b[rs]df|\bsr\b|value"


def read_brdf(path: Path, notes: list[str]) -> Array:
    """(views, azimuths, radials, 1 or 3)."""
    check_not_placeholder(path)
    with path.open("rb") as file:
        head = tuple(np.frombuffer(file.read(_MERL_HEAD).ljust(_MERL_HEAD), "<i4"))
    if head == _MERL_SHAPE or path.suffix.lower() in (".binary", ".merl"):
        return _merl(path, head)
    is_zemax = path.suffix.lower() in (".bsdf", ".brdf")
    return (_zemax(path, notes) if is_zemax else _table(path))[..., None]


def _resampled(values: Array, known: Array, wanted: Array, axis: int) -> Array:
    """Linear, and the ends hold."""
    place = np.interp(wanted, known, range(len(known)))
    low = values.take(np.floor(place).astype(int), axis)
    high = values.take(np.ceil(place).astype(int), axis)
    fraction = (place % 1).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return low + (high - low) * fraction


def _zemax(path: Path, notes: list[str]) -> Array:
    data = read_zemax(path, notes)
    views, azimuths, radials = map(np.radians, (data.incidences, data.azimuths, data.radials))
    # A lobe falls off by factors, so straight lines between its rings would lie above it.
    floor = 1e-3 * data.values[data.values > 0].min(initial=1)
    values = np.exp(_resampled(np.log(data.values + floor), radials, RADIALS, 2)) - floor
    values = _resampled(np.maximum(values, 0), views, VIEWS, 0)
    other_side = 2 * np.pi - AZIMUTHS if azimuths[-1] > np.pi + 1e-6 else AZIMUTHS
    return (
        _resampled(values, azimuths, AZIMUTHS, 1) + _resampled(values, azimuths, other_side, 1)
    ) / 2


def _merl(path: Path, head: tuple[int, ...]) -> Array:
    """Matusik, Pfister, Brand and McMillan 2003. A value fills its cell; below 0 it is absent."""
    count = 3 * int(np.prod(_MERL_SHAPE))
    if head != _MERL_SHAPE or path.stat().st_size != _MERL_HEAD + 8 * count:
        raise UserError(
            f"{path} is cut off, or no MERL file of 90 x 90 x 180 doubles. Copy it again."
        )
    values = np.fromfile(path, "<f8", count, offset=_MERL_HEAD).reshape(3, *_MERL_SHAPE)
    is_number = abs(values) < 1e15
    if not is_number.all():
        raise UserError(f"{path}: value {np.argmin(is_number) + 1} is no number. Copy it again.")
    places = _merl_places()

    def at_nodes(cells: Array) -> Array:
        return map_coordinates(cells, places, order=1, mode="nearest")

    colour = np.stack([at_nodes(channel) for channel in values.clip(0)], axis=-1)
    known = at_nodes((values[1] >= 0).astype(float))
    return colour * _MERL_SCALES / np.maximum(known, 1e-3)[..., None]


def _merl_places() -> list[Array]:
    """Of our nodes among its cells, whose axes are Rusinkiewicz's half and difference angles."""
    views, lights = node_directions()
    halfway = unit(views + lights)
    aside = unit(np.cross([0, 0, 1], halfway))
    theta_half = np.arccos(halfway[..., 2].clip(-1, 1))
    theta_diff = np.arccos(dots(halfway, lights).clip(-1, 1))
    phi_diff = np.arctan2(dots(lights, aside), dots(lights, np.cross(aside, halfway)))
    return [
        90 * np.sqrt(theta_half / (np.pi / 2)) - 0.5,
        np.degrees(theta_diff) - 0.5,
        np.degrees(phi_diff) % 180 - 0.5,
    ]


def _table(path: Path) -> Array:
    table = read_table(path)
    rows = table.by_meaning((*_POLAR, _AZIMUTH, _VALUE), (*_POLAR, _VALUE))
    wrong = (rows[:, 0] < 0) | (abs(rows[:, :2]) > 90).any(axis=1) | (rows[:, -1] < 0)
    if wrong.any():
        raise UserError(
            f"{path}, line {table.rows[wrong.argmax()][0]}: expected an incidence of 0 to 90 "
            "degrees, a viewing angle up to 90, perhaps an azimuth, and a BRDF of 0 or more."
        )
    if abs(rows[:, :2]).max() < 2:
        raise UserError(f"{path}: its angles reach only {abs(rows[:, :2]).max():g}. Give degrees.")
    if rows.shape[1] == 3:
        rows = np.insert(rows, 2, 180, axis=1)  # the azimuth of the mirror side
    angles = np.radians(rows[:, :3])
    views = np.unique(angles[:, 0])
    lobes = []
    for view in views:
        is_own = angles[:, 0] == view
        lobes.append(_lobe(view, angles[is_own], rows[is_own, 3]))
    return _resampled(np.array(lobes), views, VIEWS, 0)


def _lobe(view: float, angles: Array, values: Array) -> Array:
    """(azimuths, radials), from scattered measurements at one incidence."""
    _, polar, azimuth = angles.T
    x = -np.sin(polar) * np.cos(azimuth)
    aside = abs(np.sin(polar) * np.sin(azimuth))
    z = np.cos(polar)
    inwards = z * np.sin(view) - x * np.cos(view)
    ahead = z * np.cos(view) + x * np.sin(view)
    # Each one's place in the azimuthal equidistant projection about the mirror direction.
    radial = np.arctan2(np.hypot(inwards, aside), ahead)
    places = unit(np.column_stack([inwards, aside])) * radial[:, None]
    return _scattered(places, values) if aside.max() > 1e-6 else _round_lobe(places[:, 0], values)


def _scattered(places: Array, values: Array) -> Array:
    """Linear among the measurements and their mirror images, and the nearest beyond them."""
    nodes = np.stack([np.outer(wave(AZIMUTHS), RADIALS) for wave in (np.cos, np.sin)], axis=-1)
    places = np.concatenate([places, places * [1, -1]])
    values = np.tile(values, 2)
    try:
        inside = LinearNDInterpolator(places, values)(nodes)
    except QhullError:
        inside = np.nan
    return np.where(np.isnan(inside), NearestNDInterpolator(places, values)(nodes), inside)


def _round_lobe(angles: Array, values: Array) -> Array:
    """From the plane of incidence alone, between its two flanks. `angles` are from the mirror
    direction, and positive towards the normal."""
    order = np.argsort(angles)

    def flank(sign: int) -> Array:
        is_measured = (sign * angles).max() > 1e-9
        return np.interp(RADIALS * (sign if is_measured else -sign), angles[order], values[order])

    return flank(-1) + np.outer(1 + np.cos(AZIMUTHS), flank(1) - flank(-1)) / 2
