"""manifest.json: the files that belong together in a build folder."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import xxhash

from cavebake.errors import UserError
from cavebake.io.files import replacing, write_through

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
        version = document["format_version"]
        if version > VERSION:
            raise too_new(path, version, VERSION)
        if version >= 1 and document == _document(document["files"], version):
            known = {field.name for field in fields(Entry)}  # a later release may write more
            return {
                place: Entry(**{key: entry[key] for key in known & entry.keys()})
                for place, entry in document["files"].items()
            }
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise UserError(f"{path} is damaged. Run `cavebake build bake`, or copy the folder again.")


def write(path: Path, manifest: Manifest) -> None:
    """Only if it differs, since a running viewer watches the file."""
    files = {place: asdict(manifest[place]) for place in sorted(manifest)}
    text = (json.dumps(_document(files, VERSION), indent=1) + "\n").encode()
    if not path.is_file() or path.read_bytes() != text:
        with replacing(path) as temporary:
            write_through(temporary, text)


def too_new(path: Path, version: int, newest: int) -> UserError:
    return UserError(
        f"{path} has format version {version}, and this cavebake reads up to {newest}. "
        "Upgrade cavebake, or build again with this one."
    )


def _document(files: object, version: int) -> dict[str, object]:
    checksum = xxhash.xxh3_128_hexdigest(json.dumps(files).encode())
    return {"kind": "manifest", "format_version": version, "checksum": checksum, "files": files}
