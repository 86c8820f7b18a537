import numpy as np
import pytest

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh import islands
from cavebake.pipeline.mesh.clean import clean
from support.meshes import sphere, spoiled, write_obj
from support.project import flip_bit

BALL = sphere(2)


@pytest.fixture
def repairs(monkeypatch):
    """Makes a few balls a large model, and lists the repairs."""
    done, repaired = [], islands.repaired
    monkeypatch.setattr(islands, "LARGE_MODEL", 1000)
    monkeypatch.setattr(islands, "OWN_BATCH", 100)
    monkeypatch.setattr(islands, "repaired", lambda *given: done.append(1) or repaired(*given))
    return done


def balls(path, kept=None, last=6.0, **more):
    """The first is in two parts, with a crack between them."""
    upper = BALL.mean(axis=1)[:, 1] > 0
    parts = {"a": BALL[upper], "b": BALL[~upper] + 1e-5, "c": np.add(spoiled(BALL), (3, 0, 0))}
    parts |= {"Glass": np.add(BALL, (0, 3, 0)), "e": np.add(BALL, (last, 0, 0)), **more}
    return clean(read_model(write_obj(path / "m.obj", **parts)), np.eye(3), ["Glass"], 1e-4, kept)


def faces_of(mesh):
    corners = np.dstack([mesh.positions[mesh.faces], mesh.normals[mesh.corners]]).sum(axis=1)
    rows = np.column_stack([corners.round(4), mesh.face_material, mesh.face_window])
    return np.unique(rows, axis=0)


def test_islands_clean_as_the_whole_does(tmp_path, request):
    whole = balls(tmp_path)
    repairs = request.getfixturevalue("repairs")
    apart = balls(tmp_path)
    assert len(repairs) == 4
    assert apart.cleaning == whole.cleaning and apart.cleaning["open_edges"][1] == 0
    np.testing.assert_allclose(faces_of(apart), faces_of(whole), atol=2e-4)


def test_one_changed_part_redoes_one_island(tmp_path, repairs):
    balls(tmp_path, kept := tmp_path / "kept")
    repairs.clear()
    again = balls(tmp_path, kept, last=6.001)
    assert len(repairs) == 1 and len([*kept.iterdir()]) == 4
    for path in kept.iterdir():
        flip_bit(path, 0.5)
    anew = balls(tmp_path, kept, last=6.001)
    assert len(repairs) == 5
    for name in ("positions", "faces", "corners", "normals", "face_part"):
        assert getattr(again, name).tobytes() == getattr(anew, name).tobytes()


def test_an_island_without_area_is_dropped_and_counted(tmp_path, repairs):
    lines = np.tile([(0, 0, 5), (0.5, 0, 5), (1, 0, 5)], (200, 1, 1))
    mesh = balls(tmp_path, f=lines)
    assert len(mesh.faces) == 4 * len(BALL)
    assert mesh.cleaning["degenerate_triangles"] == [200, 0]


def test_boxes_of_different_islands_are_clear_of_each_other():
    low = np.random.default_rng(0).uniform(0, 30, (60, 3))
    boxes = np.stack([low, low + 1], axis=1)
    found = islands.islands(boxes, 0.5)
    number = np.empty(60, int)
    number[np.concatenate(found)] = np.arange(len(found)).repeat([*map(len, found)])
    gaps = abs(low[:, None] - low).max(axis=2) - 1
    assert len(found) > 20 and gaps[number[:, None] != number].min() > 0.5
