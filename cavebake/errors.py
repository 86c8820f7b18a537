"""Mistakes that a user can mend, and the words for them."""

import difflib
import errno
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

IN_THIS_BUILD = " in this build"

_NEW_IN_THE_PROJECT = " If it is new in the project file, a copy given by --build lacks it."
_MOST_LISTED = 12
_OS_REMEDIES = {
    errno.EACCES: "Check its permissions.",
    errno.ENOSPC: "Free some disk space and try again.",
    errno.EDQUOT: "Free some of your disk quota and try again.",
    errno.EFBIG: "Raise the limit on a file's size, or use another disk.",
    errno.ENAMETOOLONG: "Choose a shorter name, or a folder nearer the disk's root.",
    errno.EROFS: "Work in a folder that can be written.",
}

_kept: ContextVar[list[str] | None] = ContextVar("kept warnings", default=None)


class UserError(Exception):
    """Shown without a traceback. The message gives the place, the cause and the remedy."""


def printable(text: str) -> str:
    """Names come from a user's files, and must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


class MalformedError(Exception):
    """The file breaks its format's rules. The message is the cause, without the file's name."""


def warn(message: str, *, is_kept: bool = True) -> None:
    """A build keeps a step's warnings with its outputs. That suits none about the machine."""
    print(f"Warning: {printable(message)}", file=sys.stderr, flush=True)
    if is_kept and (kept := _kept.get()) is not None and message not in kept:
        kept.append(message)


@contextmanager
def keeping_warnings(kept: list[str]) -> Iterator[None]:
    """They go to the innermost list only."""
    token = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(token)


@contextmanager
def without_python_warnings() -> Iterator[None]:
    """A library's warning names a line of its code, which a user cannot mend. Python's -W option
    and PYTHONWARNINGS bring them back."""
    shown = warnings.showwarning
    if not sys.warnoptions:
        warnings.showwarning = lambda *arguments, **options: None
    try:
        yield
    finally:
        warnings.showwarning = shown


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a misspelling of, if any is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = word.casefold()
    close = difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.6)
    close = close or sorted((choice for choice in by_folded if folded in choice), key=len)
    return by_folded[close[0]] if close else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest right spelling, or else the choices."""
    choices = list(dict.fromkeys(choices))
    if not choices:
        return "There are none to choose from."
    if match := nearest(word, choices):
        return f"Did you mean '{match}'?"
    listed = ", ".join(choices[:_MOST_LISTED])
    rest = len(choices) - _MOST_LISTED
    return f"Choose from: {listed} and {rest} more." if rest > 0 else f"Choose from: {listed}."


def check_name(kind: str, name: str | None, names: Iterable[str], place: str = "") -> None:
    """None stands for the default. `place` follows the name, as in " in the project"."""
    if name is not None and name not in names:
        remedy = _NEW_IN_THE_PROJECT if place == IN_THIS_BUILD else ""
        raise UserError(f"There is no {kind} '{name}'{place}. {suggest(name, names)}{remedy}")


def some_of(names: Iterable[str], most: int = 3) -> str:
    quoted = [f"'{name}'" for name in names]
    listed = ", ".join(quoted[:most])
    return f"{listed} and {len(quoted) - most} more" if len(quoted) > most else listed


def diagnose_angle(what: str, degrees: float | None) -> Iterator[str]:
    """For an angle that is seldom narrow. A round 4, 5 or 6 is taken to be meant."""
    if degrees and degrees < 6.3 and degrees not in (4, 5, 6):
        yield (
            f"{what} is {degrees:g} degrees, which is very narrow. "
            f"If you meant radians, write {math.degrees(degrees):.4g}."
        )


def describe_os_error(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    remedy = _OS_REMEDIES.get(error.errno or 0, "Check the path and try again.")
    return f"{place}{error.strerror or error}. {remedy}"
