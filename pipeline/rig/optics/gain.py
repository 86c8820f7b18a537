"""A screen's gain, as a table for `maths.gain` (Rhee, Schulze and DeFanti, "Hotspot mitigation
in the StarCAVE")."""

from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.io.tables import INCIDENCE, LIGHT, SCATTERING, read_table
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.rig_schema import ScreenGain

_FROM_RAY = np.degrees(2 * np.arcsin(np.linspace(0, 1, 1024)))
_INCIDENCE = np.degrees(np.arcsin(np.linspace(0, 1, 128)))
_SCATTERING = np.degrees(np.arcsin(np.linspace(0, 1, 256)))
_ANGLE = r"angle|deg|\u00b0|winkel|theta"
_GAIN = rf"{LIGHT}|bright|hellig"
_LEAST = 0.02  # the model falls through zero at grazing angles


def gain_table(keys: ScreenGain | None) -> Array:
    """Its largest gain is 1. Empty for a screen without a hot spot."""
    if keys is None:
        return np.zeros((0, 0, 2), np.float32)
    if keys.table:
        towards, away = _measured(keys.table)
    elif keys.ramp:  # the paper's correction rises in a line from the hot spot
        towards = away = 1 / (1 + (1 / keys.ramp - 1) * _FROM_RAY[None] / keys.at)
    else:
        towards = _diffuse(keys.depolarisation or 0.0, _SCATTERING)
        away = _diffuse(keys.depolarisation or 0.0, -_SCATTERING)
    peak = max(towards.max(), away.max())
    towards, away = (np.maximum(side / peak, _LEAST) for side in (towards, away))
    return (np.dstack([towards + away, towards - away]) / 2).astype(np.float32)


def _diffuse(rho: float, scattering: Array) -> Array:
    """The paper's section 3 over its value on the axis, which removes the singular 1/delta."""
    alpha = np.radians(_INCIDENCE)[:, None]
    theta = np.radians(scattering)
    sideways = (1 - rho) * (1 + 2 * rho - rho**2) / (1 + rho) ** 2
    scalar = (np.cos(theta) + np.cos(theta) ** 2) / 2
    return scalar * (np.cos(alpha) * np.cos(theta) + sideways * np.sin(alpha) * np.sin(theta))


def _measured(path: Path) -> tuple[Array, Array]:
    """The gain on the ray's side of the normal, and on the other."""
    rows = read_table(path).by_meaning((INCIDENCE, SCATTERING, _GAIN), (_ANGLE, _GAIN))
    angles = rows[:, :-1]
    gains = rows[:, -1]
    widest = 180 if rows.shape[1] == 2 else 90
    if len(np.unique(abs(angles[:, -1]))) < 2 or gains.min() < 0 or not gains.any():
        raise UserError(f"{path} needs two or more angles, each with a luminance of 0 or more.")
    if not 2 <= abs(angles).max() <= widest:
        raise UserError(
            f"{path}: its angles reach {abs(angles).max():g}. Give degrees, up to {widest}, "
            "and the luminance in the last column."
        )
    if rows.shape[1] == 2:
        curve = _resampled(_FROM_RAY, abs(angles[:, 0]), gains)[None]
        return curve, curve
    incidence = abs(angles[:, 0])
    scattering = angles[:, 1] * np.where(angles[:, 0] < 0, -1, 1)
    towards = _resampled_grid(_SCATTERING, incidence, scattering, gains)
    if scattering.min() >= 0:  # one side was measured, and stands for both
        return towards, towards
    return towards, _resampled_grid(-_SCATTERING, incidence, scattering, gains)


def _resampled_grid(wanted: Array, incidence: Array, scattering: Array, gains: Array) -> Array:
    """A row for each of `_INCIDENCE`, and a column for each wanted angle of scattering."""
    measured = np.unique(incidence)
    curves = [
        _resampled(wanted, scattering[incidence == angle], gains[incidence == angle])
        for angle in measured
    ]
    return np.column_stack([np.interp(_INCIDENCE, measured, row) for row in np.transpose(curves)])


def _resampled(wanted: Array, angles: Array, gains: Array) -> Array:
    """Repeated angles are averaged, and the ends hold."""
    distinct, group = np.unique(angles, return_inverse=True)
    return np.interp(wanted, distinct, np.bincount(group, gains) / np.bincount(group))
