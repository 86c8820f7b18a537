"""An FBX file's objects, their properties and the connections between them."""

import base64
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.project.paths import side_file


class Objects:
    def __init__(self, records: Record, path: Path) -> None:
        self.path = path
        self.is_blenders = "Blender" in str(records["FBXHeaderExtension"]["Creator"].values)
        self.links: list[tuple[int, int]] = []  # from an object to another as a whole, in order
        self._objects = records["Objects"]
        self._templates = {
            definition.values[0]: definition["PropertyTemplate"].properties
            for definition in records["Definitions"].all("ObjectType")
        }
        self._inputs: dict[int, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
        by_id = {record.values[0]: record for record in self._objects.children if record.values}
        for connection in records["Connections"].all("C"):
            _, source, target, *slot = connection.values
            if not slot:
                self.links.append((source, target))
            if source in by_id:
                self._inputs[target][slot[0] if slot else ""].append(by_id[source])
        # Where several textures share an image, only one of them holds it.
        self._embedded = {
            name: video["Content"].values
            for video in self.of("Video")
            if video["Content"].first(None)
            for name in _file_names(video)[:1] or [""]
        }

    def of(self, name: str) -> Iterator[Record]:
        """Those of one class."""
        return self._objects.all(name)

    def properties_of(self, record: Record) -> dict[str, Any]:
        """With its class's defaults."""
        return self._templates.get(record.name, {}) | record.properties

    def inputs_of(self, record: Record) -> dict[str, list[Record]]:
        """By the property that each feeds, or "" for the object as a whole."""
        return self._inputs.get(record.id, {})

    def attached(self, record: Record, name: str) -> list[Record]:
        """The objects of one class that are connected to it as a whole."""
        return [source for source in self.inputs_of(record).get("", []) if source.name == name]

    def image_of(self, texture: Record) -> Path | bytes | None:
        """Its embedded bytes, or else the first of its paths that leads to a file."""
        records = [*self.inputs_of(texture).get("", []), texture]
        names = [name for record in records for name in _file_names(record)]
        if content := self._embedded.get(names[0] if names else ""):
            return _unpacked(content)
        paths = (side_file(self.path, name) for name in dict.fromkeys(names))
        found = next((path for path in paths if path.is_file()), None)
        return found or (side_file(self.path, names[0]) if names else None)


def _file_names(record: Record) -> list[str]:
    names = (record[key].first("") for key in ("RelativeFilename", "Filename", "FileName"))
    return [str(name) for name in names if name]


def _unpacked(content: list[Any]) -> bytes:
    """A text file has it as Base64 in several strings, which may be padded or cut anywhere."""
    if isinstance(content[0], bytes):
        return content[0]
    padded_runs = re.findall(r"[^=]+=*", "".join(content))
    return b"".join(map(base64.b64decode, padded_runs))
