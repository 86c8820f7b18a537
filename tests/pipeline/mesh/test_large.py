"""A large model's batches and seams must give what cleaning it whole does."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import trimesh

from cavebake.maths.geometry import area_normals, dots, turn_about_y, unit
from cavebake.pipeline.importers.common import spill
from cavebake.pipeline.importers.common.model import PLAIN, Model, Piece
from cavebake.pipeline.importers.meshes import read_instanced
from cavebake.pipeline.importers.meshes.assembly import read_assembly
from cavebake.pipeline.mesh import large
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.mesh.large import batches, seams
from support.meshes import area, floor, sphere, spoiled, write_obj
from support.project import flip_bit

BALL = sphere(2)
UPPER = BALL.mean(axis=1)[:, 1] > 0


@pytest.fixture
def repairs(monkeypatch):
    """Makes a few balls a large model, and lists the faces of each repair."""
    done, repair = [], large.repair
    monkeypatch.setattr(batches, "LARGE_MODEL", 1000)
    monkeypatch.setattr(batches, "WORTH_A_COPY", 100)
    monkeypatch.setattr(seams, "FACES_A_SLAB", 150)
    monkeypatch.setattr(
        large, "repair", lambda soup, *rest: done.append(len(soup.faces)) or repair(soup, *rest)
    )
    return done


def tiles(count, half=1.0):
    points, faces = floor(half).reshape(-1, 3), np.arange(6).reshape(2, 3)
    for _ in range(count):
        points, faces = trimesh.remesh.subdivide(points, faces)
    return points[faces]


def assembly(path, last=6.0, **more):
    """A file for each part. Between them are a crack, T-junctions, an overlap and repeats."""
    parts = {"a": BALL[UPPER], "b": BALL[~UPPER] + 1e-5, "c": np.add(spoiled(BALL), (3, 0, 0))}
    parts |= {"Glass": np.add(BALL, (0, 3, 0)), "e": np.add(BALL, (last, 0, 0))}
    parts |= {"floor": np.add(tiles(4), (0, -2, 0)), "hall": np.add(tiles(2), (2, -2, 0))}
    parts |= {"rug": np.add(tiles(1, 0.31), (0.02, -2, 0.03)), "again": parts["Glass"][:9], **more}
    return [write_obj(path / f"{name}.obj", **{name: own}) for name, own in parts.items()]


def cleaned(paths, kept=None, **options):
    return clean(*read_assembly(paths, **options), ["Glass"], 1e-4, (), kept)


def faces_of(mesh):
    corners = np.dstack([mesh.positions[mesh.faces], abs(mesh.normals[mesh.corners])]).sum(axis=1)
    rows = np.column_stack([corners, mesh.face_material, mesh.face_part, mesh.face_window])
    return rows[np.argsort(rows @ np.sqrt(np.arange(2, 2 + rows.shape[1]) + 0.3))]


def areas_of(mesh):
    triangles = mesh.positions[mesh.faces]
    return [area(triangles[mesh.face_material == n]) for n in range(len(mesh.materials))]


def open_length(mesh):
    edges = trimesh.Trimesh(mesh.positions, mesh.faces, process=False).edges_sorted
    ends = mesh.positions[edges[trimesh.grouping.group_rows(edges, require_count=1)]]
    return len(ends), np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()


def test_the_seams_between_files_are_closed_as_in_the_whole(tmp_path, request):
    whole = cleaned(paths := assembly(tmp_path))
    repairs = request.getfixturevalue("repairs")
    apart = cleaned(paths)
    assert len(repairs) == len(paths)
    np.testing.assert_allclose(areas_of(apart), areas_of(whole), rtol=1e-4)
    count, length = open_length(apart)
    assert length == pytest.approx(12)  # the rim of the floor and the hall
    assert apart.cleaning["open_edges"][1] == count
    assert apart.cleaning["triangles"] == [whole.cleaning["triangles"][0], len(apart.faces)]
    assert apart.cleaning["vertices"][1] == len(apart.positions) == len(np.unique(apart.faces))
    for name in ("crack_vertices", "t_junctions", "overlapping_pairs", "repeated_triangles"):
        assert apart.cleaning[name] == whole.cleaning[name] and whole.cleaning[name][0] > 0


def test_one_changed_file_redoes_one_batch(tmp_path, repairs):
    cleaned(assembly(tmp_path), kept := tmp_path / "kept")
    repairs.clear()
    again = cleaned(paths := assembly(tmp_path, last=6.1), kept)
    assert repairs == [len(BALL)] and len([*kept.iterdir()]) == len(paths) + 1
    for path in kept.iterdir():
        flip_bit(path, 0.5)
    anew = cleaned(paths, kept)
    assert len(repairs) == 1 + len(paths)
    for name in ("positions", "faces", "corners", "normals", "face_part"):
        assert getattr(again, name).tobytes() == getattr(anew, name).tobytes()


def piece_of(triangles, name):
    points = triangles.reshape(-1, 3)
    return Piece((name,), PLAIN, points, np.arange(len(points)).reshape(-1, 3), unit(points))


def test_one_changed_part_of_a_large_file_redoes_few_others(tmp_path, repairs):
    parts = [piece_of(np.add(sphere(1), (0, n % 6, n // 6)), f"part {n}") for n in range(36)]
    clean(Model(parts), np.eye(3), cache_folder=tmp_path)
    repairs.clear()
    parts[7] = piece_of(np.add(sphere(1), (0, 1, 1))[5:], "part 7")
    clean(Model(parts), np.eye(3), cache_folder=tmp_path)
    assert 0 < sum(repairs) < 36 * 80 / 2


def placing(number, scale=(1, 1, 1)):
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([turn_about_y(25 * number) * scale, (5 * number, 0, 1)])
    return matrix


def test_a_sub_assembly_is_cleaned_once_for_each_size_that_it_is_placed_in(request):
    halves = piece_of(spoiled(BALL[UPPER]), "top"), piece_of(BALL[~UPPER] * 1.00001, "bottom")
    scales = [(1, 1, 1), (1, 1, 1), (-1, 1, 1), (1, 1, 1), (2, 2, 2), (2, 2, 2), (1, 2, 1)]
    pieces = [
        half.placed(placing(n, scale), (f"{half.names[0]} {n}",))
        for n, scale in enumerate(scales)
        for half in halves
    ]
    given = Model(pieces), 0.5 * turn_about_y(90), ["* 3"], 1e-4
    whole = clean(*given)
    repairs = request.getfixturevalue("repairs")
    apart = clean(*given)
    ball = len(halves[0].faces) + len(halves[1].faces)
    assert sorted(repairs) == [ball, ball, 2 * ball]  # the glass one and the tall one are alone
    assert apart.cleaning == whole.cleaning and apart.cleaning["open_edges"][1] == 0
    np.testing.assert_allclose(faces_of(apart), faces_of(whole), atol=2e-4)
    # Mirrored or not, each ball's faces are wound to face the way its normals do.
    facing = dots(area_normals(apart.positions, apart.faces), apart.normals[apart.corners[:, 0]])
    assert (facing > 0).all()


def test_copies_that_meet_each_other_are_joined(repairs):
    tile = replace(piece_of(tiles(3), "tile"), normals=None)
    shifts = [np.eye(4) + np.outer([2.00001 * n, 0, 0, 0], [0, 0, 0, 1]) for n in range(9)]
    mesh = clean(Model([tile.placed(shift, ("tile",)) for shift in shifts]), np.eye(3))
    assert repairs == [128]
    assert open_length(mesh)[1] == pytest.approx(2 * 18 + 2 * 2, rel=1e-4)


def test_a_batch_without_area_is_dropped_and_counted(tmp_path, repairs):
    lines = np.tile([(0, 0, 5), (0.5, 0, 5), (1, 0, 5)], (200, 1, 1))
    mesh, without = (cleaned(assembly(tmp_path, **more)) for more in ({"f": lines}, {}))
    assert len(mesh.faces) == len(without.faces)
    assert (
        mesh.cleaning["degenerate_triangles"][0]
        == 200 + without.cleaning["degenerate_triangles"][0]
    )


def test_files_that_wait_on_disk_give_the_same_mesh_also_on_a_worker(
    tmp_path, repairs, monkeypatch
):
    paths = assembly(tmp_path)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(spill, "KEPT_BYTES", 0)

    def spilling(to):
        return lambda path: replace(model := read_instanced(path), pieces=to.of(model.pieces))

    model, frame = read_assembly(paths, read=spilling(spill.Spill(scratch)))
    assert not any(isinstance(a, np.ndarray) for p in model.pieces for a in p.arrays.values())
    full_disk = read_assembly(paths, read=spilling(spill.Spill(tmp_path / "missing")))[0]
    known = cleaned(paths)
    for own in (model, pickle.loads(pickle.dumps(model)), full_disk):
        mesh = clean(own, frame, ["Glass"], 1e-4)
        for name in ("positions", "faces", "normals"):
            assert getattr(mesh, name).tobytes() == getattr(known, name).tobytes()
    del model, own
    assert not [*scratch.iterdir()]
