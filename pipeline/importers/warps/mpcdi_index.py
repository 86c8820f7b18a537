"""What an MPCDI archive's XML says, in the spellings of versions 1 and 2."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from cavebake.errors import MalformedError, UserError
from cavebake.io import limits
from cavebake.maths.canvas import Canvas
from cavebake.maths.geometry import axes_of
from cavebake.pipeline.importers.common.archive import Archive
from cavebake.pipeline.importers.common.numbers import tidied
from cavebake.pipeline.importers.warps.faults import blaming
from cavebake.pipeline.importers.warps.mpcdi_files import Unzipped, open_files, read_xml
from cavebake.pipeline.project.projector_schema import MOST_PIXELS_A_SIDE
from cavebake.pipeline.project.units import METRES_PER_UNIT

EDGES = ("leftAngle", "downAngle", "rightAngle", "upAngle")

_UNITS = METRES_PER_UNIT | {"yd": 0.9144, "": 1.0, "unknown": 1.0}
_MOST_REGIONS = 256
_UNREAD = ("distortionMap", "decodeLUT", "correctLUT", "encodeLUT", "color")


@dataclass(frozen=True)
class Region:
    name: str
    size: tuple[int, int]
    part: list[float]  # of the buffer: x, y from its top left, width and height
    frustum: Canvas | None
    warp: str  # these three are members of the archive
    alpha: str | None
    beta: str | None
    gamma: float  # of the alpha map
    beta_gamma: float | None  # if the file states one
    metres_per_unit: float
    origin: str


@dataclass(frozen=True)
class Index:
    archive: Archive | Unzipped
    profile: str
    version: str
    regions: list[Region]
    conventions: str  # as `Conventions.stated` wrote them, if the file is ours
    unread: list[str]  # elements that would change the picture


def mpcdi_keys(path: Path) -> dict[str, Any]:
    """The keys of a rig that follow from an MPCDI file."""
    index = read_index(path)
    keys = {"projector": {region.name: {"size": [*region.size]} for region in index.regions}}
    if index.profile == "a3" and index.regions[0].origin in ("idealeyepoint", "centerofmass"):
        return {**keys, "viewer": [0, 0, 0]}
    return {**keys, "content": {"layout": "flat"}} if index.profile == "2d" else keys


def read_index(path: Path) -> Index:
    with blaming(path):
        archive, name = open_files(path)
        root = read_xml(archive, name)
        profile = root.get("profile", "").lower()
        if profile not in ("a3", "3d", "2d"):
            raise UserError(f"{path} has the profile '{profile}'. Export it as a3, 3d or 2d.")
        found = list(root.iter("region"))
        limits.check(len(found), _MOST_REGIONS, "regions", "Split the rig.")
        files = {element.get("region"): element for element in root.iter("fileset")}
        regions = [_region(region, files, profile, archive, name) for region in found]
        if not regions:
            raise MalformedError("it has no region")
        if len({region.name.casefold() for region in regions}) < len(regions):
            raise MalformedError("two regions have one name")
        unread = [tag for tag in _UNREAD if any(map(_says_something, root.iter(tag.lower())))]
        version = root.get("version", "")
        conventions = root.get("cavebake", "")
        return Index(archive, profile, version, regions, conventions, unread)


def _says_something(element: Element) -> bool:
    return bool("".join(element.itertext()).strip())


def _region(
    region: Element,
    filesets: dict[str | None, Element],
    profile: str,
    archive: Archive | Unzipped,
    xml: str,
) -> Region:
    label = region.get("id", "")
    files = filesets.get(label)
    if files is None or not _text(files, "geometryWarpFile/path"):
        raise MalformedError(f"region '{label}' has no warp file")

    def member(tag: str) -> str | None:
        written = _text(files, f"{tag}/path")
        if written and not archive.find(written, xml):
            raise MalformedError(f"the archive lacks {written}")
        return archive.find(written, xml) if written else None

    width, height = (
        _number(region, key, 1, MOST_PIXELS_A_SIDE) for key in ("Xresolution", "Yresolution")
    )
    part = [_number(region, key, -9, 9, 0) for key in ("x", "y")]
    part += [_number(region, key, 1e-6, 9, 1) for key in ("xsize", "ysize")]
    unit = _text(files, "geometryWarpFile/geometricUnit").lower()
    if profile == "a3" and unit not in _UNITS:
        raise MalformedError(f"the points of region '{label}' have the unit '{unit}'")
    return Region(
        name=_as_name(label),
        size=(round(width), round(height)),
        part=part,
        frustum=_frustum(region) if profile == "3d" else None,
        warp=member("geometryWarpFile") or "",
        alpha=member("alphaMap"),
        beta=member("betaMap"),
        gamma=_number(files, "alphaMap/gammaEmbedded", 0, 10, 1) or 1.0,
        beta_gamma=_number(files, "betaMap/gammaEmbedded", 0, 10, 0) or None,
        metres_per_unit=_UNITS.get(unit, 1.0),
        origin=_text(files, "geometryWarpFile/originof3DData").lower(),
    )


def _as_name(label: str) -> str:
    """One that the project file allows a projector."""
    allowed = re.sub(r"[^\w .+-]", "_", label)[:80]
    return re.sub(r"^\W+|[^\w+-]+$", "", allowed) or "region"


def _frustum(region: Element) -> Canvas:
    turns = [_number(region, f"frustum/{key}", -720, 720) for key in ("yaw", "pitch", "roll")]
    axes = axes_of(*turns)
    angles = [_number(region, f"frustum/{key}", -89.99, 89.99) for key in EDGES]
    if angles[0] == angles[2] or angles[1] == angles[3]:
        raise MalformedError(f"the frustum of '{region.get('id')}' has no width or height")
    return Canvas("flat", (-axes[:, 2]).tolist(), axes[:, 1].tolist(), angles)


def _text(element: Element, key: str) -> str:
    return (element.get(key.lower()) or element.findtext(key.lower()) or "").strip()


def _number(
    element: Element, key: str, low: float, high: float, default: float = math.nan
) -> float:
    text = _text(element, key)
    try:
        value = float(tidied(text)) if text else default
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        owner = element.get("id") or element.get("region")
        found = f"'{text[:30]}', not from {low:g} to {high:g}" if text else "missing"
        raise MalformedError(f"{key} of region '{owner}' is {found}")
    return value
