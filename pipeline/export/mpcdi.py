"""Writing MPCDI in its most widely read form: version 1.0, one buffer, metres."""

import io
import zipfile
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from cavebake.maths.canvas import Canvas
from cavebake.maths.geometry import angles_of
from cavebake.pipeline.importers.warps.mpcdi_index import EDGES
from cavebake.pipeline.project.players import Conventions

ALPHA_GAMMA = 2.2

_UNIX = 3
_IN_VERSION_2 = {
    "Xresolution": "xResolution",
    "Yresolution": "yResolution",
    "xsize": "xSize",
    "ysize": "ySize",
    "level": "geometry",
    "originof3DData": "originOf3DData",
}


@dataclass(frozen=True)
class RegionFiles:
    name: str
    size: tuple[int, int]
    frustum: Canvas | None
    warp: bytes
    alpha: bytes
    alpha_channels: int
    beta: bytes


class Writer:
    def __init__(self, profile: str, conventions: Conventions) -> None:
        self._profile = profile
        self._conventions = conventions
        self._memory = io.BytesIO()
        self._zip = zipfile.ZipFile(self._memory, "w")
        self._root = Element(
            "MPCDI",
            profile=profile,
            version="1.0",
            level="1",
            date="2000-01-01T00:00:00Z",  # readers want one, and a true one would change each build
            cavebake=conventions.stated(),
        )
        self._buffer = SubElement(SubElement(self._root, "display"), "buffer", id="buffer")
        self._files = SubElement(self._root, "files")

    def add(self, parts: RegionFiles) -> None:
        resolution = {"Xresolution": str(parts.size[0]), "Yresolution": str(parts.size[1])}
        for key, value in resolution.items():  # the buffer takes the first region's
            self._buffer.attrib.setdefault(key, value)
        whole_buffer = {"x": "0", "y": "0", "xsize": "1", "ysize": "1"}
        region = SubElement(self._buffer, "region", {"id": parts.name} | resolution | whole_buffer)
        if parts.frustum:
            _with_children(region, "frustum", **_angles(parts.frustum))
        self._add_fileset(parts)

    def finish(self) -> bytes:
        if self._conventions.sgct_mpcdi:
            self._root.attrib |= {"version": "2.0", "color": "1"}
            for element in self._root.iter():
                element.tag = _IN_VERSION_2.get(element.tag, element.tag)
                element.attrib = {_IN_VERSION_2.get(k, k): v for k, v in element.attrib.items()}
        indent(self._root)
        self._store("mpcdi.xml", tostring(self._root, "utf-8", xml_declaration=True))
        self._zip.close()
        return self._memory.getvalue()

    def _add_fileset(self, parts: RegionFiles) -> None:
        files = SubElement(self._files, "fileset", region=parts.name)
        holds_points = self._profile == "a3"
        _with_children(
            files,
            "geometryWarpFile",
            path=self._store(f"{parts.name}.pfm", parts.warp),
            geometricUnit="m" if holds_points else "2D",
            interpolation="linear",
            originof3DData="floorCenter" if holds_points else "idealEyePoint",
        )
        _with_children(
            files,
            "alphaMap",
            path=self._store(f"{parts.name}-alpha.png", parts.alpha),
            componentDepth=parts.alpha_channels,
            bitDepth=8,
            gammaEmbedded=ALPHA_GAMMA,
        )
        _with_children(
            files,
            "betaMap",
            path=self._store(f"{parts.name}-beta.png", parts.beta),
            componentDepth=1,
            bitDepth=8,
            gammaEmbedded=1.0 if self._conventions.linear_beta else ALPHA_GAMMA,
        )

    def _store(self, name: str, data: bytes) -> str:
        """Uncompressed: floats hardly shrink, and the bytes do not depend on a zlib's version."""
        member = zipfile.ZipInfo(name)
        member.create_system = _UNIX  # on any machine
        member.external_attr = 0o644 << 16
        self._zip.writestr(member, data)
        return name


def _with_children(parent: Element, tag: str, **children: object) -> None:
    element = SubElement(parent, tag)
    for key, value in children.items():
        SubElement(element, key).text = str(value)


def _angles(frustum: Canvas) -> dict[str, str]:
    angles = dict(zip(("yaw", "pitch", "roll"), angles_of(frustum.axes), strict=True))
    angles |= {EDGES[edge]: frustum.angles[edge] for edge in (2, 0, 3, 1)}
    return {key: f"{value:.6f}" for key, value in angles.items()}
