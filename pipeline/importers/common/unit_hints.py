"""The unit that an exporter noted in a comment, in a format that has no place for one."""

import re

_METRES = {
    r"mm|millimet(?:er|re)s?": 0.001,
    r"cm|centimet(?:er|re)s?": 0.01,
    r"m|met(?:er|re)s?": 1.0,
    r"in|inch(?:es)?": 0.0254,
    r"ft|foot|feet": 0.3048,
}


def stated_unit(comments: str) -> float | None:
    """As in 'File units = inches', 'UNITS=mm' and 'This file uses centimeters as units'."""
    for words, metres in _METRES.items():
        if re.search(
            rf"(?im)\bunits?\s*[:=]\s*(?:{words})\b(?! \w)|\buses (?:{words}) as units", comments
        ):
            return metres
    return None
