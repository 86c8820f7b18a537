"""IES LM-63, from 1986 to 2019."""

import re
from typing import NamedTuple

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.numbers import parse_numbers
from cavebake.pipeline.importers.lamps.distribution import (
    Distribution,
    checked_count,
    checked_numbers,
    from_floodlight,
    from_planes,
    mirrored,
)

_TILT = re.compile(r"(?im)^[ \t]*TILT[ \t]*=[ \t]*(.*)$")

_KINDS: dict[float, str] = {1: "C", 2: "B", 3: "A"}
_SYMMETRIES = {(0, 90): (0, 90), (0, 180): (0,), (90, 270): (90,)}  # by the first and last plane


class _Head(NamedTuple):
    """The numbers before the angles."""

    lamps: float
    lumens: float
    multiplier: float
    vertical_angles: float
    horizontal_angles: float
    photometric_type: float
    units_type: float
    width: float
    length: float
    height: float
    ballast_factor: float
    ballast_lamp_factor: float  # until 1995; it is now the way that the file was made
    watts: float


_HEAD = len(_Head._fields)


def read(text: str) -> Distribution:
    line = _TILT.search(text)
    if not line:
        raise MalformedError("it has no line TILT=")
    numbers = _numbers(text[line.end() :])
    tilt = np.array([[0.0], [1.0]])
    mode = line[1].strip()
    if mode.upper() == "INCLUDE":
        end = 2 + 2 * checked_count(checked_numbers(numbers, 2)[1], "tilt angles")
        tilt = checked_numbers(numbers, end)[2:end].reshape(2, -1)
        numbers = numbers[end:]
    elif mode.upper() != "NONE":
        raise MalformedError(
            f"its tilt is in another file, '{mode[:60]}'. Write TILT=NONE, or TILT=INCLUDE "
            "and then that file's numbers"
        )
    head = _Head(*checked_numbers(numbers, _HEAD)[:_HEAD])
    columns = checked_count(head.vertical_angles, "vertical angles")
    rows = checked_count(head.horizontal_angles, "horizontal angles")
    if head.photometric_type not in _KINDS:
        raise MalformedError(
            f"its photometric type is {head.photometric_type:g}, and not 1, 2 or 3"
        )
    end = _HEAD + columns + rows + columns * rows
    body = checked_numbers(numbers, end)[_HEAD:end]
    vertical, horizontal, values = np.split(body, [columns, columns + rows])

    factor = head.multiplier * head.ballast_factor
    if "LM-63-20" not in text[: line.start()]:
        factor *= head.ballast_lamp_factor or 1
    candela = factor * values.reshape(rows, columns)
    kind = _KINDS[head.photometric_type]
    if kind != "C":
        return Distribution(from_floodlight(kind, horizontal, vertical, candela), tilt)
    mirrors = _SYMMETRIES.get((horizontal[0], horizontal[-1]), ())
    planes, candela = mirrored(horizontal, candela, *mirrors)
    is_half = np.ptp(vertical) <= 90
    return Distribution(from_planes(planes, vertical, candela), tilt, is_half)


def _numbers(text: str) -> Array:
    """Commas may part them. In a file without points, they are rather a locale's decimal commas."""
    text = re.split(r"(?im)^\s*(?:END\b|\[)", text)[0]
    is_decimal = "." not in text and not re.search(r",\s|,\d+,", text)
    return parse_numbers(text if is_decimal else text.replace(",", " "))
