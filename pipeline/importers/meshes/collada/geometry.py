"""COLLADA's geometry: sources, accessors and every kind of surface primitive."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import PLAIN, VERTEX_COLOURED, Piece, shown_alphas
from cavebake.pipeline.importers.common.polygons import clip_ears, fan, strip, triangulate
from cavebake.pipeline.importers.common.transforms import flip_v
from cavebake.pipeline.importers.meshes.collada.document import integers, numbers

_SURFACES = ("triangles", "polylist", "polygons", "tristrips", "trifans")


class ColladaPrimitive(NamedTuple):
    symbol: str  # to which an instance binds a material
    piece: Piece
    control_points: Array  # each vertex's row in the mesh's positions


class _Input(NamedTuple):
    column: int  # of a primitive's indices
    table: Array


def read_geometry(geometry: Element) -> list[ColladaPrimitive]:
    mesh = geometry.find("mesh")
    if mesh is None:
        return []
    name = geometry.get("name") or geometry.get("id", "geometry")
    tables = {source.get("id"): _table(source) for source in mesh.iterfind("source")}
    return [
        _primitive(name, element, _inputs(mesh, element, tables))
        for element in mesh
        if element.tag in _SURFACES and any(indices.text for indices in element.iter("p"))
    ]


def control_points_of(geometry: Element) -> Array:
    """(N, 3). A morph's target need have no more than these."""
    link = geometry.find("mesh/vertices/input[@semantic='POSITION']")
    for source in geometry.iterfind("mesh/source"):
        if link is not None and source.get("id") == link.attrib["source"].removeprefix("#"):
            return _table(source)[:, :3]
    raise MalformedError(f"the geometry '{geometry.get('id')}' has no positions")


def index_width(element: Element) -> int:
    """How many indices each corner has."""
    return 1 + max(int(link.get("offset", 0)) for link in element.iterfind("input"))


def _table(source: Element) -> Array:
    """Only the columns whose parameters have names count."""
    values = numbers(source.findtext("float_array"))
    accessor = source.find("*/accessor")
    if accessor is None or not len(values):
        return values[: len(values) // 3 * 3].reshape(-1, 3)
    stride = int(accessor.get("stride", 1))
    offset = int(accessor.get("offset", 0))
    named = [n for n, parameter in enumerate(accessor.iterfind("param")) if parameter.get("name")]
    columns = np.array(named or range(min(stride, 4)))
    rows_held = (len(values) - offset - columns[-1] - 1) // stride + 1
    rows = np.arange(min(int(accessor.attrib["count"]), rows_held))
    return values[offset + stride * rows[:, None] + columns]


def _inputs(mesh: Element, element: Element, tables: dict[str | None, Array]) -> dict[str, _Input]:
    """By their semantics. Of several sets, the lowest counts."""
    inputs = {}
    for link in sorted(element.iterfind("input"), key=lambda link: -int(link.get("set", 0))):
        is_vertex = link.get("semantic") == "VERTEX"
        for inner in mesh.iterfind("vertices/input") if is_vertex else [link]:
            table = tables.get(inner.attrib["source"].removeprefix("#"))
            if table is not None:
                inputs[inner.attrib["semantic"]] = _Input(int(link.get("offset", 0)), table)
    return inputs


def _primitive(name: str, element: Element, inputs: dict[str, _Input]) -> ColladaPrimitive:
    position = inputs["POSITION"]
    corners, sizes = _corners(name, element, position)
    triangles = _triangles(name, element, position.table[corners[:, position.column]], sizes)
    firsts, vertex_of_corner = distinct_rows(corners)
    vertices = corners[firsts]

    def attribute(semantic: str, width: int, absent: float = 0) -> Array | None:
        if semantic not in inputs or not len(inputs[semantic].table):
            return None
        column, table = inputs[semantic]
        indices = vertices[:, column]
        return np.where(indices[:, None] < 0, absent, table[np.maximum(indices, 0), :width])

    control_points = vertices[:, position.column]
    uvs = attribute("TEXCOORD", 2)
    colours = attribute("COLOR", 4, absent=1)
    piece = Piece(
        (name,),
        PLAIN if colours is None else VERTEX_COLOURED,
        positions=position.table[control_points, :3],
        faces=vertex_of_corner[triangles],
        normals=attribute("NORMAL", 3),
        uvs=None if uvs is None else flip_v(uvs),
        colours=None if colours is None else colours[:, :3],
        alphas=None if colours is None else shown_alphas(colours[:, 3:]),
    )
    return ColladaPrimitive(element.get("material", ""), piece, control_points)


def _corners(name: str, element: Element, position: _Input) -> tuple[Array, Array]:
    """The indices of each corner, and the number of corners in each list. A polygon with holes
    comes as triangles."""
    width = index_width(element)

    def corners_in(indices: Element) -> Array:
        corners = integers(indices.text).reshape(-1, width)
        points = corners[:, position.column]
        if ((points < 0) | (points >= len(position.table))).any():
            raise MalformedError(f"a face of '{name}' has an index out of range")
        return corners

    lists = [corners_in(indices) for indices in element.iterfind("p")]
    for holed in element.iterfind("ph"):
        rings = [corners_in(ring) for ring in holed]
        triangles = clip_ears([position.table[ring[:, position.column]] for ring in rings])
        lists.extend(np.concatenate(rings)[triangles])
    sizes = np.array([len(corners) for corners in lists], np.int64)
    return np.concatenate([np.empty((0, width), np.int64), *lists]), sizes


def _triangles(name: str, element: Element, positions: Array, sizes: Array) -> Array:
    """(F, 3) into the corners, which lie at `positions`."""
    corners = np.arange(len(positions))
    if element.tag == "triangles":
        return corners.reshape(-1, 3)
    if element.tag in ("tristrips", "trifans"):
        unroll = strip if element.tag == "tristrips" else fan
        return np.concatenate([unroll(run) for run in np.split(corners, np.cumsum(sizes)[:-1])])
    if element.tag == "polylist":
        sizes = integers(element.findtext("vcount"))
    if sizes.sum() != len(corners):
        raise MalformedError(f"the polygons of '{name}' do not match their corner counts")
    triangles, _ = triangulate(positions, sizes)
    return triangles
