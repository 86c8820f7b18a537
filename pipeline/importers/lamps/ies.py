"""IES LM-63, from 1986 to 2019."""

import re

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.numbers import parse_numbers
from cavebake.pipeline.importers.lamps.distribution import (
    Distribution,
    counted,
    finite,
    from_floodlight,
    from_planes,
    mirrored,
)

_TILT = re.compile(r"(?im)^[ \t]*TILT[ \t]*=[ \t]*(.*)$")

_KINDS = {1: "C", 2: "B", 3: "A"}
_HEAD = 13  # numbers before the angles
_SYMMETRIES = {(0, 90): (0, 90), (0, 180): (0,), (90, 270): (90,)}  # by the first and last plane


def read(text: str) -> Distribution:
    if not (line := _TILT.search(text)):
        raise MalformedError("it has no line TILT=")
    numbers = _numbers(text[line.end() :])
    tilt = np.array([[0.0], [1.0]])
    if (mode := line[1].strip()).upper() == "INCLUDE":
        end = 2 + 2 * counted(finite(numbers, 2)[1], "tilt angles")
        tilt = finite(numbers, end)[2:end].reshape(2, -1)
        numbers = numbers[end:]
    elif mode.upper() != "NONE":
        raise MalformedError(
            f"its tilt is in another file, '{mode[:60]}'. Write TILT=NONE, or TILT=INCLUDE "
            "and then that file's numbers"
        )
    head = finite(numbers, _HEAD)[:_HEAD]
    downs = counted(head[3], "vertical angles")
    arounds = counted(head[4], "horizontal angles")
    if head[5] not in _KINDS:
        raise MalformedError(f"its photometric type is {head[5]:g}, and not 1, 2 or 3")
    end = _HEAD + downs + arounds + downs * arounds
    vertical, horizontal, values = np.split(
        finite(numbers, end)[_HEAD:end], [downs, downs + arounds]
    )
    # The last was the ballast-lamp factor until 1995, and is now the way that the file was made.
    factor = (
        head[2] * head[10] * (1 if re.search(r"LM-63-20", text[: line.start()]) else head[11] or 1)
    )
    candela = factor * values.reshape(arounds, downs)
    if _KINDS[head[5]] != "C":
        return Distribution(from_floodlight(_KINDS[head[5]], horizontal, vertical, candela), tilt)
    planes, candela = mirrored(horizontal, candela, *_SYMMETRIES.get((*horizontal[[0, -1]],), ()))
    return Distribution(from_planes(planes, vertical, candela), tilt, np.ptp(vertical) <= 90)


def _numbers(text: str) -> Array:
    """Commas may part them. In a file without points, they are rather a locale's decimal commas."""
    text = re.split(r"(?im)^\s*(?:END\b|\[)", text)[0]
    is_decimal = "." not in text and not re.search(r",\s|,\d+,", text)
    return parse_numbers(text if is_decimal else text.replace(",", " "))
