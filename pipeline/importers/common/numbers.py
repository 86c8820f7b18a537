"""Numbers and units in text, as exporters print them."""

import re

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array

_WINDOWS_NAN = re.compile(r"(?i)\d[.,]#(QNAN|SNAN|NAN|IND|INF|QO|IO|J)\w*|nan\(\w*\)")
_METRES = {
    r"mm|millimet(?:er|re)s?": 0.001,
    r"cm|centimet(?:er|re)s?": 0.01,
    r"m|met(?:er|re)s?": 1.0,
    r"in|inch(?:es)?": 0.0254,
    r"ft|foot|feet": 0.3048,
}


def tidied(text: str) -> str:
    """Decimal commas from a machine's locale become points, and Windows' spellings of NaN nan."""
    if "#" in text or "(" in text:
        text = _WINDOWS_NAN.sub("nan", text)
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if "," in text else text


def parse_numbers(text: str) -> Array:
    words = tidied(text).split()
    try:
        return np.array(words, float)
    except ValueError as error:
        word = str(error).rpartition(": ")[2]
        raise MalformedError(f"{word[:60]} is not a number") from None


def stated_unit(comments: str) -> float | None:
    """The metres in a unit that an exporter noted, in a format that has no place for one. As in
    'File units = inches', 'UNITS=mm' and 'This file uses centimeters as units'."""
    for words, metres in _METRES.items():
        pattern = rf"(?im)\bunits?\s*[:=]\s*(?:{words})\b(?! \w)|\buses (?:{words}) as units"
        if re.search(pattern, comments):
            return metres
    return None
