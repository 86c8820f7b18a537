"""The project file's finishes, put on the pieces that they name."""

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
            pieces = [_repainted(p, values) if is_named(p, [pattern]) else p for p in pieces]
    return replace(model, pieces=pieces)


def with_aliases(model: Model, patterns: Sequence[str]) -> Model:
    """A part that a pattern names gets a material of its own, which answers to that pattern."""

    def aliased(piece: Piece) -> Piece:
        named = (
            p for p in patterns if is_named(piece, [p]) and not matches(piece.material.name, p)
        )
        aliases = tuple(named)
        return (
            replace(piece, material=replace(piece.material, aliases=aliases)) if aliases else piece
        )

    return replace(model, pieces=[*map(aliased, model.pieces)])


def _repainted(piece: Piece, values: dict[str, Any]) -> Piece:
    colours = None if "colour" in values else piece.colours
    alphas = None if "opacity" in values else piece.alphas
    return replace(piece, material=_changed(piece.material, values), colours=colours, alphas=alphas)


def _changed(material: SourceMaterial, values: dict[str, Any]) -> SourceMaterial:
    implied: dict[str, Any] = {}
    if values.keys() & _GLOSS and not material.is_glossy:
        implied["specular"] = 1.0
    if values.get("specular") == 0:
        implied |= {"metallic": 0.0, "clearcoat": 0.0}
    if values.keys() & {*_GLOSS, "specular"}:
        implied["unlit"] = False
    if "opacity" in values:
        implied |= {"cutoff": 0.0, "keeps_gloss": False}
    values = implied | values
    textures = {slot: t for slot, t in material.textures.items() if slot not in values}
    return replace(material, textures=textures, **values)
