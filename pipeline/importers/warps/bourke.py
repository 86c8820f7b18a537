"""Paul Bourke's warp meshes: (rows, columns, 5) of x, y, u, v and intensity, from the bottom."""

import re

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.numbers import parse_numbers

_POLAR = 1
_RECTANGULAR = 2
_MOST_NODES = 4_000_000


def decode(text: str) -> Array:
    numbers = parse_numbers(re.sub(r"(?m)^[ \t]*#.*$|,(?=\s)", "", text))
    kind, columns, rows = numbers[:3] if len(numbers) >= 3 else (0, 0, 0)
    is_grid = all(count >= 2 and float(count).is_integer() for count in (columns, rows))
    if kind not in (_POLAR, _RECTANGULAR) or not is_grid:
        raise MalformedError(
            "a Bourke mesh begins with its type (1 or 2), then its columns and rows"
        )
    limits.check(int(columns) * int(rows), _MOST_NODES, "nodes", "Export a coarser mesh.")
    if len(numbers) - 3 != 5 * columns * rows:
        raise MalformedError(
            f"{columns:.0f} x {rows:.0f} nodes take {5 * columns * rows:,.0f} numbers, "
            f"and it has {len(numbers) - 3:,}"
        )
    nodes = numbers[3:].reshape(int(rows), int(columns), 5)
    return np.concatenate([nodes, nodes[:, :1]], axis=1) if kind == _POLAR else nodes


def encode(nodes: Array) -> bytes:
    lines = (
        "{:.6f}\t{:.6f}\t{:.7f}\t{:.7f}\t{:.5f}\n".format(*node) for node in nodes.reshape(-1, 5)
    )
    return f"{_RECTANGULAR}\n{nodes.shape[1]} {len(nodes)}\n{''.join(lines)}".encode()
