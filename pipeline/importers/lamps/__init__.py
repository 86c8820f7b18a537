"""Readers of measured luminaires. eulumdat-py and Radiance check them in the tests, but neither
reads both formats, nor says what is wrong with a file."""

from pathlib import Path

from cavebake.errors import MalformedError, UserError
from cavebake.io.sniff import extension_of, naming_other_formats
from cavebake.io.text import read_text
from cavebake.pipeline.importers.lamps import eulumdat, ies
from cavebake.pipeline.importers.lamps.distribution import Distribution

_READERS = {"ies": ies.read, "ldt": eulumdat.read}
_REMEDY = "Download the luminaire's .ies or .ldt file, and unpack it if it is an archive."


def read_profile(path: Path) -> Distribution:
    with naming_other_formats(path, _READERS, f"IES or EULUMDAT. {_REMEDY}"):
        return profile_in(read_text(path), path)


def profile_in(text: str, path: Path) -> Distribution:
    """`path` gives the format, and names it in a message."""
    if extension_of(path) not in _READERS:
        raise UserError(f"{path} is neither IES nor EULUMDAT. {_REMEDY}")
    try:
        found = _READERS[extension_of(path)](text)
        if not found.candela.any():
            raise MalformedError("all its intensities are 0")
    except MalformedError as error:
        raise UserError(f"{path}: {error}. Download or export it again.") from None
    return found
