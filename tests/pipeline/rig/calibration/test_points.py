import json

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from cavebake.pipeline.rig.calibration.lens.estimates import from_boards
from cavebake.pipeline.rig.calibration.lens.fit import fit_from
from cavebake.pipeline.rig.calibration.lens.model import Observations
from support.meshes import box, write_obj
from support.optics import axes_of, pixels_of

FISHEYE = {
    "size": [2048, 2048],
    "lens": "fisheye",
    "focal": 520.0,
    "principal_point": [1040.0, 1001.0],
    "distortion": [-0.03, 0.003, 0, 0],
    "position": [0.3, 1.2, -0.4],
    "look": [0.2, 0.6, -1],
}
SHIFTED = {
    "size": [1920, 1080],
    "lens": "pinhole",
    "focal": 2300.0,
    "principal_point": [950.0, 1250.0],
    "distortion": [-0.08, 0.05, 0, 0],
    "position": [1, 0.4, 2],
    "look": [-0.3, 0.1, -1],
}


def survey(keys, count=200, seed=0, noise=0.3, wrong=0.05, widest=115):
    random = np.random.default_rng(seed)
    directions = random.normal(size=(200 * count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions = directions[
        directions[:, 2] > np.cos(np.radians(widest if keys["lens"] == "fisheye" else 45))
    ]
    points = keys["position"] + directions @ axes_of(keys) * random.uniform(
        1.5, 4, (len(directions), 1)
    )
    pixels = pixels_of(keys, points)
    inside = np.flatnonzero(((pixels > 0) & (pixels < keys["size"])).all(axis=1))[:count]
    pixels = pixels[inside] + random.normal(0, noise, (len(inside), 2))
    pixels[: int(wrong * count)] = random.uniform(0, keys["size"], (int(wrong * count), 2))
    return np.hstack([pixels, points[inside]])


def command(project, keys, rows):
    np.savetxt(project.root / "p.csv", rows, delimiter=",", header="u,v,x,y,z", comments="")
    return (
        "calibrate",
        "points",
        "p.csv",
        "--lens",
        keys["lens"],
        "--size",
        "{}x{}".format(*keys["size"]),
    )


def fitted(project, keys, rows):
    return json.loads(project.run(*command(project, keys, rows), "--json").out)


@pytest.mark.parametrize("seed", range(3))
def test_a_230_degree_lens_comes_back(project, seed):
    found = fitted(project, FISHEYE, survey(FISHEYE, seed=seed))
    assert np.mean(found["focal"]) == pytest.approx(520, rel=0.005)
    assert np.linalg.norm(np.subtract(found["position"], FISHEYE["position"])) < 0.005
    assert found["outliers"] in (10, 11)
    assert 0.35 < found["rms"] < found["held_out_rms"] < 0.5  # 0.3 along each axis is 0.42


@pytest.mark.parametrize(
    "keys",
    [
        SHIFTED,
        SHIFTED | {"mirrored": True},
        FISHEYE | {"mirrored": True},
        FISHEYE | {"size": [2048, 900]},
    ],
)
def test_the_keys_reproduce_the_lens_despite_many_outliers(project, keys):
    found = fitted(project, keys, survey(keys, wrong=0.2))
    truth = survey(keys, seed=1, noise=0, wrong=0)
    assert found.get("mirrored") == keys.get("mirrored")
    assert np.sqrt(np.mean((pixels_of(found, truth[:, 2:]) - truth[:, :2]) ** 2)) < 0.15


@pytest.mark.slow
def test_the_uncertainty_is_the_scatter_of_repeated_surveys(project):
    plain = SHIFTED | {"distortion": [0, 0, 0, 0]}
    runs = [fitted(project, plain, survey(plain, 40, seed, wrong=0)) for seed in range(12)]
    scores = [
        np.subtract(run[key], plain[key]) / run["uncertainty"][key]
        for run in runs
        for key in ("position", "focal")
    ]
    assert 0.6 < np.sqrt(np.mean(np.hstack(scores) ** 2)) < 1.7


@pytest.mark.slow
def test_the_result_pastes_into_the_project_file(project):
    lines = project.run(*command(project, SHIFTED, survey(SHIFTED)), "--plot", "misses.png").out
    write_obj(project.assets / "room.obj", a=box((6, 6, 6), (0, 1, 0)))
    project.write(f'[rig.r]\nsurface = "room.obj"\n[rig.r.projector.p]\n{lines}').bake()
    points = project.dataset("rigs/r/p.h5", "warp")[200:900:100, 300, :3].astype(float)
    np.testing.assert_allclose(
        pixels_of(SHIFTED, points), [[300, v] for v in range(200, 900, 100)], atol=0.5
    )
    assert np.asarray(Image.open(project.root / "misses.png")).std() > 5


def flattened(keys):
    rows = survey(keys, wrong=0, widest=60)
    rays = rows[:, 2:] - keys["position"]
    rows[:, 2:] = keys["position"] + rays * (-3 / rays[:, 2:])
    return rows[rays[:, 2] < -0.5]


def cornered(keys):
    rows = survey(keys, 2000, wrong=0)
    return rows[(rows[:, :2] < np.array(keys["size"]) * 0.4).all(axis=1)]


@pytest.mark.parametrize("keys", [SHIFTED, FISHEYE])
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (flattened, "one plane"),
        (cornered, "corner"),
        (lambda keys: survey(keys, 7), "12 or more"),
        pytest.param(lambda keys: survey(keys, wrong=1), "lens", marks=pytest.mark.slow),
    ],
)
def test_data_that_cannot_fix_a_lens_is_refused(project, keys, rows, words):
    assert words in project.refuses(*command(project, keys, rows(keys)))


@pytest.mark.parametrize("mirrored", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_boards_fix_a_fisheye_too(mirrored):
    random = np.random.default_rng(0)
    grid = np.mgrid[-4:5, -3:4, 0:1].reshape(3, -1).T * 0.1
    keys = FISHEYE | {"position": [0, 0, 0], "look": [0, 0, -1], "mirrored": mirrored}
    pixels = []
    for direction in ([0.1, 0], [1.2, 0], [-1.2, 0.2], [0, 1.3], [0.2, -1.2]):
        tilted = Rotation.from_rotvec(random.normal(0, 0.3, 3)).apply(grid)
        pixels.append(
            pixels_of(
                keys, Rotation.from_rotvec([*direction, 0]).apply(tilted - np.array([0, 0, 0.8]))
            )
        )
    noisy = np.concatenate(pixels) + random.normal(0, 0.1, (315, 2))
    seen = Observations(noisy, np.tile(grid, (5, 1)), *np.divmod(np.arange(315), 63))
    found = fit_from(from_boards(seen, (2048, 2048), True, mirrored), seen, (2048, 2048)).figures()
    assert np.mean(found["focal"]) == pytest.approx(520, rel=0.005) and found["rms"] < 0.15
    assert found.get("mirrored", False) == mirrored
