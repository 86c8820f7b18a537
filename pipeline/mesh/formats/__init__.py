"""Readers of mesh files. Each module has `read(path)` and `side_files(path)`."""

import importlib
from pathlib import Path
from types import ModuleType

import numpy as np

from cavebake.errors import UserError

from ..model import MalformedError, Model

_READERS = {".glb": "gltf", ".gltf": "gltf", ".obj": "obj", ".stl": "scans", ".ply": "scans"}

# What reading a damaged file raises, in our code or a library's.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


def read_model(path: Path) -> Model:
    remedy = "Download or export it again."
    try:
        with np.errstate(all="ignore"):  # stray NaNs are counted and dropped in cleaning
            model: Model = _reader(path).read(path)
        for piece in model.pieces:
            _check_indices(piece.faces, len(piece.positions), piece.names[0])
    except MalformedError as error:
        raise UserError(f"{path}: {error}. {remedy}") from error
    except _DAMAGE as error:
        cause = f"{type(error).__name__}: {error}"
        raise UserError(f"{path} is not a valid {path.suffix} file ({cause}). {remedy}") from error
    model.pieces = [piece for piece in model.pieces if len(piece.faces)]
    if not model.pieces:
        raise UserError(f"{path} holds no triangles. Export its surfaces as a mesh.")
    return model


def side_files(path: Path) -> list[Path]:
    """The other files that reading `path` opens, whether or not they exist."""
    try:
        return list(_reader(path).side_files(path))
    except (MalformedError, *_DAMAGE):
        return []  # reading it will say what is wrong


def _reader(path: Path) -> ModuleType:
    if path.suffix.lower() not in _READERS:
        raise UserError(
            f"{path}: cavebake does not read this kind of file. "
            f"Export the model as one of {', '.join(_READERS)}."
        )
    return importlib.import_module(f".{_READERS[path.suffix.lower()]}", __name__)


def _check_indices(faces: np.ndarray, vertices: int, part: str) -> None:
    if len(faces) and not 0 <= faces.min() <= faces.max() < vertices:
        raise MalformedError(f"a face of '{part}' names a vertex outside the {vertices} it has")
