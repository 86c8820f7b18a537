"""Numbers in text, as exporters print them."""

import re

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array

_WINDOWS_NAN = re.compile(r"(?i)\d[.,]#(QNAN|SNAN|NAN|IND|INF|QO|IO|J)\w*|nan\(\w*\)")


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
        raise MalformedError(f"{str(error).rpartition(': ')[2][:60]} is not a number") from None
