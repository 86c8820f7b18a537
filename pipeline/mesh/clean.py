"""Mesh cleaning, after section 4.1.1 of Dmitriev et al. 2004."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cavebake.artifacts.formats import Material, Mesh, Texture
from cavebake.errors import UserError
from cavebake.geometry import Array, area_normals, lengths

from ..grouping import distinct_rows
from .model import Model
from .names import is_named
from .normals import smooth_normals
from .soup import Soup, pour
from .weld import RELATIVE_TOLERANCE, typical_size, weld_cracks

T = TypeVar("T")

# Of the model's size: a thinner triangle has no width in float32.
RELATIVE_FLATNESS = 1e-8


def clean(
    model: Model,
    scene_from_file: Array,
    windows: Sequence[str] = (),
    weld_tolerance: float | None = None,
) -> Mesh:
    is_window = np.array([is_named(piece, windows) for piece in model.pieces])
    soup = pour(model.pieces, scene_from_file)
    counts = Counter(triangles_before=len(soup.faces), vertices_before=len(soup.positions))

    soup = _merge_identical_vertices(_drop_non_finite(soup, counts), counts)
    size = typical_size(soup.positions)
    tolerance = RELATIVE_TOLERANCE * size if weld_tolerance is None else weld_tolerance
    # Repeats go first, since a doubled face hides the open edges that welding looks for.
    soup = _drop_repeated(_drop_degenerate(soup, size, counts), is_window, counts)
    soup = _weld(soup, tolerance, counts)
    soup = _drop_repeated(_drop_degenerate(soup, size, counts), is_window, counts)
    soup = _fill_in_normals(soup, counts).compacted()

    counts.update(triangles_after=len(soup.faces), vertices_after=len(soup.positions))
    counts.update(window_triangles=int(is_window[soup.piece].sum()))
    return _as_mesh(soup, model, is_window, scene_from_file, tolerance, counts)


def _without(soup: Soup, unwanted: Array, reason: str, counts: Counter[str]) -> Soup:
    counts[reason] += int(unwanted.sum())
    if unwanted.all():
        raise UserError(
            "no triangle with an area is left after cleaning. "
            "Check the export, and any weld_tolerance, which is in metres."
        )
    return soup.keep(~unwanted) if unwanted.any() else soup


def _drop_non_finite(soup: Soup, counts: Counter[str]) -> Soup:
    broken: Array = np.asarray(~(abs(soup.positions) < 1e15).all(axis=1))
    return _without(
        soup, broken[soup.faces].max(axis=1), "non_finite_triangles", counts
    ).compacted()


def _merge_identical_vertices(soup: Soup, counts: Counter[str]) -> Soup:
    first, merged = distinct_rows(soup.positions)
    counts["merged_vertices"] += len(merged) - len(first)
    return replace(soup, positions=soup.positions[first], faces=merged.astype(np.int32)[soup.faces])


def _drop_degenerate(soup: Soup, size: float, counts: Counter[str]) -> Soup:
    triangles = soup.positions[soup.faces]
    longest = lengths(triangles - np.roll(triangles, 1, axis=1)).max(axis=1)
    flat = (
        2 * lengths(area_normals(soup.positions, soup.faces)) <= RELATIVE_FLATNESS * size * longest
    )
    return _without(soup, flat, "degenerate_triangles", counts)


def _drop_repeated(soup: Soup, is_window: Array, counts: Counter[str]) -> Soup:
    # Where a triangle is both glass and opaque, no light passes: the opaque one stays.
    order = np.argsort(is_window[soup.piece], kind="stable")
    repeated = np.ones(len(order), bool)
    repeated[order[distinct_rows(np.sort(soup.faces[order], axis=1))[0]]] = False
    return _without(soup, repeated, "repeated_triangles", counts)


def _weld(soup: Soup, tolerance: float, counts: Counter[str]) -> Soup:
    stand_in = weld_cracks(soup.positions, soup.faces, tolerance)
    counts["welded_vertices"] += int((stand_in != np.arange(len(stand_in))).sum())
    return replace(soup, faces=stand_in.astype(np.int32)[soup.faces])


def _fill_in_normals(soup: Soup, counts: Counter[str]) -> Soup:
    lacking = ~np.asarray(soup.normals.any(axis=1))[soup.corners].all(axis=1)
    counts["triangles_given_normals"] += int(lacking.sum())
    if not lacking.any():
        return soup
    normals = smooth_normals(soup.positions, soup.faces[lacking]).astype(np.float32).reshape(-1, 3)
    old = soup.corners[lacking].ravel()
    first, new = distinct_rows(np.column_stack([old, normals.view(np.int32)]))
    corners = soup.corners.copy()
    corners[lacking] = len(soup.normals) + new.reshape(-1, 3)
    return replace(
        soup,
        corners=corners,
        normals=np.concatenate([soup.normals, normals[first]]),
        uvs=np.concatenate([soup.uvs, soup.uvs[old[first]]]),
        colours=np.concatenate([soup.colours, soup.colours[old[first]]]),
    )


def _as_mesh(
    soup: Soup,
    model: Model,
    is_window: Array,
    scene_from_file: Array,
    tolerance: float,
    counts: Counter[str],
) -> Mesh:
    finishes, piece_material = _numbered([piece.finish for piece in model.pieces])
    parts, piece_part = _numbered([piece.names[0] for piece in model.pieces])
    textures: list[Texture] = list(dict.fromkeys(f.texture for f in finishes if f.texture))
    materials = [
        Material(
            finish.name,
            np.clip(np.nan_to_num(finish.colour), 0, 1).tolist(),
            textures.index(finish.texture) if finish.texture else -1,
        )
        for finish in finishes
    ]
    return Mesh(
        positions=soup.positions,
        faces=soup.faces,
        corners=soup.corners,
        normals=soup.normals,
        uvs=soup.uvs,
        colours=soup.colours.astype(np.float16),
        face_material=piece_material[soup.piece],
        face_part=piece_part[soup.piece],
        face_window=is_window[soup.piece],
        materials=materials,
        textures=textures,
        parts=parts,
        scene_from_file=scene_from_file,
        weld_tolerance=tolerance,
        cleaning=dict(counts),
        notes=list(dict.fromkeys(model.notes)),
    )


def _numbered(items: list[T]) -> tuple[list[T], Array]:
    """The distinct items, and each item's place among them."""
    places: dict[T, int] = {}
    numbers = [places.setdefault(item, len(places)) for item in items]
    return list(places), np.array(numbers, np.int32)
