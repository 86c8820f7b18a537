"""STEP, tessellated by Open CASCADE through cascadio."""

import os
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from cavebake.errors import MalformedError
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.io.text import read_text
from cavebake.pipeline.importers.common.model import Model, SourceMaterial, lines_left_out
from cavebake.pipeline.importers.common.transforms import scaling
from cavebake.pipeline.importers.meshes import gltf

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
    require_extra("cascadio", "step", f"{path} is a STEP file, which")
    text = read_text(path)
    if "END-ISO-10303-21" not in text:
        raise MalformedError("it is cut off before END-ISO-10303-21")
    if not re.search(r"#\d+\s*=", text):  # Open CASCADE calls an empty section a syntax error
        return Model()
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.step")
        target = Path(scratch, "out.glb")
        source.write_text(text, encoding="utf-8")
        millimetres = 1000 * (tessellation or DEFAULT_TESSELLATION)
        try:
            log = isolated(_tessellate, source, target, millimetres, keep=False)
        except (RuntimeError, ValueError):
            log = None
        if log is None or not target.is_file() or _FAULT.search(log):
            raise MalformedError("Open CASCADE could not read its surfaces")
        model = gltf.read(target)
    if model.omissions:  # they name the scratch file
        model.omissions = [lines_left_out(path)]
    if "DOCUMENT_FILE" in text:
        model.omissions.append(
            f"{path.name} refers to parts in other files, which are left out. "
            "Export the assembly as one file."
        )
    # Back in the file's own unit, in which `eye` is written.
    metres = _length_unit(text)
    pieces = [piece.placed(scaling(1 / metres), piece.names) for piece in model.pieces]
    pieces = [replace(piece, material=_matte(piece.material), faceted=False) for piece in pieces]
    return Model(pieces, metres, unit_is_stated=True, notes=model.notes, omissions=model.omissions)


def _matte(material: SourceMaterial) -> SourceMaterial:
    """STEP states a colour and a transparency. The gloss is the converter's own."""
    return SourceMaterial(material.name, material.colour, opacity=material.opacity)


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


def _tessellate(source: Path, target: Path, millimetres: float) -> str:
    """Returns what Open CASCADE printed, which is the only word of a part that it skipped."""
    import cascadio

    with tempfile.TemporaryFile() as log:
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
        cascadio.step_to_glb(
            str(source),
            str(target),
            tol_linear=millimetres,
            tol_angular=_LARGEST_TURN,
            use_parallel=False,  # the same bytes every time
        )
        log.seek(0)
        return log.read().decode(errors="replace")
