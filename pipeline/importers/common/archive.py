"""Zip archives and XML, within limits. Nothing is ever unpacked to the disk."""

import posixpath
import re
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.io.text import decode
from cavebake.pipeline.project.paths import same_name

# By the extension of a file inside.
_ARCHIVED = {"model": "3mf", "dae": "zae", "ifc": "ifczip"}
_ARCHIVED |= dict.fromkeys(("usdc", "usda", "usd"), "usdz")


class Archive:
    def __init__(
        self, path: Path, if_too_large: str = "If it is a real model, export it as GLB."
    ) -> None:
        try:
            self._zip = ZipFile(path)
        except (BadZipFile, OSError):
            raise MalformedError("the archive is cut off or damaged") from None
        members = self._zip.infolist()
        self._members = {m.filename.replace("\\", "/").lstrip("/"): m for m in members}
        self.names = list(self._members)
        plausible = max(limits.SMALL_ARCHIVE_BYTES, limits.EXPANSION * path.stat().st_size)
        most = min(plausible, limits.UNPACKED_BYTES)
        unpacked = sum(member.file_size for member in members)
        limits.check(unpacked, most, "bytes once unpacked", if_too_large)

    def find(self, written: str, beside: str = "") -> str | None:
        for name in (written, unquote(written)):
            name = posixpath.join(posixpath.dirname(beside), name.replace("\\", "/"))
            if found := same_name(posixpath.normpath(name).lstrip("/"), self.names):
                return found
        return None

    def read(self, written: str) -> bytes:
        name = self.find(written)
        if name is None:
            raise MalformedError(f"the archive lacks {written}")
        member = self._members[name]
        if member.flag_bits & 1:
            raise MalformedError("the archive has a password")
        try:
            with self._zip.open(member) as file:
                return file.read(member.file_size)  # never more than it declared
        except OSError:
            raise MalformedError(f"{name} in the archive is damaged") from None


def names_ending(names: list[str], suffix: str) -> list[str]:
    """Without the metadata that macOS stores under the same names."""
    return [name for name in names if name.lower().endswith(suffix) and "__MACOSX" not in name]


def kind_of_archive(path: Path) -> str | None:
    try:
        with ZipFile(path) as archive:
            extensions = {name.rpartition(".")[2].lower() for name in archive.namelist()}
    except (BadZipFile, OSError, ValueError, RuntimeError):
        return None
    return next((kind for inner, kind in _ARCHIVED.items() if inner in extensions), None)


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root. Tags lose their namespaces, which differ between a format's versions."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']((?!utf)[-\w]+)""", data, re.IGNORECASE)
    text = data.decode(declared[1].decode(), "replace") if declared else decode(data)
    if "<!ENTITY" in text:
        raise MalformedError("it declares XML entities, which its format has no use for")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text, count=1))
    except ElementTree.ParseError as error:
        raise MalformedError(f"its XML is cut off or damaged ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
