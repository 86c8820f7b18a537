"""A file is read by its extension. Its first bytes only put an error into words."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from cavebake.errors import UserError
from cavebake.io.placeholders import refuse_placeholder
from cavebake.io.text import decode

# By extension; each has a reader of this name.
MESH_FORMATS = {
    "glb": "gltf",
    "gltf": "gltf",
    "obj": "obj",
    "stl": "stl",
    "ply": "ply",
    "3mf": "threemf",
    "dae": "collada",
    "zae": "collada",
    "step": "step",
    "stp": "step",
    "fbx": "fbx",
    **dict.fromkeys(("usd", "usda", "usdc", "usdz"), "usd"),
    **dict.fromkeys(("ifc", "ifczip"), "ifc"),
}
_BINARY = {
    b"glTF": "glb",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b\x08": "gzip",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "rar",
    b"\x89HDF": "h5",
    b"\x89PNG": "png",
    b"\xff\xd8\xff": "jpg",
    b"\x76\x2f\x31\x01": "exr",
    b"Kaydara FBX": "fbx",
    b"PXR-USDC": "usdc",
    b"#usda ": "usda",
    b"BLENDER-v": "blend",
    b"BLENDER_v": "blend",
    b"%PDF": "pdf",
    b"#?RADIANCE": "hdr",
    b"#?RGBE": "hdr",
}
_HEADERS = {  # in text, before binary data
    rb"P[Ff]\s+\d+\s+\d+\s+[-+.\d]": "pfm",
    rb"ply\s+(format|comment) ": "ply",
}
_TEXT = {
    r"; ?FBX \d": "fbx",
    r"(?is)solid\b.*\bfacet\s": "stl",
    r"(?is)ISO-10303-21.*FILE_SCHEMA\s*\(\s*\(\s*'IFC": "ifc",
    r"ISO-10303-21": "step",
    r"(?s)<.*<COLLADA|<COLLADA": "dae",
    r'(?s)\{.*"(asset|accessors|bufferViews|extensionsUsed)"\s*:': "gltf",
    r'\{\s*"': "json",
    r"(?ims).*^[ \t]*TILT[ \t]*=": "ies",
    r".*\n\s*\d\s*\n\s*[0-4]\s*\n\s*\d+\s*\n(.*\n){3,8}.*[A-Za-z]{2}": "ldt",
    r"(?s)(.*\n)?v[ \t]+[-+.\d][^\n]*\s+v[nt]?[ \t]+[-+.\d]": "obj",
}
_HEAD = 4096  # bytes


def extension_of(path: Path) -> str:
    return path.suffix.lower().lstrip(".")


def check_not_placeholder(path: Path) -> None:
    refuse_placeholder(_head_of(path), path)


def sniff(path: Path) -> str | None:
    """A usual extension for the content of a file that could not be read, if it is known."""
    head = _head_of(path)
    refuse_placeholder(head, path)
    kinds = [kind for magic, kind in _BINARY.items() if head.startswith(magic)]
    kinds += [kind for pattern, kind in _HEADERS.items() if re.match(pattern, head)]
    if "\0" not in (text := decode(head).lstrip()):
        kinds += [kind for pattern, kind in _TEXT.items() if re.match(pattern, text)]
    return next(iter(kinds), None)


@contextmanager
def naming_other_formats(path: Path, formats: Mapping[str, object], wanted: str) -> Iterator[None]:
    """If reading fails because the file is not what its extension says, the error says that.
    `formats` gives the reader of each extension. `wanted` follows "is a .png file, not"."""
    try:
        yield
    except UserError:
        kind = sniff(path)
        if kind is None:
            raise
        if kind not in formats:
            raise UserError(f"{path} is a .{kind} file, not {wanted}") from None
        if formats[kind] != formats.get(extension_of(path)):
            raise misnamed(path, kind) from None
        raise


def misnamed(path: Path, kind: str) -> UserError:
    return UserError(f"{path} is really a .{kind} file. Rename it to end in .{kind}.")


def _head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)
