"""Text files as people save them."""

import math
from pathlib import Path

import charset_normalizer

from cavebake.io.sources import declare

# Latin-1 gives every byte a meaning, so a name in some other code page cannot stop a model.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_text(path: Path) -> str:
    return decode(declare(path).read_bytes())


def decode(data: bytes) -> str:
    """Every line ends in LF, and no byte-order mark is left."""
    matches = charset_normalizer.from_bytes(
        data,
        cp_isolation=_ENCODINGS,
        threshold=math.inf,  # rows of numbers are a mess, by the standards of prose
        steps=1,  # later samples differ between encodings, so chance would choose among them
        preemptive_behaviour=False,  # a declared encoding outlives saving in another
    )
    text = str(matches.best()).lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
