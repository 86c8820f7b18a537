"""Readers of measured luminaires. eulumdat-py and Radiance check them in the tests, but neither
reads both formats, nor says what is wrong with a file."""

from pathlib import Path

from cavebake.errors import MalformedError, UserError
from cavebake.io.text import read_text

from . import eulumdat, ies
from .distribution import Distribution


def read_profile(path: Path) -> Distribution:
    """By its content, since makers' downloads are often misnamed."""
    text = read_text(path)
    is_ies = bool(ies.TILT.search(text)) or text.lstrip().upper().startswith(("IESNA", "IES:"))
    if not (
        is_ies
        or path.suffix.lower() == ".ldt"
        or eulumdat.begins(text)
        or eulumdat.begins(text.lstrip())
    ):
        raise UserError(
            f"{path} is neither IES, which has a line TILT=, nor EULUMDAT. Download the "
            "luminaire's .ies or .ldt file, and unpack it if it is an archive."
        )
    try:
        found = ies.read(text) if is_ies else eulumdat.read(text)
        if not found.candela.any():
            raise MalformedError("all its intensities are 0")
    except MalformedError as error:
        raise UserError(f"{path}: {error}. Download or export it again.") from None
    return found
