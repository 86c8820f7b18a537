import numpy as np
import pytest
import trimesh

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from support.meshes import area, box, floor, sphere, spoiled, write_obj


@pytest.fixture
def cleaned(tmp_path):
    def make(windows=(), tolerance=None, **parts):
        return clean(
            read_model(write_obj(tmp_path / "m.obj", **parts)), np.eye(3), windows, tolerance
        )

    return make


def is_closed(mesh):
    return trimesh.Trimesh(mesh.positions, mesh.faces, process=False).is_watertight


def test_cracks_repeats_and_empty_triangles_go(cleaned):
    whole = sphere(2)
    cracked = spoiled(whole)
    cracked += np.random.default_rng(0).uniform(-1e-5, 1e-5, cracked.shape)
    empty = [[(0, 0, 0), (0.5, 0, 0), (1, 0, 0)], [(0, 0, 0), (0, 0, 0), (0, 1, 0)]]
    mesh = cleaned(a=cracked, b=empty, c=[[(0, 0, 0), (np.nan, 0, 0), (0, 1, 0)]])
    assert is_closed(mesh)
    assert len(mesh.faces) == len(whole)
    assert area(mesh.positions[mesh.faces]) == pytest.approx(area(whole), rel=1e-4)
    assert mesh.cleaning["repeated_triangles"] == [len(cracked) - len(whole), 0]
    assert mesh.cleaning["degenerate_triangles"] == [2, 0]
    assert mesh.cleaning["non_finite_triangles"] == [1, 0]


def test_a_gap_wider_than_the_tolerance_stays(cleaned):
    gapped = box()
    gapped[0] += 0.001
    assert not is_closed(cleaned(a=gapped))
    assert is_closed(cleaned(a=gapped, tolerance=0.002))


def test_windows_are_whole_names_or_globs(cleaned):
    parts = {"Glass": floor(y=0), "GlassFrame": floor(y=1), "Paint": floor(y=2)}
    for patterns, heights in ((["Glass"], {0}), (["Glass*"], {0, 1})):
        mesh = cleaned(patterns, **parts)
        assert set(mesh.positions[mesh.faces[mesh.face_window], 1].ravel()) == heights


def test_made_normals_keep_creases_and_ignore_winding(cleaned):
    ball = cleaned(a=spoiled(sphere()))
    radial = np.sum(ball.normals[ball.corners] * ball.positions[ball.faces], axis=-1)
    assert abs(radial).min() > 0.9995
    assert abs(cleaned(a=spoiled(box())).normals).max(axis=1) == pytest.approx(1)


def test_units_and_up_axis(project):
    write_obj(project.assets / "part.obj", a=box((1000, 2000, 3000), (0, 5000, 1500)))
    project.write('[scene.s]\nmesh = "part.obj"\nunits = "mm"\nup = "z"').run("build", "mesh")
    points = project.dataset("scenes/s/mesh.h5", "positions")
    np.testing.assert_allclose(
        [points.min(axis=0), points.max(axis=0)], [[-0.5, 0, -6], [0.5, 3, -4]]
    )
