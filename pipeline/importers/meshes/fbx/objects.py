"""An FBX file's objects, their values and what connects them."""

import base64
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.project.paths import side_file


class Objects:
    def __init__(self, records: Record, path: Path) -> None:
        self.path = path
        self._objects = records["Objects"]
        self.is_blenders = "Blender" in str(records["FBXHeaderExtension"]["Creator"].values)
        self._defaults = {
            kind.values[0]: kind["PropertyTemplate"].properties
            for kind in records["Definitions"].all("ObjectType")
        }
        known = {record.values[0]: record for record in self._objects.children if record.values}
        self._inputs: dict[int, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
        self.links: list[tuple[int, int]] = []  # from an object to another as a whole, in order
        for _, source, target, *slot in (link.values for link in records["Connections"].all("C")):
            if not slot:
                self.links.append((source, target))
            if source in known:
                self._inputs[target][slot[0] if slot else ""].append(known[source])
        # Where several textures share an image, only one of them holds it.
        self._embedded = {
            _file_name(video): content
            for video in self.of("Video")
            if (content := video["Content"].values) and content[0]
        }

    def of(self, kind: str) -> Iterator[Record]:
        return self._objects.all(kind)

    def values_of(self, record: Record) -> dict[str, Any]:
        return self._defaults.get(record.name, {}) | record.properties

    def inputs_of(self, record: Record) -> dict[str, list[Record]]:
        """By the property that each feeds, or "" for the object as a whole."""
        return self._inputs.get(record.number, {})

    def parts_of(self, record: Record, name: str) -> list[Record]:
        """The objects of one class that belong to it as a whole."""
        return [own for own in self.inputs_of(record).get("", []) if own.name == name]

    def image_of(self, texture: Record) -> Path | bytes | None:
        name = next(
            filter(None, map(_file_name, [*self.inputs_of(texture).get("", []), texture])), ""
        )
        if content := self._embedded.get(name):
            return (
                content[0] if isinstance(content[0], bytes) else base64.b64decode("".join(content))
            )
        return side_file(self.path, name) if name else None


def _file_name(record: Record) -> str:
    names = (record[key].values for key in ("RelativeFilename", "Filename", "FileName"))
    return next((str(values[0]) for values in names if values and values[0]), "")
