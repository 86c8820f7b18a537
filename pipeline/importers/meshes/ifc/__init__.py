"""IFC, tessellated by IfcOpenShell in a child process."""

import tempfile
from pathlib import Path

from cavebake.errors import MalformedError
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.io.sniff import extension_of
from cavebake.io.text import decode
from cavebake.pipeline.importers.common.archive import Archive
from cavebake.pipeline.importers.common.model import Model
from cavebake.threads import jobs

_TESSELLATION = 1e-3  # metres


def read(path: Path, tessellation: float | None) -> Model:
    require_extra("ifcopenshell", "ifc", f"{path} is an IFC model, which")
    if extension_of(path) == "ifczip":
        archive = Archive(path)
        if not (models := [name for name in archive.names if name.lower().endswith(".ifc")]):
            raise MalformedError("the archive holds no .ifc file")
        data = archive.read(models[0])
    else:
        data = path.read_bytes()
    if "END-ISO-10303-21" not in (text := decode(data)):
        raise MalformedError("it is cut off before END-ISO-10303-21")
    with tempfile.TemporaryDirectory() as scratch:
        (source := Path(scratch, "in.ifc")).write_text(text, encoding="utf-8")
        return isolated(_read, source, path, tessellation or _TESSELLATION, jobs(), keep=False)


def _read(source: Path, path: Path, tessellation: float, threads: int) -> Model:
    from cavebake.pipeline.importers.meshes.ifc.products import model_of

    return model_of(source, path, tessellation, threads)
