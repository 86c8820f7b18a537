import numpy as np
import pytest
import trimesh

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.kernels.embree import Bvh
from support.files import MESH_3MF, model_3mf, write_zip
from support.meshes import area, box, write_obj
from support.system import FIXTURES, shared

REAL = [
    *(
        pytest.param(name, marks=pytest.mark.slow)
        for name in (
            "cars/bmw-m6.glb",
            "cars/car-concept.glb",
            "cars/car-concept-meshopt.glb",
            "rooms/grey-white-room.glb",
            "cad/2CylinderEngine.glb",
            "cad/cycloidal.ply",
            "cad/forearm.zae",
        )
    ),
    "cad/box_UTF16BE.obj",
    "cad/cube_gears_prod_req.3mf",
    "cad/regr01.obj",
]


def triangles(project, keys):
    project.write(f"[scene.s]\n{keys}").run("build", "mesh")
    return project.dataset("scenes/s/mesh.h5", "positions")[
        project.dataset("scenes/s/mesh.h5", "faces")
    ]


def test_a_glob_with_exclusions_and_a_new_file(project):
    (project.assets / "Parts").mkdir()
    for number, name in enumerate(("door.obj", "glass.OBJ", "ground.obj")):
        write_obj(project.assets / "Parts" / name, a=box(centre=(2 * number, 0, 0)))
    keys = "mesh = 'parts\\*'\nexclude = ['gr*']\nwindows = ['glass']"
    assert area(triangles(project, keys)) == 12
    assert project.dataset("scenes/s/mesh.h5", "face_window").sum() == 12
    write_obj(project.assets / "Parts" / "roof.obj", a=box(centre=(0, 2, 0)))
    assert area(triangles(project, keys)) == 18
    assert "Did you mean 'ground'?" in project.edit("gr*", "gruond").refuses("build", "mesh")


def test_a_unit_in_the_file_wins_in_a_mixed_assembly(project):
    inches = model_3mf(f'<object id="1">{MESH_3MF}</object>', '<item objectid="1"/>', "inch")
    write_zip(project.assets / "a.3mf", {"3D/3dmodel.model": inches})
    write_obj(project.assets / "b.obj", a=box((100, 100, 100), (500, 0, 0)))
    both = triangles(project, 'mesh = ["a.3mf", "b.obj"]\nunits = "mm"')
    assert area(both) == pytest.approx(0.06 + 0.0254**2 / 2)
    np.testing.assert_allclose(both[0], [(0, 0, 0), (0.0254, 0, 0), (0, 0, -0.0254)], atol=1e-12)
    assert "says that it is in in" in project.edit(', "b.obj"', "").run("build", "mesh").err


def test_an_absurd_size_suggests_the_key(project):
    write_obj(project.assets / "car.obj", a=box((1800, 1400, 4500)))
    assert 'units = "mm"' in project.write('[scene.s]\nmesh = "car.obj"').run("build", "mesh").err
    assert not project.edit('obj"', 'obj"\nunits = "mm"').run("build", "mesh").err


def test_a_mirrored_instance(project, gl):
    seats = triangles(project, f"mesh = '{FIXTURES / 'mirrored-seat.glb'}'\nlook = [0, -1, -1]")
    left, right = (
        trimesh.Trimesh(**trimesh.triangles.to_kwargs(seats[seats[:, 0, 0] * side > 0]))
        for side in (-1, 1)
    )
    assert left.volume == pytest.approx(right.volume)
    assert left.volume > 0
    project.bake()
    # Averaged, since the samples within a pixel are not placed symmetrically.
    picture = project.view("--fov", 40, size="512x384").reshape(48, 8, 64, 8, 3).mean(axis=(1, 3))
    covered = np.maximum(picture, picture[:, ::-1]) < 0.62  # the seats' albedo is 0.6
    assert covered.sum() > 300
    np.testing.assert_allclose(picture[covered], picture[:, ::-1][covered], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "keys"), [("STEP", ""), ("3MF", ""), ("STL", 'units = "in"')])
def test_one_part_in_three_formats(project, name, keys):
    part = triangles(project, f"mesh = '{shared(f'data/cad/featuretype.{name}')}'\n{keys}")
    np.testing.assert_allclose(
        np.sort(np.ptp(part, axis=(0, 1))), [0.034925, 0.0635, 0.127], rtol=1e-5
    )


@pytest.mark.slow
def test_step_tessellation_and_damage(project):
    data = shared("data/cad/featuretype.STEP").read_bytes()
    (project.assets / "a.stp").write_bytes(data)
    assert len(triangles(project, 'mesh = "a.stp"\ntessellation = 1e-5')) > len(
        triangles(project, 'mesh = "a.stp"')
    )
    (project.assets / "a.stp").write_bytes(data[:100_000])
    assert "cut off" in project.refuses("build", "mesh")
    (project.assets / "a.stp").write_bytes(data[:100_000] + data[103_000:])
    assert "could not read" in project.refuses("build", "mesh")


@pytest.mark.parametrize("name", REAL)
def test_real_models_keep_their_shape(project, name):
    path = shared(f"data/{name}")
    opaque = "material.'*'.opacity = 1"  # a see-through layer would be lifted, on purpose
    after = triangles(project, f"mesh = '{path}'\nscale = 1\nup = 'y'\n{opaque}")
    before = np.concatenate([piece.positions[piece.faces] for piece in read_model(path).pieces])
    random, (low, high) = np.random.default_rng(0), (after.min(axis=(0, 1)), after.max(axis=(0, 1)))
    origins, directions = (
        random.uniform(low, high, (100_000, 3)),
        trimesh.unitize(random.normal(size=(100_000, 3))),
    )
    old, new = (
        Bvh(t.reshape(-1, 3), np.arange(3 * len(t)).reshape(-1, 3)).cast(origins, directions)[1]
        for t in (before, after)
    )
    assert np.isfinite(old).mean() > 0.2
    assert np.isclose(old, new, rtol=0, atol=1e-4 * np.linalg.norm(high - low)).mean() > 0.999


@pytest.mark.slow
def test_a_step_peg_lies_within_its_tessellation_of_the_cylinder(project):
    counts = []
    for tolerance in (2e-4, 1e-5):
        peg = triangles(
            project, f"mesh = '{FIXTURES / 'own/peg.step'}'\ntessellation = {tolerance}\nup = 'z'"
        )
        np.testing.assert_allclose(np.hypot(peg[..., 0], peg[..., 2]).max(), 0.01, rtol=1e-5)
        np.testing.assert_allclose([peg[..., 1].min(), peg[..., 1].max()], [0, 0.03], atol=1e-8)
        exact = 2 * np.pi * 0.01 * (0.01 + 0.03)
        assert 0 < 1 - area(peg) / exact < tolerance / 0.01
        counts.append(len(peg))
    assert counts[1] > counts[0]
    (project.assets / "a.stp").write_bytes((FIXTURES / "own/peg.step").read_bytes()[:1500])
    assert "cut off" in project.write('[scene.s]\nmesh = "a.stp"').refuses("build", "mesh")
