"""The light that a projector gives: its response, white, black and fall-off."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.io.tables import LIGHT, read_table
from cavebake.maths.colour import LUMINANCE, RGB_FROM_XYZ
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.projector_schema import Projector
from cavebake.pipeline.rig.optics.lens import Lens

_CODES = np.linspace(0, 1, 256)
_SIGNAL = r"signal|code|input|drive|gr[ae]y|grau|\bdac\b|\bddl\b|\brgb\b|pixel"
_USUAL_GAMMA = 2.2
_LARGEST_DIP = 0.02  # of white: a meter's noise


@dataclass(frozen=True)
class Photometry:
    """A pixel gives white * lumens * falloff * (black + (1 - black) * response[code])."""

    response: Array  # (256,) from 0 to 1
    black: float
    white: Array  # (3,) of luminance 1
    lumens: float  # of the middle pixel
    vignetting: float
    brightest_pixel: tuple[float, ...]  # empty for the principal point

    @classmethod
    def of(cls, projector: Projector) -> "Photometry":
        response = _CODES**projector.gamma
        black = 0.0
        if projector.response:
            response, black = _measured(projector.response)
        elif projector.derived.response:
            response = _response_through(*np.transpose(projector.derived.response))
        white = np.ones(3)
        if projector.white_point:
            x, y = projector.white_point
            white = np.maximum(RGB_FROM_XYZ @ [x, y, 1 - x - y], 0.01)
        if projector.black_level is not None:
            black = projector.black_level
        lumens = projector.lumens / (projector.size[0] * projector.size[1])
        return cls(
            response,
            black,
            white / (white @ LUMINANCE),
            lumens,
            projector.vignetting,
            projector.derived.brightest_pixel,
        )

    def falloff(self, lens: Lens, pixels: Array) -> Array:
        if self.brightest_pixel:
            lens = lens._replace(cx=self.brightest_pixel[0], cy=self.brightest_pixel[1])
        return 1 - (1 - self.vignetting) * squared_radius(lens, pixels)


def squared_radius(lens: Lens, pixels: Array) -> Array:
    """From the principal point: 1 at the furthest corner, or the image circle."""
    centre = np.array([lens.cx, lens.cy])
    focal = np.array([lens.fx, lens.fy])
    corner = np.maximum(centre + 0.5, np.array([lens.width, lens.height]) - 0.5 - centre)
    furthest = min(float(np.hypot(*corner / focal)), lens.rim)
    x, y = ((pixels[..., axis] - centre[axis]) / focal[axis] for axis in (0, 1))
    return np.minimum((x * x + y * y) / furthest**2, 1)


def _measured(path: Path) -> tuple[Array, float]:
    rows = read_table(path).by_meaning((_SIGNAL, LIGHT))
    signal, light = rows[np.argsort(rows[:, 0], kind="stable")].T
    if len(rows) < 3 or signal[0] != 0 or signal[-1] not in (1, 100, 255, 1023, 65535):
        raise UserError(
            f"{path} must run from black to white. Give three or more rows of a signal "
            "(0 to 255, or 0 to 1) and its luminance, with both ends."
        )
    rising = np.maximum.accumulate(light)
    starts_dark = 0 <= light[0] < 0.1 * light[-1]
    if not starts_dark or (rising - light > _LARGEST_DIP * light[-1]).any():
        raise UserError(
            f"{path}: the luminance must rise from near 0 with the signal. Measure again."
        )
    return _response_through(signal, rising), float(rising[0] / rising[-1])


def _response_through(signal: Array, light: Array) -> Array:
    """Between its rows the curve follows a usual gamma, so a few rows are enough."""
    above_black = (light - light[0]) / (light[-1] - light[0])
    return np.interp(_CODES, signal / signal[-1], above_black ** (1 / _USUAL_GAMMA)) ** _USUAL_GAMMA
