import json
import shutil

import cv2
import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.decoding.matches import Matcher
from cavebake.pipeline.rig.calibration.decoding.stripes import read_stripes
from cavebake.pipeline.rig.calibration.lens.board import Chessboard, fit_boards
from support.project import Project
from support.system import shared

SIZE = (640, 400)
# A camera's pixel spans about three of the projector's, so the finest stripes are lost.
PROJECTOR_FROM_CAMERA = np.array([[2.9, 0.3, -70], [-0.2, 2.7, -10], [4e-4, 2e-4, 1]])


@pytest.fixture(scope="module")
def patterns(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("patterns"))
    project.run("patterns", "--size", "640x400", "-o", "p")
    return [cv2.imread(str(path), 0) for path in sorted((project.root / "p").iterdir())]


@pytest.fixture(scope="module")
def photographs(patterns, tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    random = np.random.default_rng(0)
    fine = PROJECTOR_FROM_CAMERA @ [[1 / 6, 0, -5 / 12], [0, 1 / 6, -5 / 12], [0, 0, 1]]
    y, x = np.mgrid[:200, :280]
    for number, pattern in enumerate(patterns):
        light = cv2.warpPerspective(
            pattern.astype(np.float32) / 255,
            fine,
            (1680, 1200),
            flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR,
        )
        light = cv2.GaussianBlur(
            cv2.resize(light, (280, 200), interpolation=cv2.INTER_AREA), (0, 0), 0.8
        )
        light = (0.6 * light + 0.1 + 0.25 * x / 280) * (0.7 + 0.25 * np.sin(y / 20))
        cv2.imwrite(
            str(folder / f"IMG_{number}.png"),
            (255 * light**0.45 + random.normal(0, 1 + 3 * (y > 80))).round().astype(np.uint8),
        )
    return folder


def test_patterns_are_in_opencvs_order(patterns):
    assert len(patterns) == 2 * (10 + 9) + 2
    assert patterns[-2].min() == 255 and patterns[-1].max() == 0
    stack = np.array(patterns[:-2]) > 0
    assert (stack[::2] != stack[1::2]).all()
    for gray, place in ((stack[:20:2], np.arange(640)), (stack[20::2], np.arange(400)[:, None])):
        binary = np.logical_xor.accumulate(gray)
        assert (np.tensordot(2 ** np.arange(len(gray))[::-1], binary, 1) == place).all()


def test_matches_are_finer_than_the_stripes_that_the_camera_resolves(photographs):
    matches = Matcher(read_stripes(photographs, SIZE)).on_grid(3)
    truth = cv2.perspectiveTransform(matches.camera[None], PROJECTOR_FROM_CAMERA)[0]
    inside = ((truth > 8) & (truth < np.subtract(SIZE, 8))).all(axis=1)
    assert matches.known[inside].mean() > 0.98
    misses = np.linalg.norm(matches.projector - truth, axis=1)[inside & matches.known]
    assert np.sqrt(np.mean(misses**2)) < 0.25
    doubtful = matches.sigma[inside & matches.known] > np.median(matches.sigma[inside])
    assert misses[doubtful].mean() > 1.3 * misses[~doubtful].mean()


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ([*range(39)], "holds 39 photographs.* needs 40"),
        ([*range(38), 39, 38], "should show white"),
        ([38, 39, *range(38)], "should show white"),
        ([0, 1, 2, 4, 3, *range(5, 40)], "not a pattern and its inverse"),
        ([0, 1, 4, 5, 2, 3, *range(6, 40)], "out of order"),
        ([*range(24), 25, 24, *range(26, 40)], "IMG_24.png is out of order"),
        ([*range(20, 38), *range(20), 38, 39], "order"),
        ([*range(5), 4, *range(5, 37), 38, 39], "not a pattern and its inverse"),
    ],
)
def test_a_wrong_count_or_order_is_named(photographs, tmp_path, order, words):
    for number, taken in enumerate(order):
        shutil.copy(photographs / f"IMG_{taken}.png", tmp_path / f"IMG_{number}.png")
    with pytest.raises(UserError, match=words):
        read_stripes(tmp_path, SIZE)


@pytest.mark.slow
def test_real_photographs_of_a_board(project):
    folders = sorted(shared("data/captures").glob("pose*"))
    outcome = project.run(
        "calibrate",
        "board",
        *folders,
        "--corners",
        "9x7",
        "--square",
        75,
        "--size",
        "1024x768",
        "--json",
    )
    found = json.loads(outcome.out)
    assert np.mean(found["focal"]) == pytest.approx(1898, rel=0.015)
    assert found["rms"] <= 0.25 and found["principal_point"][1] > 768
    assert "not flat" in outcome.err  # one corner of its paper curls


@pytest.mark.slow
def test_the_board_fit_is_opencvs_on_the_same_corners():
    fit = fit_boards(
        sorted(shared("data/captures").glob("pose[0-2]")),
        Chessboard((9, 7), 0.075),
        (1024, 768),
        False,
    )
    seen = fit.observed[fit.inliers]
    terms = fit.model.terms
    flags = cv2.CALIB_FIX_ASPECT_RATIO * (not fit.model.is_anamorphic) | cv2.CALIB_FIX_K3 * (
        terms < 5
    )
    flags |= (
        cv2.CALIB_ZERO_TANGENT_DIST * (terms < 4)
        | cv2.CALIB_FIX_K2 * (terms < 2)
        | cv2.CALIB_FIX_K1 * (terms < 1)
    )
    points, pixels = (
        [part[seen.poses == n].astype("f4") for n in range(3)]
        for part in (seen.points, seen.pixels)
    )
    rms, matrix, *_ = cv2.calibrateCamera(points, pixels, (1024, 768), np.eye(3), None, flags=flags)
    assert fit.figures()["rms"] == pytest.approx(rms, abs=1e-3)
    assert fit.model.values[0] == pytest.approx(matrix[0, 0], rel=1e-3)
