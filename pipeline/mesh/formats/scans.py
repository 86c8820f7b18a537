"""STL and PLY, through trimesh."""

from pathlib import Path

import numpy as np

from cavebake.artifacts.formats import Texture
from cavebake.colour import linear_from_srgb

from ..model import PLAIN, VERTEX_COLOURED, Finish, Model, Piece
from .polygons import triangulate
from .textures import load_pixels


def side_files(path: Path) -> list[Path]:
    if path.suffix.lower() != ".ply":
        return []
    with path.open("rb") as file:
        header = file.read(1 << 16).partition(b"end_header")[0].decode("utf-8", "replace")
    comments = [line.split(maxsplit=2) for line in header.splitlines()]
    return [
        path.parent / words[2].strip()
        for words in comments
        if len(words) == 3 and words[1].lower() == "texturefile"
    ]


def read(path: Path) -> Model:
    from trimesh.exchange import ply, stl

    model = Model()
    with path.open("rb") as file:
        if path.suffix.lower() == ".stl":
            loaded = stl.load_stl(file)
        else:
            loaded = ply.load_ply(file, skip_materials=False)
    for name, solid in loaded.get("geometry", {path.stem: loaded}).items():
        if solid.get("faces") is None:
            continue
        finish, uvs, colours = PLAIN, getattr(solid.get("visual"), "uv", None), None
        positions, normals = np.asarray(solid["vertices"], float), solid.get("vertex_normals")
        if solid.get("vertex_colors") is not None:
            stored = np.asarray(solid["vertex_colors"])[:, :3]
            full = 255 if stored.dtype.kind in "iu" else 1
            finish, colours = VERTEX_COLOURED, linear_from_srgb(stored / full)
        for image in side_files(path)[:1] if uvs is not None else []:
            pixels = load_pixels(image, f"'{image.name}' of {path.name}", model.notes)
            if pixels is not None:
                finish = Finish(colour=VERTEX_COLOURED.colour, texture=Texture(pixels))
        faces = np.asarray(solid["faces"])
        corners, _ = triangulate(positions[faces.ravel()], np.full(len(faces), faces.shape[1]))
        uvs = None if uvs is None else uvs * [1, -1] + [0, 1]
        names = (solid.get("metadata", {}).get("name") or name,)
        faces = faces.ravel()[corners].astype(np.int64)
        model.pieces.append(Piece(names, finish, positions, faces, normals, uvs, colours))
    return model
