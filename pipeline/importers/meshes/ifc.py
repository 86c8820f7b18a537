"""IFC, tessellated by IfcOpenShell in a child process."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import MalformedError, some_of
from cavebake.io import limits
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.io.sniff import sniff
from cavebake.io.text import decode
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import area_normals, lengths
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
    if sniff(path) == "zip":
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
    settings, shapes, count, holders = geom.settings(), {}, 0, _holders(file)
    settings.set("use-world-coords", True)
    settings.set("mesher-linear-deflection", tessellation)
    for shape in (
        geom.iterate(settings, file, threads, include=[*wanted.values()]) if wanted else ()
    ):
        shapes[shape.id] = [*_pieces(wanted[shape.id], shape.geometry, metres, holders)]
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


def _pieces(product: Any, geometry: Any, metres: float, holders: dict[int, str]) -> Iterator[Piece]:
    from ifcopenshell.util import element

    positions = np.reshape(geometry.verts, (-1, 3)) / metres
    listed = [*(_material(style, holders) for style in geometry.materials), SourceMaterial()]
    faces = np.reshape(geometry.faces, (-1, 3))
    styles = np.array([*map(listed.index, listed)])[[*geometry.material_ids]]  # -1 is the last
    materials = {style: listed[style] for style in np.unique(styles).tolist()}
    kind = next(filter(product.is_a, _GLAZED), None)
    panes = [style for style, material in materials.items() if kind and material.opacity < 1]
    if kind == "IfcWindow" and not panes and len(faces):  # then the style with the largest face
        panes = [int(styles[lengths(area_normals(positions, faces)).argmax()])]
    storey = element.get_container(product)
    names = [
        product.Name or product.is_a(),
        product.is_a(),
        product.GlobalId,
        storey and storey.Name,
    ]
    for style in np.unique(styles).tolist():
        material, own = materials[style], names + [f"{kind} glazing"] * (style in panes)
        material = _GLASS if style in panes and material.opacity == 1 else material
        used, corners = np.unique(faces[styles == style], return_inverse=True)
        yield Piece(
            (*dict.fromkeys(filter(None, own)),), material, positions[used], corners.reshape(-1, 3)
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
