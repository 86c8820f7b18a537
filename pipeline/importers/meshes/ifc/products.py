"""From an IFC file's products to pieces. This runs in the child."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import ifcopenshell
import numpy as np
from ifcopenshell import geom
from ifcopenshell.util import unit

from cavebake.errors import some_of
from cavebake.io import limits
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import (
    Model,
    Piece,
    SourceMaterial,
    lamps_left_out,
    omission,
)
from cavebake.pipeline.importers.meshes.ifc.colour_maps import FaceColours, face_colours
from cavebake.pipeline.importers.meshes.ifc.names import names_of, wholes_of
from cavebake.pipeline.importers.meshes.ifc.north import north_of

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
)
_GLASS = SourceMaterial("Glass", (0.8, 0.9, 0.9), opacity=0.2)  # where a window has none of its own


def model_of(source: Path, path: Path, tessellation: float, threads: int) -> Model:
    """`source` is a plain copy of the user's `path`."""
    file: Any = ifcopenshell.open(str(source))
    metres = unit.calculate_unit_scale(file) if file.by_type("IfcProject") else 1.0
    model = Model([], metres, "z", unit_is_stated=True)
    model.north = north_of(file, path, model.notes)
    wanted = {
        product.id(): product
        for product in file.by_type("IfcProduct")
        if product.Representation and not any(map(product.is_a, _NOT_DRAWN))
    }
    known = _Shapes(file, metres)
    shapes = {}
    count = 0
    settings = geom.settings()
    settings.set("mesher-linear-deflection", tessellation)
    for shape in (
        geom.iterate(settings, file, threads, include=[*wanted.values()]) if wanted else ()
    ):
        pieces = known.pieces_of(shape.geometry)
        shapes[shape.id] = [*_placed(wanted[shape.id], pieces, known.placing_of(shape))]
        limits.check_triangles(count := count + sum(len(p.faces) for p in shapes[shape.id]))
    model.pieces = [piece for number in sorted(shapes) for piece in shapes[number]]
    names = {name for piece in model.pieces for name in piece.names}
    model.windows = [name for kind in _GLAZED if (name := f"{kind} glazing") in names]
    if failed := [
        p.Name or p.is_a() for n, p in wanted.items() if n not in shapes and _has_body(p)
    ]:
        what = f"parts {some_of(failed, 5)}"
        model.omissions.append(omission(path, what, "IfcOpenShell could not make their shapes."))
    if file.by_type("IfcLightSource"):
        model.notes.append(lamps_left_out(path))
    if file.by_type("IfcSurfaceTexture"):
        model.notes.append(omission(path, "textures", "Export it as GLB to keep them."))
    return model


def _has_body(product: Any) -> bool:
    return any(
        own.RepresentationIdentifier == "Body" for own in product.Representation.Representations
    )


class _Shapes:
    """Products of one type share its arrays."""

    def __init__(self, file: Any, metres: float) -> None:
        self._file = file
        self._metres = metres
        self._holders = _holders(file)
        self._has_maps = file.schema != "IFC2X3" and bool(file.by_type("IfcIndexedColourMap"))
        self._known: dict[Hashable, list[Piece]] = {}

    def pieces_of(self, geometry: Any) -> list[Piece]:
        """One for each material, without names."""
        styles = [_material(style, self._holders) for style in geometry.materials]
        if (key := (geometry.id, *styles)) not in self._known:
            self._known[key] = [*self._split(geometry, [*styles, SourceMaterial()])]
        return self._known[key]

    def _split(self, geometry: Any, styles: list[SourceMaterial]) -> Iterator[Piece]:
        """A face that has no style is numbered -1, so it gets the last."""
        positions = np.reshape(geometry.verts, (-1, 3)) / self._metres
        faces = np.reshape(geometry.faces, (-1, 3))
        numbers = np.array([*map(styles.index, styles)])[[*geometry.material_ids]]
        mapped = FaceColours.unstated(len(faces))
        if self._has_maps:  # a geometry's id begins with its representation's number
            representation = self._file.by_id(int(geometry.id.partition("-")[0]))
            mapped = face_colours(representation, positions[faces], np.array(geometry.item_ids))
        is_mapped = ~np.isnan(mapped.colours[:, 0])
        usual = np.array([style.opacity for style in styles])[numbers]
        opacities = np.where(np.isnan(mapped.opacities), usual, mapped.opacities)
        firsts, groups = distinct_rows(np.column_stack([numbers, is_mapped, opacities]))
        for group, first in enumerate(firsts):
            chosen = groups == group
            material = replace(styles[numbers[first]], opacity=float(opacities[first]))
            colours = mapped.colours[chosen] if is_mapped[first] else None
            yield _piece(material, positions, faces[chosen], colours)

    def placing_of(self, shape: Any) -> Array:
        placing = np.reshape(shape.transformation.matrix, (4, 4)).T
        placing[:3, 3] /= self._metres
        return placing


def _piece(
    material: SourceMaterial, positions: Array, faces: Array, colours: Array | None
) -> Piece:
    """`colours` has one for each face, in place of the material's."""
    if colours is None:
        used, corners = np.unique(faces, return_inverse=True)
        return Piece((), material, positions[used], corners.reshape(-1, 3))
    rows = np.column_stack([positions[faces.ravel()], np.repeat(colours, 3, axis=0)])
    firsts, corners = distinct_rows(rows)
    white = replace(material, colour=(1.0, 1.0, 1.0))
    return Piece((), white, rows[firsts, :3], corners.reshape(-1, 3), colours=rows[firsts, 3:])


def _placed(product: Any, pieces: list[Piece], placing: Array) -> Iterator[Piece]:
    wholes = wholes_of(product)
    kinds = [kind for kind in _GLAZED if any(own.is_a(kind) for own in (product, *wholes))]
    panes = [n for n, piece in enumerate(pieces) if kinds and piece.material.opacity < 1]
    if product.is_a("IfcWindow") and not panes and pieces:  # then the style with the largest face
        panes = [
            int(np.argmax([lengths(area_normals(p.positions, p.faces)).max() for p in pieces]))
        ]
    names = names_of(product, wholes)
    for number, piece in enumerate(pieces):
        is_pane = number in panes
        if is_pane and piece.material.opacity == 1:
            piece = replace(piece, material=_GLASS, colours=None)
        yield piece.placed(placing, (*names, *(f"{kind} glazing" for kind in kinds if is_pane)))


def _material(style: Any, holders: dict[int, str]) -> SourceMaterial:
    """Its colour is one that was chosen on a screen."""
    colour = linear_from_srgb(
        np.clip([style.diffuse.r(), style.diffuse.g(), style.diffuse.b()], 0, 1)
    )
    opacity = 1 - float(np.nan_to_num(style.transparency))
    name = style.name
    if shading := re.fullmatch(r"IfcSurfaceStyle\w+-(\d+)", name):
        name = holders.get(int(shading[1]), name)
    return SourceMaterial(name, tuple(colour.tolist()), opacity=opacity)


def _holders(file: Any) -> dict[int, str]:
    """A shading has no name but that of the style which holds it."""
    named = [(own.Name, own) for own in file.by_type("IfcSurfaceStyle") if own.Name]
    named.sort(key=lambda pair: pair[0], reverse=True)
    return {shading.id(): name for name, own in named for shading in own.Styles or ()}
