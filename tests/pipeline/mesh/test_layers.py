"""Decals and two-faced sheets come through cleaning whole."""

import numpy as np
import pytest

from cavebake.pipeline.importers.common.model import Model, Piece, SourceMaterial
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from support.meshes import area, box, floor, sphere, spoiled
from support.system import FIXTURES

LIFT = 1e-4 * 8**0.5  # on a floor 2 m square


def piece(name, triangles, **finish):
    points = np.reshape(triangles, (-1, 3)).astype(float)
    faces = np.arange(len(points)).reshape(-1, 3)
    return Piece((name,), SourceMaterial(name, **finish), points, faces)


def by_material(mesh):
    triangles = mesh.positions[mesh.faces]
    return {m.name: triangles[mesh.face_material == n] for n, m in enumerate(mesh.materials)}


def cleaned(*pieces, **options):
    return by_material(clean(Model(list(pieces)), np.eye(3), **options))


def assert_flat(triangles, height, size):
    np.testing.assert_allclose(triangles[..., 1], height, atol=1e-7)
    assert area(triangles) == pytest.approx(size)


@pytest.mark.parametrize("half", [0.3, 1])
@pytest.mark.parametrize("side", [1, -1])
def test_a_decal_is_lifted_on_the_side_that_it_faces(half, side):
    parts = cleaned(piece("base", floor()), piece("decal", floor(half)[:, ::side], opacity=0.5))
    assert_flat(parts["base"], 0, 4)
    assert_flat(parts["decal"], side * LIFT, 4 * half**2)


def test_decals_stack_with_the_smallest_on_top():
    parts = cleaned(
        piece("small", floor(0.2), transmission=1),
        piece("large", floor(0.5), opacity=0.5),
        piece("base", floor()),
    )
    for name, layer, size in (("base", 0, 4), ("large", 1, 1), ("small", 2, 0.16)):
        assert_flat(parts[name], layer * LIFT, size)


@pytest.mark.parametrize(("gap", "tolerance"), [(5e-5, None), (0, 0.002), (0, 0)])
def test_welding_does_not_undo_it(gap, tolerance):
    decal = piece("decal", floor(y=gap), opacity=0.5)
    parts = cleaned(piece("base", floor()), decal, weld_tolerance=tolerance)
    assert_flat(parts["base"], 0, 4)
    assert_flat(parts["decal"], gap + max(LIFT, 2.5 * (tolerance or 0)), 4)


def test_a_curved_decal_with_repeats_stays_in_one_piece():
    ball = sphere(2)
    cap = ball[ball.mean(axis=1)[:, 1] > 0.5]
    decal = piece("decal", np.concatenate([cap, cap[:5, ::-1]]), opacity=0.5)
    parts = cleaned(piece("base", spoiled(ball)), decal)
    assert (len(parts["base"]), len(parts["decal"])) == (len(ball), len(cap))
    vertices = np.unique(parts["decal"].reshape(-1, 3), axis=0)
    assert len(vertices) == len(np.unique(cap.reshape(-1, 3), axis=0))
    np.testing.assert_allclose(np.linalg.norm(vertices, axis=1) - 1, 1e-4 * 12**0.5, rtol=0.05)


def test_a_window_stays_where_it_is():
    pane = piece("pane", floor(), opacity=0.2)
    parts = cleaned(pane, piece("frit", floor(0.5)), windows=["pane"])
    assert_flat(parts["pane"], 0, 3)
    parts = cleaned(pane, piece("sticker", floor(0.5), opacity=0.5), windows=["pane"])
    assert_flat(parts["pane"], 0, 4)


def test_a_lined_shell_keeps_both_faces_and_stays_closed():
    shell = piece("paint", box(), single_sided=True)
    mesh = clean(Model([shell, piece("lining", box()[:, ::-1], single_sided=True)]), np.eye(3))
    paint, lining = (abs(triangles) for triangles in by_material(mesh).values())
    assert len(paint) == len(lining) == 12 and mesh.cleaning["open_edges"][1] == 0
    assert paint.min() - lining.max() > mesh.weld_tolerance


@pytest.mark.parametrize(("single_sided", "side"), [(False, -1), (True, 1)])
def test_other_doubles_are_still_one_face(single_sided, side):
    a, b = (("a", floor()), ("b", floor()[:, ::side]))
    parts = cleaned(piece(*a, single_sided=single_sided), piece(*b, single_sided=single_sided))
    assert sum(map(len, parts.values())) == 2


def test_a_solid_on_a_floor_is_no_sheet():
    crate = piece("crate", box((0.5, 0.5, 0.5), (0, 0.25, 0)), single_sided=True)
    parts = cleaned(piece("floor", floor(), single_sided=True), crate)
    assert_flat(parts["floor"], 0, 3.75)
    assert parts["crate"][..., 1].min() == 0


def from_the_field(name):
    (path,) = (FIXTURES / "field" / name / "assets").glob("*.gltf")
    model = read_model(path)
    mesh = clean(model, np.eye(3))
    for material, triangles in by_material(mesh).items():
        before = [p.positions[p.faces] for p in model.pieces if p.material.name == material]
        assert area(triangles) == pytest.approx(area(np.concatenate(before)), rel=1e-3)
    assert not mesh.notes
    return mesh, {material.name: material for material in mesh.materials}


def test_the_fields_cut_out_and_lens():
    mesh, materials = from_the_field("alpha-cutout")
    holes = mesh.textures[materials["Grille"].maps["opacity"]].pixels < 128
    assert (materials["Grille"].cutoff, holes.mean()) == (0.5, 0.75)
    assert from_the_field("clear-cover")[1]["Lens"].transmission == 1


@pytest.mark.parametrize(
    ("name", "upper", "lower"),
    [("alpha-decal", "Logo", "Trim"), ("two-faced-sheet", "RedPaint", "GreyLining")],
)
def test_the_fields_layers(name, upper, lower):
    mesh, _ = from_the_field(name)
    parts = by_material(mesh)
    assert parts[upper][..., 1].min() - parts[lower][..., 1].max() > 2 * mesh.weld_tolerance
