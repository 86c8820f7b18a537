"""Finding a file whose name was written on another machine."""

import glob
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from cavebake.io.sources import declare

_TEXTURE_FOLDERS = ("", "textures", "texture", "images", "maps", "tex")


def as_written(folder: Path, written: str) -> Path:
    """Backslashes and letter case are forgiven. If there is no such file: where it should be.
    The place is declared as a source either way."""
    try:
        if (folder / written).exists():
            return declare(folder / written)
        path = declare(folder / written.replace("\\", "/"))
        return declare(in_any_case(path) or path)
    except (OSError, ValueError):  # too long for a name, or with a NUL in it
        return folder / re.sub(r"\W", "_", written)[:100]


def side_file(owner: Path, written: str) -> Path:
    """A file that `owner` names. Exporters also leave URL escapes and their own disk's folders."""
    written = written.strip().strip('"')
    spellings = list(dict.fromkeys([written, unquote(re.sub(r"^file:(//)?", "", written))]))
    names = [re.split(r"[\\/]", spelling)[-1] for spelling in spellings]
    guesses = [*spellings, *(f"./{sub}/{name}" for name in names for sub in _TEXTURE_FOLDERS)]
    found = (as_written(owner.parent, guess) for guess in guesses)
    return next((path for path in found if path.is_file()), as_written(owner.parent, written))


def matching(folder: Path, pattern: str) -> list[Path]:
    """The files that a glob names, in any letter case, in one order on every machine."""
    pattern = pattern.replace("\\", "/")
    anchor = Path(pattern).anchor
    either_case = re.sub(r"\[.*?\]|([a-zA-Z])", _in_either_case, pattern[len(anchor) :])
    names = glob.glob(either_case, root_dir=folder / anchor, recursive=True)  # noqa: PTH207
    paths = [folder / anchor / name for name in sorted(names, key=_natural)]
    return [declare(path) for path in paths if path.is_file()]


def _in_either_case(match: re.Match[str]) -> str:
    """A letter becomes a class of two, and a class stays as it is."""
    letter = match[1]
    return f"[{letter.lower()}{letter.upper()}]" if letter else match[0]


def _natural(name: str) -> tuple[str, str]:
    """Puts frame 2 before frame 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def same_name(wanted: str, names: Iterable[str]) -> str | None:
    """`wanted` itself, or the only name that differs by case, accents' encoding or underscores."""
    names = list(names)
    if wanted in names:
        return wanted
    alike = [name for name in names if _folded(name) == _folded(wanted)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().replace(" ", "_")


def in_any_case(path: Path) -> Path | None:
    """What is there under the same names, as `same_name` compares them."""
    found = Path()
    for part in path.parts:
        if (found / part).exists():
            found /= part
            continue
        entries = [entry.name for entry in found.iterdir()] if found.is_dir() else []
        name = same_name(part, entries)
        if name is None:
            return None
        found /= name
    return found
