"""The files of an MPCDI set: in a zip, or unpacked beside their XML."""

import os
import posixpath
import re
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

from cavebake.errors import MalformedError, UserError
from cavebake.io.sniff import sniff
from cavebake.pipeline.importers.common.archive import Archive, names_ending, parse_xml
from cavebake.pipeline.project.paths import as_written


class Unzipped:
    """Reads like an `Archive`, and like one holds nothing from outside its folder."""

    def __init__(self, xml: Path) -> None:
        self._folder = xml.parent
        self.names = [xml.name]

    def find(self, written: str, beside: str = "") -> str | None:
        name = posixpath.normpath(written.replace("\\", "/")).lstrip("/")
        is_inside = not (name.startswith("..") or os.path.splitdrive(name)[0])
        return name if is_inside and self.path_of(name).is_file() else None

    def read(self, written: str) -> bytes:
        return self.path_of(written).read_bytes()

    def path_of(self, name: str) -> Path:
        return as_written(self._folder, name)


def open_files(path: Path) -> tuple[Archive | Unzipped, str]:
    """Also the name of the XML."""
    files: Archive | Unzipped
    if xml := _loose_xml(path):
        files = Unzipped(xml)
    elif path.is_dir():
        raise UserError(f"{path} has no mpcdi.xml. Name the XML file, or the archive.")
    else:
        files = _archive(path)
    names = names_ending(files.names, ".xml")
    names = [n for n in names if n.lower().rpartition("/")[2] == "mpcdi.xml"] or names
    if len(names) != 1:
        raise MalformedError(f"it has {len(names)} XML files, where it needs one mpcdi.xml")
    return files, names[0]


def _archive(path: Path) -> Archive:
    try:
        return Archive(path, "Export coarser warps, or store the archive without compression.")
    except MalformedError:
        if sniff(path) == "zip":
            raise
        raise UserError(
            f"{path} is no zip archive and no XML, as MPCDI is. Give a PFM or .data file as `warp`."
        ) from None


def read_xml(files: Archive | Unzipped, name: str) -> Element:
    """With tags and attributes in lower case, in which the versions agree."""
    root = parse_xml(files.read(name))
    for element in root.iter():
        element.tag = element.tag.lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    if root.tag != "mpcdi":
        raise MalformedError(f"{name} is not MPCDI")
    return root


def unzipped_members(path: Path) -> list[Path]:
    """The XML and what it names, if `path` is unpacked MPCDI."""
    with suppress(MalformedError, OSError, ValueError, LookupError):
        if xml := _loose_xml(path):
            files = Unzipped(xml)
            elements = read_xml(files, xml.name).iter("path")
            names = (files.find((element.text or "").strip()) for element in elements)
            return [xml, *(files.path_of(name) for name in names if name)]
    return []


def _loose_xml(path: Path) -> Path | None:
    if not path.is_dir():
        return path if path.suffix.lower() == ".xml" else None
    found = sorted(p for p in path.iterdir() if re.fullmatch(r"(?i)[^.].*\.xml", p.name))
    found = [p for p in found if p.name.lower() == "mpcdi.xml"] or found
    return found[0] if len(found) == 1 else None
