"""STEP, tessellated by Open CASCADE through cascadio."""

import importlib.util
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from cavebake.errors import UserError
from cavebake.text import read_text

from ..model import MalformedError, Model
from . import gltf

DEFAULT_TESSELLATION = 2e-4  # metres

_LARGEST_TURN = 0.35  # radians between neighbouring facets
_PREFIXES = {"$": 1.0, "KILO": 1e3, "DECI": 0.1, "CENTI": 0.01, "MILLI": 1e-3, "MICRO": 1e-6}
_NAMED = {
    "INCH": 0.0254,
    "INCHES": 0.0254,
    "FOOT": 0.3048,
    "FEET": 0.3048,
    "MILLIMETRE": 1e-3,
    "CENTIMETRE": 0.01,
    "METRE": 1.0,
}
_FAULT = re.compile(r"Fails Count : [1-9]|Incorrect [Ss]yntax|Undefined Parsing|Unresolved")


def read(path: Path, tessellation: float | None) -> Model:
    if importlib.util.find_spec("cascadio") is None:
        raise UserError(
            f"{path} is a STEP file, which needs the `step` extra. Run `pip install cascadio`."
        )
    text = read_text(path)
    if "END-ISO-10303-21" not in text:
        raise MalformedError("it is cut off before END-ISO-10303-21")
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.step"), Path(scratch, "out.glb")
        source.write_text(text, encoding="utf-8")
        millimetres = 1000 * (tessellation or DEFAULT_TESSELLATION)
        # A child process, since a damaged file can crash Open CASCADE.
        command = [sys.executable, "-m", __name__, str(source), str(target), str(millimetres)]
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode or not target.is_file() or _FAULT.search(done.stdout + done.stderr):
            raise MalformedError("Open CASCADE could not read its surfaces")
        model = gltf.read(target)
    if "DOCUMENT_FILE" in text:
        model.notes.append(
            f"{path.name} refers to parts in other files, which are left out. "
            "Export the assembly as one file."
        )
    # Back in the file's own unit, in which `eye` is written.
    metres = _length_unit(text)
    pieces = [replace(piece, positions=piece.positions / metres) for piece in model.pieces]
    return Model(pieces, metres, unit_is_stated=True, notes=model.notes)


def _length_unit(text: str) -> float:
    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", text)
    for label in re.findall(r"#\d+", context[1] if context else ""):
        entity = re.search(rf"{label}\s*=([^;]*)", text)
        if entity and "LENGTH_UNIT" in entity[1]:
            if named := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)", entity[1]):
                return _NAMED.get(named[1].upper(), 1e-3)
            if prefix := re.search(r"SI_UNIT\s*\(\s*\.?(\$|\w+)", entity[1]):
                return _PREFIXES.get(prefix[1], 1e-3)
    return 1e-3


if __name__ == "__main__":
    import cascadio

    cascadio.step_to_glb(
        sys.argv[1],
        sys.argv[2],
        tol_linear=float(sys.argv[3]),
        tol_angular=_LARGEST_TURN,
        use_parallel=False,  # the same bytes every time
    )
