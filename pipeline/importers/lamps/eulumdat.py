"""EULUMDAT (Stockmar 1990): a value on each line, with intensities in cd per 1,000 lumens."""

import re

import numpy as np

from cavebake.errors import MalformedError
from cavebake.pipeline.importers.common.numbers import parse_numbers
from cavebake.pipeline.importers.lamps.distribution import (
    Distribution,
    counted,
    finite,
    from_planes,
    mirrored,
)

_SYMMETRY = 2  # lines, from 0
_PLANES = 3
_GAMMAS = 5
_FACTOR = 23
_SETS = 25
_LINES_A_SET = 6
_FLUX = 2
_RATIOS = 10
_MIRRORS = {0: (), 1: (), 2: (0,), 3: (90,), 4: (0, 90)}  # by its symmetry


def _begins(text: str) -> bool:
    return bool(re.match(r".*\n\s*\d\s*\n\s*[0-4]\s*\n\s*\d+\s*\n", text))


def read(text: str) -> Distribution:
    lines = text.split("\n")
    if not _begins(text) and _begins(text.lstrip()):
        lines = text.lstrip().split("\n")

    def number(line: int) -> float:
        if line >= len(lines):
            raise MalformedError(f"it is cut off at line {len(lines)}")
        try:
            (value,) = finite(parse_numbers(lines[line]), 1)
        except (MalformedError, ValueError):
            raise MalformedError(
                f"line {line + 1} should hold one number, and holds '{lines[line].strip()[:40]}'. "
                "EULUMDAT allows no lines to be added or joined"
            ) from None
        return float(value)

    if (symmetry := number(_SYMMETRY)) not in _MIRRORS:
        raise MalformedError(f"its symmetry is {symmetry:g}, and not 0 to 4")
    count = counted(number(_PLANES), "planes")
    gammas = counted(number(_GAMMAS), "angles")
    sets = counted(number(_SETS), "sets of lamps", 20)  # they are alternatives, so the first counts
    scale = number(_FACTOR) * abs(number(_SETS + 1 + _FLUX)) / 1000
    numbers = parse_numbers(" ".join(lines[_SETS + 1 + _LINES_A_SET * sets :]))[_RATIOS:]
    stored = (count, 1, count // 2 + 1, count // 2 + 1, count // 4 + 1)[int(symmetry)]
    end = count + gammas + stored * gammas
    planes, angles, values = np.split(finite(numbers, end)[:end], [count, count + gammas])
    first = 3 * count // 4 if symmetry == 3 else 0  # those start at C270
    planes = planes[(first + np.arange(stored)) % count]
    candela = values.reshape(stored, gammas)
    planes, candela = mirrored(planes, scale * candela, *_MIRRORS[int(symmetry)])
    return Distribution(from_planes(planes, angles, candela))
