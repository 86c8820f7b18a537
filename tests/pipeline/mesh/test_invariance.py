"""However a model was exported, its cleaned area and its light are the same."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from support.meshes import area, box, floor, sphere, spoiled, write_obj
from support.project import Project


def model(seed):
    """Blocks that stand on a floor and in each other, and a ball."""
    random = np.random.default_rng(seed)
    sizes, places = random.uniform(0.2, 0.7, (5, 3)), random.uniform(-0.6, 0.6, (5, 3)) * [1, 0, 1]
    blocks = [
        box(size, place + size * [0, 0.5, 0]) for size, place in zip(sizes, places, strict=True)
    ]
    return np.concatenate([floor(), *blocks, 0.2 * sphere(2) + [0, 0.9, 0]])


def jitter(triangles, seed):
    return triangles + np.random.default_rng(seed).uniform(-1e-6, 1e-6, triangles.shape)


Z_UP = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
# A change of the triangles; a matrix and an offset for all coordinates; and the keys that undo those.
CHANGES = {
    "shuffled, rewound and repeated": (spoiled, np.eye(3), 0, ""),
    "unwelded": (jitter, np.eye(3), 0, ""),
    "mirrored": (None, np.diag([-1, 1, 1]), 0, ""),
    "in millimetres": (None, 1000 * np.eye(3), 0, 'units = "mm"'),
    "a model of a model": (None, np.eye(3) / 50, 0, ""),
    "z up": (None, Z_UP, 0, 'up = "z"'),
    "turned": (None, Rotation.from_euler("y", 0.7).as_matrix(), 0, ""),
    "far away": (None, np.eye(3), np.array([4e5, 300, -5e6]), ""),
}


def changed(name, seed):
    change, matrix, offset, _ = CHANGES[name]
    return (change(model(seed), seed) if change else model(seed)) @ matrix.T + offset


def cleaned(triangles, folder):
    mesh = clean(read_model(write_obj(folder / "m.obj", a=triangles)), np.eye(3))
    return mesh.positions[mesh.faces]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", CHANGES)
def test_area(tmp_path, name, seed):
    once, plain = cleaned(changed(name, seed), tmp_path), cleaned(model(seed), tmp_path)
    assert area(plain) < area(model(seed)) - 0.2  # the blocks' feet lay in the floor
    assert area(once) / np.linalg.norm(CHANGES[name][1][0]) ** 2 == pytest.approx(
        area(plain), rel=1e-4
    )
    twice = cleaned(once, tmp_path)
    assert {frozenset(map(tuple, t)) for t in twice} == {frozenset(map(tuple, t)) for t in once}


def lit(project, triangles, matrix, offset, keys):
    write_obj(project.assets / "m.obj", a=triangles)
    eye, look = matrix @ [0, 1.2, 1.4] + offset, matrix @ [0, -0.8, -1]
    project.write(
        f'[scene.s]\nmesh = "m.obj"\nquality = "draft"\neye = {eye.tolist()}\nlook = {look.tolist()}\n{keys}'
    )
    project.bake()
    return project.view("--fov", 60)


@pytest.fixture(scope="module")
def plain(tmp_path_factory, gl):
    return lit(Project(tmp_path_factory.mktemp("plain")), model(0), np.eye(3), 0, "")


QUICK = ("shuffled, rewound and repeated", "far away")


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CHANGES],
)
def test_light(project, plain, name):
    picture = lit(project, changed(name, 0), *CHANGES[name][1:])
    picture = picture[:, ::-1] if name == "mirrored" else picture
    surface = plain < 0.99
    assert abs(picture - plain)[surface].mean() < 0.02 * plain[surface].mean()
