"""manifest.json: the files that belong together in a build folder."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import xxhash

from ..errors import UserError
from ..files import replacing, write_through

VERSION = 1


@dataclass(frozen=True)
class Entry:
    task: str
    digest: str  # of its inputs
    checksum: str  # as in its seal
    size: int  # bytes


Manifest = dict[str, Entry]  # by place within the folder


def read(path: Path) -> Manifest:
    try:
        document = json.loads(path.read_bytes())
        if (version := document["format_version"]) > VERSION:
            raise too_new(path, version, VERSION)
        manifest = {place: Entry(**entry) for place, entry in document["files"].items()}
        if _document(manifest) == document:
            return manifest
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise UserError(f"{path} is damaged. Run `cavebake build bake`, or copy the folder again.")


def write(path: Path, manifest: Manifest) -> None:
    """Only if it differs, since a running viewer watches the file."""
    text = (json.dumps(_document(manifest), indent=1) + "\n").encode()
    if not path.is_file() or path.read_bytes() != text:
        with replacing(path) as temporary:
            write_through(temporary, text)


def too_new(path: Path, version: int, newest: int) -> UserError:
    return UserError(
        f"{path} has format version {version}, and this cavebake reads up to {newest}. "
        "Upgrade cavebake, or build again with this one."
    )


def _document(manifest: Manifest) -> dict[str, object]:
    files = {place: asdict(manifest[place]) for place in sorted(manifest)}
    checksum = xxhash.xxh3_128_hexdigest(json.dumps(files).encode())
    return {"kind": "manifest", "format_version": VERSION, "checksum": checksum, "files": files}
