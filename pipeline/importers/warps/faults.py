"""From what went wrong in a file to a message that names it."""

import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from zipfile import BadZipFile

from cavebake.errors import MalformedError, UserError
from cavebake.io.limits import LimitError

_DAMAGE = (BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, UnicodeError)


@contextmanager
def blaming(name: object) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        raise UserError(f"{name}: {error}") from None
    except (MalformedError, *_DAMAGE) as error:
        cause = error if isinstance(error, MalformedError) else f"it is damaged ({error})"
        raise UserError(f"{name}: {cause}. Copy or export it again.") from None
