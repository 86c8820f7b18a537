"""COLLADA's geometry: sources, accessors and every kind of surface primitive."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import PLAIN, VERTEX_COLOURED, Piece, shown_alphas
from cavebake.pipeline.importers.common.numbers import parse_numbers
from cavebake.pipeline.importers.common.polygons import clip_ears, fan, strip, triangulate

_SURFACES = ("triangles", "polylist", "polygons", "tristrips", "trifans")


class Document:
    def __init__(self, root: Element) -> None:
        self.root = root
        # By tag too, since exporters give a node and its geometry one id.
        self._by_id = {(e.tag, e.attrib["id"]): e for e in root.iter() if "id" in e.attrib}

    def find(self, tag: str, url: str) -> Element | None:
        return self._by_id.get((tag, url.removeprefix("#")))

    def linked(self, tag: str, url: str) -> Element:
        if (element := self.find(tag, url)) is None:
            place = "which it lacks" if url.startswith("#") else "in another file; export it as one"
            raise MalformedError(f"it refers to the {tag} '{url}', {place}")
        return element


def numbers(text: str | None) -> Array:
    return parse_numbers(text or "")


def read_geometry(document: Document, geometry: Element) -> list[tuple[str, Piece]]:
    """Each primitive's material symbol, and its triangles."""
    name = geometry.get("name") or geometry.get("id", "geometry")
    mesh = geometry.find("mesh")
    if mesh is None:
        return []
    tables = {source.get("id"): _table(source) for source in mesh.iterfind("source")}
    return [
        (
            primitive.get("material", ""),
            _piece(name, primitive, dict(_inputs(mesh, primitive, tables))),
        )
        for primitive in mesh
        if primitive.tag in _SURFACES and any(p.text for p in primitive.iter("p"))
    ]


def _table(source: Element) -> Array:
    values = numbers(source.findtext("float_array"))
    accessor = source.find("*/accessor")
    if accessor is None or not len(values):
        return values[: len(values) // 3 * 3].reshape(-1, 3)
    stride = int(accessor.get("stride", 1))
    offset = int(accessor.get("offset", 0))
    named = [i for i, param in enumerate(accessor.iterfind("param")) if param.get("name")]
    columns = np.array(named or range(min(stride, 4)))
    rows = min(
        int(accessor.attrib["count"]), (len(values) - offset - columns[-1] - 1) // stride + 1
    )
    return values[offset + stride * np.arange(rows)[:, None] + columns]


def _inputs(
    mesh: Element, primitive: Element, tables: dict[str | None, Array]
) -> Iterator[tuple[str, tuple[int, Array]]]:
    """Each semantic, with its column of the indices and its table. The lowest set comes last."""
    for shared in sorted(primitive.iterfind("input"), key=lambda e: -int(e.get("set", 0))):
        is_vertex = shared.get("semantic") == "VERTEX"
        for each in mesh.iterfind("vertices/input") if is_vertex else [shared]:
            if (table := tables.get(each.attrib["source"].removeprefix("#"))) is not None:
                yield each.attrib["semantic"], (int(shared.get("offset", 0)), table)


def _piece(name: str, primitive: Element, inputs: dict[str, tuple[int, Array]]) -> Piece:
    width = 1 + max(int(each.get("offset", 0)) for each in primitive.iterfind("input"))
    column, positions = inputs["POSITION"]

    def corners_of(element: Element) -> Array:
        corners = numbers(element.text).astype(np.int64).reshape(-1, width)
        if len(corners) and not 0 <= corners[:, column].min() <= corners[:, column].max() < len(
            positions
        ):
            raise MalformedError(f"a face of '{name}' has an index out of range")
        return corners

    loops = [corners_of(p) for p in primitive.iterfind("p")]
    for holed in primitive.iterfind("ph"):
        rings = [corners_of(ring) for ring in holed]
        loops += [*np.concatenate(rings)[clip_ears([positions[r[:, column]] for r in rings])]]
    corners = np.concatenate([np.empty((0, width), np.int64), *loops])
    sizes = np.array([len(loop) for loop in loops], np.int64)
    if primitive.tag in ("tristrips", "trifans"):
        runs = np.split(np.arange(len(corners)), np.cumsum(sizes)[:-1])
        faces = np.concatenate(
            [(strip if primitive.tag == "tristrips" else fan)(run) for run in runs]
        )
    elif primitive.tag == "triangles":
        faces = np.arange(len(corners)).reshape(-1, 3)
    else:
        if primitive.tag == "polylist":
            sizes = numbers(primitive.findtext("vcount")).astype(np.int64)
        if sizes.sum() != len(corners):
            raise MalformedError(f"the polygons of '{name}' do not match their corner counts")
        faces, _ = triangulate(positions[corners[:, column]], sizes)

    first, vertex_of_corner = distinct_rows(corners)

    def attribute(semantic: str, count: int, absent: float = 0) -> Array | None:
        if semantic not in inputs or not len(inputs[semantic][1]):
            return None
        offset, table = inputs[semantic]
        indices = corners[first, offset]
        return np.where(indices[:, None] < 0, absent, table[np.maximum(indices, 0), :count])

    uvs = attribute("TEXCOORD", 2)
    colours = attribute("COLOR", 4, absent=1)
    return Piece(
        (name,),
        PLAIN if colours is None else VERTEX_COLOURED,
        positions[corners[first, column], :3],
        vertex_of_corner[faces],
        attribute("NORMAL", 3),
        None if uvs is None else uvs * [1, -1] + [0, 1],
        None if colours is None else colours[:, :3],
        alphas=None if colours is None else shown_alphas(colours[:, 3:]),
    )
