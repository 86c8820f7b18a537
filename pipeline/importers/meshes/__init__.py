"""Readers of mesh files. Each module has `read(path)`."""

import importlib
import math
import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any
from zipfile import BadZipFile

import numpy as np

from cavebake.errors import MalformedError, UserError
from cavebake.io import limits
from cavebake.io.sniff import MESH_FORMATS, extension_of, misnamed, sniff
from cavebake.io.sources import Opened, declare, recording
from cavebake.pipeline.importers.common.hierarchy import deduplicated
from cavebake.pipeline.importers.common.model import Model, Piece
from cavebake.pipeline.importers.common.texture_budget import read_within_budget
from cavebake.shading.lamps import Lamp

_BRIGHTEST = 1e20  # candela or lux; sums of more would overflow a float32
_ARCHIVES = ("zip", "gzip", "7z", "rar")
_ZIPPED = ("3mf", "zae", "usdz", "ifczip")

# What reading a damaged file raises, in our code or a library's.
_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
    EOFError,
    SyntaxError,
    struct.error,
    zlib.error,
    BadZipFile,
)


def read_model(path: Path, tessellation: float | None = None, variant: str | None = None) -> Model:
    """Each instance has arrays of its own, in the file's frame."""
    (model,) = read_within_budget(lambda file: read_instanced(file, tessellation, variant), [path])
    with np.errstate(all="ignore"):
        return replace(model, pieces=[piece.flattened() for piece in model.pieces])


def read_instanced(
    path: Path,
    tessellation: float | None = None,
    variant: str | None = None,
    keeps_uvs: bool = False,
) -> Model:
    """`tessellation` is in metres, for curved surfaces. `variant` is glTF's or USD's. `keeps_uvs`
    asks for those that no texture of the file uses."""
    try:
        return _read(declare(path), tessellation, variant, keeps_uvs)
    except UserError:
        _refuse_other_content(path)
        raise


def _read(path: Path, tessellation: float | None, variant: str | None, keeps_uvs: bool) -> Model:
    reader = _reader(path)
    remedy = "Download or export it again."
    by_reader: dict[str, list[Any]] = {
        "step": [tessellation],
        "ifc": [tessellation],
        "gltf": [variant, keeps_uvs],
        "usd": [variant],
    }
    options = by_reader.get(MESH_FORMATS[extension_of(path)], [])
    try:
        with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
            model: Model = reader.read(path, *options)
        shapes = {piece.shape_id: piece for piece in model.pieces}
        for piece in shapes.values():
            _check_piece(piece)
        for lamp in model.lamps:
            _check_lamp(lamp)
        limits.check_triangles(sum(len(piece.faces) for piece in model.pieces))
    except limits.LimitError as error:
        raise UserError(f"{path}: {error}") from error
    except MalformedError as error:
        raise UserError(f"{path}: {error}. {remedy}") from error
    except _DAMAGE as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise UserError(f"{path} is cut off or damaged ({cause}). {remedy}") from error
    has_points = any(len(piece.positions) for piece in model.pieces)
    model.pieces = deduplicated([piece for piece in model.pieces if len(piece.faces)])
    if not model.pieces:
        complaint = (
            f"{path} is a point cloud or lines, with no triangles. Mesh it first, in MeshLab say."
            if has_points
            else f"{path} holds no triangles. Export its surfaces as a mesh."
        )
        raise UserError(" ".join([complaint, *dict.fromkeys(model.omissions)]))
    return model


def side_files(path: Path) -> list[Path]:
    """The other files that reading `path` opens, up to its first fault. This reads it whole."""
    opened: Opened = {}
    with recording(opened), suppress(UserError, OSError):
        read_instanced(path)
    return [file for file in opened if file != path and file.is_file()]


def _reader(path: Path) -> ModuleType:
    if extension_of(path) not in MESH_FORMATS:
        raise _no_mesh(path, extension_of(path))
    return importlib.import_module(f".{MESH_FORMATS[extension_of(path)]}", __name__)


def _refuse_other_content(path: Path) -> None:
    """Says why reading failed, if the file is not what its extension says."""
    kind = sniff(path)
    extension = extension_of(path)
    reader = MESH_FORMATS.get(extension)
    if kind == "zip":
        from cavebake.pipeline.importers.common.archive import kind_of_archive

        kind = kind_of_archive(path) or (extension if extension in _ZIPPED else kind)
    # A long header may hold back IFC's schema, or glTF's usual keys.
    if kind is None or (kind, reader) in (("step", "ifc"), ("json", "gltf")):
        return
    if kind in MESH_FORMATS:
        if MESH_FORMATS[kind] != reader or (kind in _ZIPPED) != (extension in _ZIPPED):
            raise misnamed(path, kind)
    elif kind in _ARCHIVES and (reader or extension in (*_ARCHIVES, "gz", "")):
        raise UserError(f"{path} is a {kind} archive. Unpack it, and name the mesh inside.")
    elif reader or kind not in (*_ARCHIVES, "json"):  # many formats are a zip or JSON inside
        raise _no_mesh(path, kind)


def _no_mesh(path: Path, kind: str) -> UserError:
    return UserError(
        f"{path} is a .{kind} file, which is not read as a mesh. "
        f"Export the model as one of {', '.join(MESH_FORMATS)}."
    )


def _check_lamp(lamp: Lamp) -> None:
    is_placed = all(map(math.isfinite, (*lamp.position, *lamp.look, *lamp.cone)))
    if not (is_placed and all(0 <= value < _BRIGHTEST for value in lamp.intensity)):
        raise MalformedError(f"the lamp '{lamp.name}' has an impossible place or intensity")


def _check_piece(piece: Piece) -> None:
    part = piece.names[0]
    count = len(piece.positions)
    faces = piece.faces
    if len(faces) and not 0 <= faces.min() <= faces.max() < count:
        raise MalformedError(
            f"a face of '{part}' has an index out of range: it has {count} vertices"
        )
    for values, width in (
        (piece.positions, 3),
        (piece.normals, 3),
        (piece.uvs, 2),
        (piece.second_uvs, 2),
        (piece.colours, 3),
        (piece.alphas, 1),
        (piece.tangents, 4),
    ):
        if values is not None and values.shape != (count, width):
            raise MalformedError(f"the vertex data of '{part}' do not match its {count} vertices")
