"""From a scene graph to instances of pieces. What instancing multiplies is counted first."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xxhash

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import Piece

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Node(Generic[Key]):
    name: str = ""
    transform: Array = field(default_factory=lambda: np.eye(4))
    pieces: Sequence[Piece] = ()
    children: Sequence[Key] = ()
    instances: Array = field(default_factory=lambda: np.eye(4)[None])  # of its own pieces
    in_world: bool = False  # its pieces take no node's transform


class _Size(NamedTuple):
    triangles: int = 0
    vertices: int = 0
    instances: int = 0

    def plus(self, other: "_Size", times: int = 1) -> "_Size":
        total = _Size(*(mine + times * more for mine, more in zip(self, other, strict=True)))
        limits.check_triangles(total.triangles)
        limits.check_vertices(total.vertices)
        check_instances(total.instances)
        return total


def flatten(roots: Iterable[Key], describe: Callable[[Key], Node[Key]]) -> list[Piece]:
    """`describe` is called once for each node, however many parents it has."""
    nodes: dict[Key, Node[Key]] = {}
    sizes: dict[Key, _Size] = {}

    def measure(key: Key, depth: int) -> _Size:
        """At and below this node."""
        if key in sizes:
            return sizes[key]
        if key in nodes:
            raise MalformedError(f"the part '{nodes[key].name}' contains itself")
        check_depth(depth)
        node = nodes[key] = describe(key)
        size = _Size(instances=1)
        for piece in node.pieces:
            size = size.plus(_Size(len(piece.faces), len(piece.positions), 1), len(node.instances))
        for child in node.children:
            size = size.plus(measure(child, depth + 1))
        sizes[key] = size
        return size

    def place(key: Key, parent: Array, groups: tuple[str, ...], depth: int) -> Iterator[Piece]:
        check_depth(depth)
        node = nodes[key]
        transform = parent @ node.transform
        instances = node.instances if node.in_world else transform @ node.instances
        for instance in instances:
            for piece in node.pieces:
                yield piece.placed(instance, distinct_names(node.name, *piece.names, *groups))
        if not node.pieces:  # a mere group: naming it names all that it holds
            groups = (node.name, *groups)
        for child in node.children:
            yield from place(child, transform, groups, depth + 1)

    roots = list(dict.fromkeys(roots))
    total = _Size()
    for root in roots:
        total = total.plus(measure(root, 1))
    return [piece for root in roots for piece in place(root, np.eye(4), (), 1)]


def distinct_names(*names: str | None) -> tuple[str, ...]:
    """In their order, without the empty ones."""
    return tuple(dict.fromkeys(filter(None, names)))


def check_depth(depth: int) -> None:
    limits.check(depth, limits.NESTING, "or more levels of nesting", "Export it flattened.")


def check_instances(count: int) -> None:
    limits.check(count, limits.INSTANCES, "placed parts", "Export it with its parts joined.")


def deduplicated(pieces: list[Piece]) -> list[Piece]:
    """Placed pieces whose arrays are equal get the same ones, and so become instances. Many
    exporters write a shape out again wherever it stands."""
    shapes = {piece.shape_id: piece for piece in pieces if piece.placing is not None}
    layout_counts = Counter(map(_layout, shapes.values()))
    originals: dict[Hashable, Piece] = {}
    replacements: dict[Hashable, dict[str, Any]] = {}
    for shape_id, piece in shapes.items():
        layout = _layout(piece)
        if layout_counts[layout] == 1:  # then it need not be hashed
            continue
        original = originals.setdefault((layout, _digests(piece)), piece)
        if original is not piece:
            replacements[shape_id] = original.arrays
    if not replacements:
        return pieces
    return [replace(piece, **replacements.get(piece.shape_id, {})) for piece in pieces]


def _layout(piece: Piece) -> Hashable:
    return tuple((name, array.shape, array.dtype) for name, array in piece.arrays.items())


def _digests(piece: Piece) -> Hashable:
    arrays = map(np.ascontiguousarray, piece.arrays.values())
    return tuple(xxhash.xxh3_128_digest(array.data) for array in arrays)
