"""From a graph of nodes to placed pieces. What instancing multiplies is counted first."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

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


def flatten(roots: Iterable[Key], describe: Callable[[Key], Node[Key]]) -> list[Piece]:
    nodes: dict[Key, Node[Key]] = {}
    totals: dict[Key, tuple[int, int, int]] = {}

    def count(key: Key, depth: int) -> tuple[int, int, int]:
        """Triangles, vertices and instances at and below this node."""
        if key not in totals:
            if key in nodes:
                raise MalformedError(f"the part '{nodes[key].name}' contains itself")
            _check_depth(depth)
            node = nodes[key] = describe(key)
            copies = len(node.instances)
            own = [(copies * len(p.faces), copies * len(p.positions), copies) for p in node.pieces]
            totals[key] = _added([(0, 0, 1), *own, *[count(c, depth + 1) for c in node.children]])
        return totals[key]

    def place(key: Key, parent: Array, groups: tuple[str, ...], depth: int) -> Iterator[Piece]:
        _check_depth(depth)
        node = nodes[key]
        transform = parent @ node.transform
        for instance in node.instances if node.in_world else transform @ node.instances:
            for piece in node.pieces:
                names = dict.fromkeys(filter(None, (node.name, *piece.names, *groups)))
                yield piece.placed(instance, tuple(names))
        if not node.pieces:  # a mere group: naming it names all that it holds
            groups = (node.name, *groups)
        for child in node.children:
            yield from place(child, transform, groups, depth + 1)

    roots = list(dict.fromkeys(roots))
    _added([count(root, 1) for root in roots])
    return [piece for root in roots for piece in place(root, np.eye(4), (), 1)]


def _added(counts: list[tuple[int, int, int]]) -> tuple[int, int, int]:
    triangles, vertices, instances = (sum(count[i] for count in counts) for i in range(3))
    limits.check_triangles(triangles)
    limits.check_vertices(vertices)
    limits.check(instances, limits.INSTANCES, "placed parts", "Export it with its parts joined.")
    return triangles, vertices, instances


def _check_depth(depth: int) -> None:
    limits.check(depth, limits.NESTING, "or more levels of nesting", "Export it flattened.")
