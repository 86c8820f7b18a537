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

_MERL_SHAPE, _MERL_SCALES = (90, 90, 180), np.array([1, 1.15, 1.66]) / 1500
_POLAR = [rf"^(?!.*(azim|phi)).*({words})" for words in (INCIDENCE, SCATTERING)]
_AZIMUTH, _VALUE = r"^(?!.*inciden).*(azim|(phi|\u03c6)(?!.?in?\b))", r"b[rs]df|\bsr\b|value"


def read_brdf(path: Path, notes: list[str]) -> Array:
    """(views, azimuths, radials, 1 or 3)."""
    check_not_placeholder(path)
    with path.open("rb") as file:
        head = tuple(np.frombuffer(file.read(12).ljust(12), "<i4"))
    if head == _MERL_SHAPE or path.suffix.lower() in (".binary", ".merl"):
        return _merl(path, head)
    is_zemax = path.suffix.lower() in (".bsdf", ".brdf")
    return (_zemax(path, notes) if is_zemax else _table(path))[..., None]


def _along(values: Array, known: Array, wanted: Array, axis: int) -> Array:
    """Linear, and the ends hold."""
    place = np.interp(wanted, known, range(len(known)))
    low, high = (values.take(ends(place).astype(int), axis) for ends in (np.floor, np.ceil))
    return low + (high - low) * (place % 1).reshape(-1, *[1] * (values.ndim - 1 - axis))


def _zemax(path: Path, notes: list[str]) -> Array:
    data = read_zemax(path, notes)
    views, azimuths, radials = map(np.radians, (data.incidences, data.azimuths, data.radials))
    # A lobe falls off by factors, so straight lines between its rings would lie above it.
    floor = 1e-3 * data.values[data.values > 0].min(initial=1)
    values = np.exp(_along(np.log(data.values + floor), radials, RADIALS, 2)) - floor
    values = _along(np.maximum(values, 0), views, VIEWS, 0)
    other_side = 2 * np.pi - AZIMUTHS if azimuths[-1] > np.pi + 1e-6 else AZIMUTHS
    return (_along(values, azimuths, AZIMUTHS, 1) + _along(values, azimuths, other_side, 1)) / 2


def _merl(path: Path, head: tuple[int, ...]) -> Array:
    """Matusik, Pfister, Brand and McMillan 2003. A value fills its cell; below 0 it is absent."""
    if head != _MERL_SHAPE or path.stat().st_size != (size := 12 + 24 * int(np.prod(_MERL_SHAPE))):
        raise UserError(
            f"{path} is cut off, or no MERL file of 90 x 90 x 180 doubles. Copy it again."
        )
    values = np.fromfile(path, "<f8", (size - 12) // 8, offset=12).reshape(3, *_MERL_SHAPE)
    if not (abs(values) < 1e15).all():
        raise UserError(
            f"{path}: value {np.argmin(abs(values) < 1e15) + 1} is no number. Copy it again."
        )
    views, directions = node_directions()
    half = unit(views + directions)
    aside = unit(np.cross([0, 0, 1], half))
    places = [
        90 * np.sqrt(np.arccos(half[..., 2].clip(-1, 1)) / (np.pi / 2)) - 0.5,
        np.degrees(np.arccos(dots(half, directions).clip(-1, 1))) - 0.5,
        np.degrees(np.arctan2(dots(directions, aside), dots(directions, np.cross(aside, half))))
        % 180
        - 0.5,
    ]
    known, *colour = (
        map_coordinates(v, places, order=1, mode="nearest")
        for v in (1.0 * (values[1] >= 0), *values.clip(0))
    )
    return np.stack(colour, axis=-1) * _MERL_SCALES / np.maximum(known, 1e-3)[..., None]


def _table(path: Path) -> Array:
    table = read_table(path)
    rows = table.by_meaning((*_POLAR, _AZIMUTH, _VALUE), (*_POLAR, _VALUE))
    if (wrong := (rows[:, 0] < 0) | (abs(rows[:, :2]) > 90).any(axis=1) | (rows[:, -1] < 0)).any():
        raise UserError(
            f"{path}, line {table.rows[wrong.argmax()][0]}: expected an incidence of 0 to 90 "
            "degrees, a viewing angle up to 90, perhaps an azimuth, and a BRDF of 0 or more."
        )
    if abs(rows[:, :2]).max() < 2:
        raise UserError(f"{path}: its angles reach only {abs(rows[:, :2]).max():g}. Give degrees.")
    angles = np.radians(
        rows[:, :-1] if rows.shape[1] == 4 else np.insert(rows[:, :2], 2, 180, axis=1)
    )
    views = np.unique(angles[:, 0])
    lobes = [
        _lobe(view, angles[angles[:, 0] == view], rows[angles[:, 0] == view, -1]) for view in views
    ]
    return _along(np.array(lobes), views, VIEWS, 0)


def _lobe(view: float, angles: Array, values: Array) -> Array:
    """(azimuths, radials), from scattered measurements at one incidence."""
    _, polar, azimuth = angles.T
    x, y, z = -np.sin(polar) * np.cos(azimuth), abs(np.sin(polar) * np.sin(azimuth)), np.cos(polar)
    inwards, ahead = z * np.sin(view) - x * np.cos(view), z * np.cos(view) + x * np.sin(view)
    places = unit(np.column_stack([inwards, y])) * np.arctan2(np.hypot(inwards, y), ahead)[:, None]
    nodes = np.stack([np.outer(wave(AZIMUTHS), RADIALS) for wave in (np.cos, np.sin)], axis=-1)
    if y.max() > 1e-6:
        both = np.concatenate([places, places * [1, -1]]), np.tile(values, 2)
        try:
            inside = LinearNDInterpolator(*both)(nodes)
        except QhullError:
            inside = np.nan
        return np.where(np.isnan(inside), NearestNDInterpolator(*both)(nodes), inside)
    # In the plane of incidence alone: the lobe is taken to be round, between its two flanks.
    signed, order = places[:, 0], np.argsort(places[:, 0])
    flanks = [
        np.interp(
            RADIALS * (sign if (sign * signed).max() > 1e-9 else -sign),
            signed[order],
            values[order],
        )
        for sign in (1, -1)
    ]
    return flanks[1] + np.outer(1 + np.cos(AZIMUTHS), flanks[0] - flanks[1]) / 2
