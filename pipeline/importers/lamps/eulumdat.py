"""EULUMDAT (Stockmar 1990): a value on each line, with intensities in cd per 1,000 lumens."""

import re

import numpy as np

from cavebake.errors import MalformedError
from cavebake.pipeline.importers.common.numbers import parse_numbers
from cavebake.pipeline.importers.lamps.distribution import (
    Distribution,
    checked_count,
    checked_numbers,
    from_planes,
    mirrored,
)

# The lines of the header, from 0.
_SYMMETRY = 2
_PLANES = 3
_GAMMAS = 5
_FACTOR = 23
_SETS = 25

_LINES_A_SET = 6  # of lamps
_FLUX = 2  # its line within a set
_RATIOS = 10  # numbers between the sets and the angles
_MIRRORS = {0: (), 1: (), 2: (0,), 3: (90,), 4: (0, 90)}  # by its symmetry


def _starts_with_header(text: str) -> bool:
    return bool(re.match(r".*\n\s*\d\s*\n\s*[0-4]\s*\n\s*\d+\s*\n", text))


def read(text: str) -> Distribution:
    lines = text.split("\n")
    if not _starts_with_header(text) and _starts_with_header(text.lstrip()):
        lines = text.lstrip().split("\n")

    def number(line: int) -> float:
        if line >= len(lines):
            raise MalformedError(f"it is cut off at line {len(lines)}")
        try:
            (value,) = checked_numbers(parse_numbers(lines[line]), 1)
        except (MalformedError, ValueError):
            raise MalformedError(
                f"line {line + 1} should hold one number, and holds '{lines[line].strip()[:40]}'. "
                "EULUMDAT allows no lines to be added or joined"
            ) from None
        return float(value)

    symmetry = number(_SYMMETRY)
    if symmetry not in _MIRRORS:
        raise MalformedError(f"its symmetry is {symmetry:g}, and not 0 to 4")
    count = checked_count(number(_PLANES), "planes")
    gammas = checked_count(number(_GAMMAS), "angles")
    sets = checked_count(
        number(_SETS), "sets of lamps", 20
    )  # they are alternatives, so the first counts
    scale = number(_FACTOR) * abs(number(_SETS + 1 + _FLUX)) / 1000
    numbers = parse_numbers(" ".join(lines[_SETS + 1 + _LINES_A_SET * sets :]))[_RATIOS:]
    half = count // 2 + 1
    stored = {0: count, 1: 1, 2: half, 3: half, 4: count // 4 + 1}[int(symmetry)]  # planes
    end = count + gammas + stored * gammas
    planes, angles, values = np.split(checked_numbers(numbers, end)[:end], [count, count + gammas])
    first = 3 * count // 4 if symmetry == 3 else 0  # those start at C270
    planes = planes[(first + np.arange(stored)) % count]
    candela = values.reshape(stored, gammas)
    planes, candela = mirrored(planes, scale * candela, *_MIRRORS[int(symmetry)])
    return Distribution(from_planes(planes, angles, candela))
