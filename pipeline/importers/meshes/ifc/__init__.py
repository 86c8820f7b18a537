"""IFC, tessellated by IfcOpenShell in a child process."""

import re
import tempfile
from pathlib import Path

from cavebake.errors import MalformedError, UserError
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.io.sniff import extension_of
from cavebake.io.text import decode
from cavebake.pipeline.importers.common.archive import Archive, names_ending
from cavebake.pipeline.importers.common.model import Model
from cavebake.threads import jobs

_TESSELLATION = 1e-3  # metres
_STRING_OR_COMMENT = re.compile(r"'[^']*'|/\*.*?\*/", re.DOTALL)  # a comment may hold a lone quote
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")


def read(path: Path, tessellation: float | None) -> Model:
    require_extra("ifcopenshell", "ifc", f"{path} is an IFC model, which")
    text = decode(_unzipped(path) if extension_of(path) == "ifczip" else path.read_bytes())
    if "END-ISO-10303-21" not in text:
        raise MalformedError("it is cut off before END-ISO-10303-21")
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "in.ifc")
        source.write_text(_escaped(text), encoding="utf-8")
        return isolated(_read, source, path, tessellation or _TESSELLATION, jobs(), keep=False)


def _unzipped(path: Path) -> bytes:
    archive = Archive(path)
    models = names_ending(archive.names, ".ifc")
    if not models:
        raise MalformedError("the archive holds no .ifc file")
    if len(models) > 1:
        raise UserError(f"{path} holds {len(models)} .ifc files. Unpack it, and name those.")
    return archive.read(models[0])


def _escaped(text: str) -> str:
    """With its strings in ASCII, by ISO 10303-21's escapes. Some exporters write other letters as
    they are, and IfcOpenShell drops those from a name."""
    if text.isascii():
        return text
    return _STRING_OR_COMMENT.sub(lambda token: _NOT_ASCII.sub(_escape, token[0]), text)


def _escape(letter: re.Match[str]) -> str:
    code = ord(letter[0])
    return f"\\X2\\{code:04X}\\X0\\" if code <= 0xFFFF else f"\\X4\\{code:08X}\\X0\\"


def _read(source: Path, path: Path, tessellation: float, threads: int) -> Model:
    from cavebake.pipeline.importers.meshes.ifc.products import model_of

    return model_of(source, path, tessellation, threads)
