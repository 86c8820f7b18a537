"""What a clone or a failed download leaves in the place of a file."""

import codecs
import re

from cavebake.errors import UserError

_LOOKED_AT = 4096  # bytes
_START = rb"(?i)(\xef\xbb\xbf)?\s*"
_COMPLAINTS = {
    rb"version https://git-lfs": (
        "is a Git LFS pointer, not the file itself. Run `git lfs install` and `git lfs pull`."
    ),
    rb"(<\?xml[^>]*>\s*)?<(!doctype html|html)": (
        "is a web page, which a download saved instead of the file. Use the raw file's link."
    ),
}


def refuse_placeholder(data: bytes, name: object) -> None:
    """`data` is a file, or its start. `name` begins the message."""
    if len(data) < _LOOKED_AT and not data.removeprefix(codecs.BOM_UTF8).strip():
        raise UserError(f"{name} is empty. Download or save it again.")
    for pattern, complaint in _COMPLAINTS.items():
        if re.match(_START + pattern, data[:_LOOKED_AT]):
            raise UserError(f"{name} {complaint}")
