"""Named tuples of arrays as tables: each array is a column, and they have the same rows."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from cavebake.maths.geometry import Array

Columns = TypeVar("Columns", bound=tuple[Array, ...])


def taken(table: Columns, rows: Array | slice) -> Columns:
    return type(table)(*(column[rows] for column in table))


def joined(tables: Iterable[Columns]) -> Columns:
    """Of one or more."""
    tables = [*tables]
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))
