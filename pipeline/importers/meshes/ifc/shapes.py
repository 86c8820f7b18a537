"""From IfcOpenShell's triangles and styles to pieces. This runs in the child."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.importers.common.model import PLAIN, Piece, SourceMaterial
from cavebake.pipeline.importers.meshes.ifc.colour_maps import FaceColours, face_colours


class Tessellator:
    """IfcOpenShell gives metres, and these are in the file's unit. The products of one type share
    its arrays."""

    def __init__(self, file: Any, metres_per_unit: float) -> None:
        self._file = file
        self._metres = metres_per_unit
        self._style_names = _style_names(file)
        self._has_maps = file.schema != "IFC2X3" and bool(file.by_type("IfcIndexedColourMap"))
        self._pieces: dict[Hashable, list[Piece]] = {}

    def pieces_of(self, shape: Any) -> list[Piece]:
        """One for each material, in its place and without names."""
        geometry = shape.geometry
        materials = [self._material(style) for style in geometry.materials]
        key = geometry.id, *materials
        if key not in self._pieces:
            self._pieces[key] = [*self._by_material(geometry, materials)]
        transform = np.reshape(shape.transformation.matrix, (4, 4)).T
        transform[:3, 3] /= self._metres
        return [piece.placed(transform, ()) for piece in self._pieces[key]]

    def _material(self, style: Any) -> SourceMaterial:
        """Its colour is one that was chosen on a screen."""
        srgb = np.clip([style.diffuse.r(), style.diffuse.g(), style.diffuse.b()], 0, 1)
        name = style.name
        if unnamed := re.fullmatch(r"IfcSurfaceStyle\w+-(\d+)", name):
            name = self._style_names.get(int(unnamed[1]), name)
        opacity = 1 - float(np.nan_to_num(style.transparency))
        return SourceMaterial(name, tuple(linear_from_srgb(srgb).tolist()), opacity=opacity)

    def _by_material(self, geometry: Any, materials: list[SourceMaterial]) -> Iterator[Piece]:
        positions = np.reshape(geometry.verts, (-1, 3)) / self._metres
        whole = Piece((), PLAIN, positions, np.reshape(geometry.faces, (-1, 3)))
        materials = [*materials, PLAIN]  # a face that has no style is numbered -1
        first_equal = np.array([materials.index(material) for material in materials])
        numbers = first_equal[list(geometry.material_ids)]

        mapped = self._mapped_colours(geometry, whole)
        is_mapped = ~np.isnan(mapped.colours[:, 0])
        styled_opacities = np.array([material.opacity for material in materials])[numbers]
        opacities = np.where(np.isnan(mapped.opacities), styled_opacities, mapped.opacities)

        firsts, groups = distinct_rows(np.column_stack([numbers, is_mapped, opacities]))
        for group, first in enumerate(firsts):
            is_chosen = groups == group
            material = replace(materials[numbers[first]], opacity=float(opacities[first]))
            piece = replace(whole.submesh(is_chosen), material=material)
            yield _painted(piece, mapped.colours[is_chosen]) if is_mapped[first] else piece

    def _mapped_colours(self, geometry: Any, whole: Piece) -> FaceColours:
        if not self._has_maps:
            return FaceColours.unstated(len(whole.faces))
        # A geometry's id begins with its representation's number.
        representation = self._file.by_id(int(geometry.id.partition("-")[0]))
        triangles = whole.positions[whole.faces]
        return face_colours(representation, triangles, np.array(geometry.item_ids))


def _painted(piece: Piece, colours: Array) -> Piece:
    """With a colour for each face, in place of its material's."""
    corner_positions = piece.positions[piece.faces.ravel()]
    corner_colours = np.repeat(colours, 3, axis=0)
    firsts, corners = distinct_rows(np.column_stack([corner_positions, corner_colours]))
    return replace(
        piece,
        material=replace(piece.material, colour=(1.0, 1.0, 1.0)),
        positions=corner_positions[firsts],
        faces=corners.reshape(-1, 3),
        colours=corner_colours[firsts],
    )


def _style_names(file: Any) -> dict[int, str]:
    """By a shading's number: it has no name but that of the style which holds it. Of several
    styles, the first in the alphabet counts."""
    named = [style for style in file.by_type("IfcSurfaceStyle") if style.Name]
    named.sort(key=lambda style: style.Name, reverse=True)
    return {shading.id(): style.Name for style in named for shading in style.Styles or ()}
