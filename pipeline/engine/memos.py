"""Small results that take long to find, kept between builds. Losing one costs only that time."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from cavebake.artifacts import seal
from cavebake.io.files import write_whole


def read_memo(path: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    try:
        seal.checked(path)
        return json.loads(path.read_bytes().partition(b"\n")[0])
    except (OSError, ValueError, seal.BrokenSealError):
        return {}


def write_memo(path: Path, memo: dict[str, Any]) -> None:
    """A folder that cannot be written goes without."""
    content = json.dumps(memo, sort_keys=True).encode()
    if json.loads(content) != read_memo(path):
        with suppress(OSError):
            write_whole(path, content, seal.Seal(path.name, "", {}).line_after(content))
