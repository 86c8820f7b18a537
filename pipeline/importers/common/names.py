"""Choosing pieces by material or part name."""

from collections.abc import Iterator, Sequence

from cavebake.errors import suggest
from cavebake.io.names import matches
from cavebake.pipeline.importers.common.model import Model, Piece


def is_named(piece: Piece, patterns: Sequence[str]) -> bool:
    return any(matches(name, pattern) for name in _names(piece) for pattern in patterns)


def unmatched(model: Model, patterns: Sequence[str], more: Sequence[str] = ()) -> Iterator[str]:
    """A complaint for each pattern that names nothing."""
    materials = [piece.material.name for piece in model.pieces if piece.material.name]
    names = dict.fromkeys(
        [*materials, *(name for piece in model.pieces for name in piece.names), *more]
    )
    for pattern in patterns:
        if not any(matches(name, pattern) for name in names):
            yield f"no material or part is called '{pattern}'. {suggest(pattern.strip('*'), names)}"


def _names(piece: Piece) -> Iterator[str]:
    return filter(None, (piece.material.name, *piece.names))
