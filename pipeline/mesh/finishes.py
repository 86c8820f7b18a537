"""The project file's material overrides, applied to the pieces that they name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cavebake.io.names import matches
from cavebake.pipeline.importers.common.model import Model, Piece, SourceMaterial
from cavebake.pipeline.importers.common.names import is_named
from cavebake.pipeline.project.material_schema import MaterialKeys

_GLOSS = {"roughness", "metallic", "clearcoat"}


def refinish(model: Model, tables: Mapping[str, MaterialKeys]) -> Model:
    """In the tables' order, so that a later one wins."""
    pieces = model.pieces
    for pattern, keys in tables.items():
        for values in keys.changes:
            pieces = [
                _overridden(piece, values) if is_named(piece, [pattern]) else piece
                for piece in pieces
            ]
    return replace(model, pieces=pieces)


def with_aliases(model: Model, patterns: Sequence[str]) -> Model:
    """A part that a pattern names gets a material of its own, which answers to that pattern."""

    def aliased(piece: Piece) -> Piece:
        aliases = tuple(
            pattern
            for pattern in patterns
            if is_named(piece, [pattern]) and not matches(piece.material.name, pattern)
        )
        if not aliases:
            return piece
        return replace(piece, material=replace(piece.material, aliases=aliases))

    return replace(model, pieces=[aliased(piece) for piece in model.pieces])


def _overridden(piece: Piece, values: dict[str, Any]) -> Piece:
    """A value also replaces the texture and the vertex colours that would multiply it."""
    values = _implied_by(values, piece.material) | values
    textures = {slot: each for slot, each in piece.material.textures.items() if slot not in values}
    return replace(
        piece,
        material=replace(piece.material, textures=textures, **values),
        colours=None if "colour" in values else piece.colours,
        alphas=None if "opacity" in values else piece.alphas,
    )


def _implied_by(values: dict[str, Any], material: SourceMaterial) -> dict[str, Any]:
    """What else must change for these values to show."""
    implied: dict[str, Any] = {}
    if values.keys() & _GLOSS and not material.is_glossy:
        implied["specular"] = 1.0
    if values.get("specular") == 0:
        implied |= {"metallic": 0.0, "clearcoat": 0.0}
    if values.keys() & {*_GLOSS, "specular"}:
        implied["unlit"] = False
    if "opacity" in values:
        implied |= {"cutoff": 0.0, "keeps_gloss": False}
    return implied
