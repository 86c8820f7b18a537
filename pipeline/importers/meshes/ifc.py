"""IFC, tessellated by IfcOpenShell in a child process."""

import re
import tempfile
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import MalformedError, some_of
from cavebake.io import limits
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.io.sniff import extension_of
from cavebake.io.text import decode
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.threads import jobs

from ..common.archive import Archive
from ..common.model import Model, Piece, SourceMaterial, lamps_left_out, omission

# Their panes answer to "IfcWindow glazing", and so on.
_GLAZED = "IfcWindow", "IfcDoor", "IfcPlate"
_TESSELLATION = 1e-3  # metres
_NOT_DRAWN = (
    "IfcSpace", "IfcSpatialZone", "IfcExternalSpatialElement", "IfcFeatureElementSubtraction",
    "IfcVirtualElement", "IfcAnnotation", "IfcGrid",
)  # fmt: skip
_GLASS = SourceMaterial("Glass", (0.8, 0.9, 0.9), opacity=0.2)  # where a window has none of its own


def read(path: Path, tessellation: float | None) -> Model:
    require_extra("ifcopenshell", "ifc", f"{path} is an IFC model, which")
    if extension_of(path) == "ifczip":
        archive = Archive(path)
        data = archive.read(next(name for name in archive.names if name.lower().endswith(".ifc")))
    else:
        data = path.read_bytes()
    if "END-ISO-10303-21" not in (text := decode(data)):
        raise MalformedError("it is cut off before END-ISO-10303-21")
    with tempfile.TemporaryDirectory() as scratch:
        (source := Path(scratch, "in.ifc")).write_text(text, encoding="utf-8")
        return isolated(_read, source, path, tessellation or _TESSELLATION, jobs(), keep=False)


def _read(source: Path, path: Path, tessellation: float, threads: int) -> Model:
    import ifcopenshell
    from ifcopenshell import geom
    from ifcopenshell.util import unit

    file: Any = ifcopenshell.open(str(source))
    metres = unit.calculate_unit_scale(file) if file.by_type("IfcProject") else 1.0
    model = Model([], metres, "z", unit_is_stated=True)
    wanted = {
        product.id(): product
        for product in file.by_type("IfcProduct")
        if product.Representation and not any(map(product.is_a, _NOT_DRAWN))
    }
    settings, shapes, count, known = geom.settings(), {}, 0, _Shapes(metres, _holders(file))
    settings.set("mesher-linear-deflection", tessellation)
    for shape in (
        geom.iterate(settings, file, threads, include=[*wanted.values()]) if wanted else ()
    ):
        pieces, placing = known.pieces_of(shape.geometry), known.placing_of(shape)
        shapes[shape.id] = [*_placed(wanted[shape.id], pieces, placing)]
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

    def __init__(self, metres: float, holders: dict[int, str]) -> None:
        self._metres, self._holders, self._known = metres, holders, dict[Hashable, list[Piece]]()

    def pieces_of(self, geometry: Any) -> list[Piece]:
        """One for each material, without names."""
        listed = *(_material(s, self._holders) for s in geometry.materials), SourceMaterial()
        if (key := (geometry.id, listed)) not in self._known:
            positions = np.reshape(geometry.verts, (-1, 3)) / self._metres
            faces = np.reshape(geometry.faces, (-1, 3))
            styles = np.array([*map(listed.index, listed)])[
                [*geometry.material_ids]
            ]  # -1: the last
            self._known[key] = []
            for style in np.unique(styles).tolist():
                used, corners = np.unique(faces[styles == style], return_inverse=True)
                piece = Piece((), listed[style], positions[used], corners.reshape(-1, 3))
                self._known[key].append(piece)
        return self._known[key]

    def placing_of(self, shape: Any) -> Array:
        placing = np.reshape(shape.transformation.matrix, (4, 4)).T
        placing[:3, 3] /= self._metres
        return placing


def _placed(product: Any, pieces: list[Piece], placing: Array) -> Iterator[Piece]:
    from ifcopenshell.util import element

    kind = next(filter(product.is_a, _GLAZED), None)
    panes = [n for n, piece in enumerate(pieces) if kind and piece.material.opacity < 1]
    if kind == "IfcWindow" and not panes and pieces:  # then the style with the largest face
        panes = [
            int(np.argmax([lengths(area_normals(p.positions, p.faces)).max() for p in pieces]))
        ]
    storey = element.get_container(product)
    names = [
        product.Name or product.is_a(),
        product.is_a(),
        product.GlobalId,
        storey and storey.Name,
    ]
    for number, piece in enumerate(pieces):
        own = names + [f"{kind} glazing"] * (is_pane := number in panes)
        material = _GLASS if is_pane and piece.material.opacity == 1 else piece.material
        yield replace(piece, material=material).placed(
            placing, (*dict.fromkeys(filter(None, own)),)
        )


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
