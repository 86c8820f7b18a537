import shutil

import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.decoding.cameras import read_pair
from support.meshes import box, write_obj
from support.optics import pixels_of, save_matrices, toml_of
from support.project import Project

LENS = {
    "size": [800, 600],
    "lens": "fisheye",
    "focal": 285.0,
    "principal_point": [404.0, 291.0],
    "distortion": [-0.04, 0.006, 0, 0],
}
HEAD = np.array([0.3, 1.7, 0.3])  # half a metre and more from the cameras
LOW = np.array([-2, 0, -2])
HIGH = np.array([4, 5, 4])
CENTRE = np.array([0, 1, 0])


def onto_walls(directions):
    return HEAD + directions * np.maximum(
        (LOW - HEAD) / directions, (HIGH - HEAD) / directions
    ).min(axis=1, keepdims=True)


def onto_dome(directions):
    along = directions @ (HEAD - CENTRE)
    return (
        HEAD + directions * (np.sqrt(along**2 + 9 - np.sum((HEAD - CENTRE) ** 2)) - along)[:, None]
    )


SITES = {
    "corner": (
        'surface = "room.obj"',
        onto_walls,
        "planes",
        [-0.5, 1.4, 0.5],
        [-1, -0.2, -1],
        {"p": LENS | {"image_circle": 160, "position": [-0.4, 1.2, -0.3], "look": [-1, -0.3, -1]}},
    ),
    "dome": (
        "surface.dome = { radius = 3, centre = [0, 1, 0] }",
        onto_dome,
        "smooth",
        [-0.2, 0.9, 0.1],
        [0, 1, -0.01],
        {
            "p": LENS | {"position": [0, 0.8, 0.7], "look": [0, 1, -0.8]},
            "q": LENS | {"position": [0.2, 0.8, -0.7], "look": [0, 1, 0.8]},
        },
    ),
}


@pytest.fixture(scope="module", params=SITES)
def site(request, tmp_path_factory):
    """A project with nothing but photographs, and the truth behind them."""
    surface, onto, shape, at, look, projectors = SITES[request.param]
    truth, project = (Project(tmp_path_factory.mktemp(name)) for name in ("truth", "site"))
    write_obj(truth.assets / "room.obj", a=box(HIGH - LOW, (HIGH + LOW) / 2))
    truth.write(
        f"[rig.r]\n{surface}\n"
        + "".join(f"[rig.r.projector.{n}]\n{toml_of(k)}" for n, k in projectors.items())
    )
    truth.run(
        "simulate",
        "--gray-codes",
        "--at",
        ",".join(map(str, at)),
        "--look",
        ",".join(map(str, look)),
        "--fov",
        195,
        "--size",
        "720x720",
        "--noise",
        0.02,
        "--blur",
        0.7,
        "--ambient",
        10,
        "-o",
        project.assets / "photographs",
    )
    project.write(
        f'[rig.r.calibration]\nphotographs = "photographs"\ncameras = "photographs/cameras.yml"\nposition = {at}\nlook = {look}\n'
        + "".join(
            f'[rig.r.projector.{n}]\nsize = [800, 600]\nlens = "fisheye"\n' for n in projectors
        )
    )
    assert "calibration:r" in project.bake().ran
    truth.bake()
    return project, truth, onto, shape, projectors


@pytest.mark.slow
def test_registration_from_photographs_alone(site):
    """Where the head should see each pixel, and which pixel really lights that place."""
    project, truth, onto, shape, projectors = site
    assert shape in project.run("inspect", "build/calibrations/r.h5").out
    for name, keys in projectors.items():
        warp, real = (one.dataset(f"rigs/r/{name}.h5", "warp") for one in (project, truth))
        lit = (warp[..., 3] > 0) & (real[..., 3] > 0)
        assert lit.sum() > 0.97 * real[..., 3].sum()
        directions = warp[lit, :3] - HEAD
        misses = (
            pixels_of(keys, onto(directions / np.linalg.norm(directions, axis=1, keepdims=True)))
            - np.argwhere(lit)[:, ::-1]
        )
        assert np.sqrt(np.sum(misses**2) / len(misses)) <= 0.3


@pytest.mark.slow
def test_only_photographs_and_lenses_redo_a_calibration(site):
    project = site[0]
    project.edit('lens = "fisheye"\n', 'lens = "fisheye"\ngamma = 2.4\n')
    assert project.bake().ran == {"rig:r"}
    path = project.assets / "photographs/p/left/03.png"
    original = path.read_bytes()
    path.write_bytes(original[:1000])
    assert "03.png is cut off" in project.refuses("build", "bake")
    path.write_bytes(original)
    assert not project.bake().ran


@pytest.mark.slow
def test_swapped_cameras_are_named(site, tmp_path):
    photographs = site[0].assets / "photographs"
    for old, new in (("left", "right"), ("right", "left")):
        shutil.copytree(photographs / "p" / old, tmp_path / "p" / new)
    arguments = "--cameras", photographs / "cameras.yml", "--size", "800x600", "--lens", "fisheye"
    assert "swapped" in site[0].refuses("calibrate", "stereo", tmp_path, *arguments)


MATRIX = np.array([[500.0, 0, 320], [0, 505, 240], [0, 0, 1]])


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_opencvs_files_are_read_in_both_usual_layouts(tmp_path, suffix):
    terms = np.array([[-0.1, 0.02, 0, 0, 0]])
    shift = np.array([[-300.0], [0], [5]])
    pose = save_matrices(tmp_path / f"pose.{suffix}", R=np.eye(3), T=shift)
    both = [
        save_matrices(tmp_path / f"both.{suffix}", M1=MATRIX, D1=terms, M2=MATRIX, D2=2 * terms)
    ]
    each = [
        save_matrices(
            tmp_path / f"{n}.{suffix}",
            camera_matrix=MATRIX,
            distortion_coefficients=n * terms,
            image_width=640,
            image_height=480,
        )
        for n in (1, 2)
    ]
    for paths in (both, each):
        pair = read_pair([*paths, pose], None, 1e-3, [(640, 480)] * 2)
        assert (pair.left.fy, pair.left.k[0], pair.right.k[0], pair.translation[0]) == (
            505,
            -0.1,
            -0.2,
            -0.3,
        )
    for paths, unit, size, words in (
        (both, 1e-3, (640, 480), "no rotation R"),
        ([*both, pose], 1, (640, 480), "300 m apart"),
        ([*each, pose], 1e-3, (1280, 960), "not for photographs of 1280"),
        (
            [save_matrices(tmp_path / f"four.{suffix}", M1=MATRIX, D1=terms[:, :4])],
            1,
            (640, 480),
            "--camera-lens",
        ),
    ):
        with pytest.raises(UserError, match=words):
            read_pair(paths, None, unit, [size] * 2)
