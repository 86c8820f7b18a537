"""What a file really is, by its first bytes."""

import re
from pathlib import Path

from .placeholders import refuse_placeholder
from .text import decode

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
    b"#?": "hdr",
    **dict.fromkeys((b"PF\n", b"Pf\n", b"PF\r", b"Pf\r", b"PF ", b"Pf "), "pfm"),
    **dict.fromkeys((b"ply\n", b"ply\r"), "ply"),
}
_TEXT = {
    r"(?i)ply\s": "ply",
    r"; ?FBX \d": "fbx",
    r"(?is)solid\b.*\bfacet\s": "stl",
    r"(?is)ISO-10303-21.*FILE_SCHEMA\s*\(\s*\(\s*'IFC": "ifc",
    r"ISO-10303-21": "step",
    r"(?s)<.*<COLLADA|<COLLADA": "dae",
    r'(?s)\{.*"(asset|accessors|bufferViews|extensionsUsed)"\s*:': "gltf",
    r'\{\s*"': "json",
    r"(?s)(.*\n)?v[ \t]+[-+.\d][^\n]*\s+v[nt]?[ \t]+[-+.\d]": "obj",
}


def sniff(path: Path) -> str | None:
    """A usual extension for the content, if it is known. Refuses what only stands in for a file."""
    with path.open("rb") as file:
        head = file.read(4096)
    refuse_placeholder(head, path)
    text = decode(head).lstrip()
    kind = next((kind for magic, kind in _BINARY.items() if head.startswith(magic)), None)
    if kind is None and "\0" not in text:
        kind = next((kind for pattern, kind in _TEXT.items() if re.match(pattern, text)), None)
    return kind
