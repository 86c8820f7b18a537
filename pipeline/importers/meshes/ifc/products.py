"""From an IFC file's products to a model. This runs in the child."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import ifcopenshell
import numpy as np
from ifcopenshell import geom
from ifcopenshell.util import unit

from cavebake.errors import UserError, some_of
from cavebake.io import limits
from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.pipeline.importers.common.model import (
    Model,
    Piece,
    SourceMaterial,
    lamps_left_out,
    omission,
)
from cavebake.pipeline.importers.meshes.ifc.names import ancestors_of, names_of
from cavebake.pipeline.importers.meshes.ifc.north import north_of
from cavebake.pipeline.importers.meshes.ifc.shapes import Tessellator

# Their panes answer to "IfcWindow glazing", and so on.
_GLAZED = "IfcWindow", "IfcDoor", "IfcPlate"
_NOT_DRAWN = (
    "IfcSpace",
    "IfcSpatialZone",
    "IfcExternalSpatialElement",
    "IfcFeatureElementSubtraction",
    "IfcVirtualElement",
    "IfcAnnotation",
    "IfcGrid",
    "IfcPort",
    "IfcStructuralItem",
    "IfcStructuralActivity",
)
_FACE_PARTS = "IfcFace", "IfcLoop"
_WITHIN_A_SHAPE = (
    "IfcProfileDef",
    "IfcRepresentationItem",
    "IfcRepresentation",
    "IfcRepresentationMap",
    "IfcProductRepresentation",
)
# In the identifier or the type of a representation that does not show the product's surface.
_NO_SURFACE = re.compile(
    r"(?i)annotation|axis|box|clearance|cog|footprint|lighting|profile"
    r"|curve|edge|geometricset|point|segment|vertex"
)
_GLASS = SourceMaterial("Glass", (0.8, 0.9, 0.9), opacity=0.2)  # where a window has none of its own


def model_of(source: Path, path: Path, tessellation: float, threads: int) -> Model:
    """`source` is a plain copy of the user's `path`."""
    try:
        file: Any = ifcopenshell.open(str(source))
    except ifcopenshell.SchemaError as error:
        raise UserError(f"{path}: {error}. Export it as IFC2X3, IFC4 or IFC4X3.") from None
    metres = unit.calculate_unit_scale(file) if file.by_type("IfcProject") else 1.0
    model = Model([], metres, "z", unit_is_stated=True)
    model.north = north_of(file, path, model.notes)

    model.rooms = [*_rooms(file, metres)]
    products = _drawn_products(file)
    ifcopenshell.get_log()  # which empties it
    tessellated = _tessellated(file, products, Tessellator(file, metres), tessellation, threads)
    with_failed_items = _with_failed_items(file, ifcopenshell.get_log())
    failed = []
    incomplete = []
    for product in products:
        if pieces := tessellated.get(product.id()):
            model.pieces += _named(product, pieces)
        if product.id() not in tessellated:
            failed.append(product.Name or product.is_a())
        elif product.id() in with_failed_items:
            incomplete.append(product.Name or product.is_a())
    names = {name for piece in model.pieces for name in piece.names}
    model.windows = [name for name in map(_glazing, _GLAZED) if name in names]

    cause = "IfcOpenShell could not make their shapes."
    if failed:
        model.omissions.append(omission(path, f"parts {some_of(failed, 5)}", cause))
    if incomplete:
        model.omissions.append(omission(path, f"pieces within {some_of(incomplete, 5)}", cause))
    if file.by_type("IfcLightSource"):
        model.notes.append(lamps_left_out(path))
    if file.by_type("IfcSurfaceTexture"):
        model.notes.append(omission(path, "textures", "Export it as GLB to keep them."))
    return model


def _rooms(file: Any, metres: float) -> Iterator[tuple[str, Array]]:
    settings = geom.settings()
    settings.set("use-world-coords", True)
    for space in sorted(file.by_type("IfcSpace"), key=lambda space: space.id()):
        with suppress(RuntimeError):  # it has no shape, and so gets no view
            shape: Any = geom.create_shape(settings, space)
            points = np.reshape(shape.geometry.verts, (-1, 3)) / metres
            faces = np.reshape(shape.geometry.faces, (-1, 3)).astype(int)
            yield space.LongName or space.Name or "room", points[faces]


def _drawn_products(file: Any) -> list[Any]:
    """In the file's order. IfcOpenShell tessellates every representation that it finds, so each
    product is left with only those that are drawn, in memory."""
    products = []
    for product in sorted(file.by_type("IfcProduct"), key=lambda product: product.id()):
        if not product.Representation or any(map(product.is_a, _NOT_DRAWN)):
            continue
        given = product.Representation.Representations or ()
        if drawn := _drawn_representations(given):
            products.append(product)
            if len(drawn) < len(given):
                product.Representation.Representations = drawn
    return products


def _drawn_representations(representations: Any) -> list[Any]:
    """Its bodies; or if it has none, whatever else may be a surface."""
    bodies = [each for each in representations if each.RepresentationIdentifier == "Body"]
    return bodies or [
        each
        for each in representations
        if not _NO_SURFACE.search(f"{each.RepresentationIdentifier} {each.RepresentationType}")
    ]


def _tessellated(
    file: Any, products: list[Any], shapes: Tessellator, tessellation: float, threads: int
) -> dict[int, list[Piece]]:
    """By the product's number. One that failed is missing."""
    if not products:
        return {}
    settings = geom.settings()
    settings.set("mesher-linear-deflection", tessellation)
    found = []
    triangles = 0
    for shape in geom.iterate(settings, file, threads, include=products):
        pieces = shapes.pieces_of(shape)
        triangles += sum(len(piece.faces) for piece in pieces)
        limits.check_triangles(triangles)
        found.append((shape.id, shape.geometry.id, pieces))
    found.sort(key=lambda entry: entry[:2])  # the threads finish in any order
    by_product: dict[int, list[Piece]] = {}
    for number, _, pieces in found:
        by_product.setdefault(number, []).extend(pieces)
    return by_product


def _with_failed_items(file: Any, log: str) -> set[int]:
    """The numbers of the products that use an item which IfcOpenShell skipped. Only its log tells
    of those."""
    numbers = {int(number) for number in re.findall(r"Failed to convert:\s*#(\d+)", log)}
    # It says the same of each face and loop that has no area, which is no loss.
    queue = [item for item in map(file.by_id, numbers) if not any(map(item.is_a, _FACE_PARTS))]
    seen = {item.id() for item in queue}
    for entity in queue:
        if any(map(entity.is_a, _WITHIN_A_SHAPE)):
            users = [user for user in file.get_inverse(entity) if user.id() not in seen]
            seen.update(user.id() for user in users)
            queue += users
    return {entity.id() for entity in queue if entity.is_a("IfcProduct")}


def _named(product: Any, pieces: list[Piece]) -> Iterator[Piece]:
    ancestors = ancestors_of(product)
    names = names_of(product, ancestors)
    kinds = [kind for kind in _GLAZED if any(each.is_a(kind) for each in (product, *ancestors))]
    if product.is_a("IfcWindow"):
        pieces = _with_glass(pieces)
    for piece in pieces:
        glazing = map(_glazing, kinds) if piece.material.opacity < 1 else ()
        yield replace(piece, names=(*names, *glazing))


def _with_glass(pieces: list[Piece]) -> list[Piece]:
    """If no style of a window is see-through, the one with the largest face is its pane."""
    if any(piece.material.opacity < 1 for piece in pieces):
        return pieces
    pane = max(pieces, key=lambda piece: lengths(area_normals(piece.positions, piece.faces)).max())
    glass = replace(pane, material=_GLASS, colours=None)
    return [glass if piece is pane else piece for piece in pieces]


def _glazing(kind: str) -> str:
    return f"{kind} glazing"
