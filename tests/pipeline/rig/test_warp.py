"""Baked points, projected back by OpenCV and by the fisheye formula."""

import cv2
import numpy as np
import pytest

from support.meshes import box, write_obj

POSITION = np.array([0.3, 0.2, -0.1])
LOOK = np.array([0.4, -0.2, -1.0])
UP = np.array([0.1, 1, 0])
HALF_ROOM = np.array([2.0, 1.5, 2.5])


def baked(project, lens, surface='"room.obj"'):
    write_obj(project.assets / "room.obj", a=box(2 * HALF_ROOM))
    project.write(f"""
        [rig.r]
        surface = {surface}
        [rig.r.projector.p]
        size = [320, 200]
        position = {POSITION.tolist()}
        look = {LOOK.tolist()}
        up = {UP.tolist()}
        {lens}
    """).bake()
    warp = project.dataset("rigs/r/p.h5", "warp")
    assert (warp.shape, warp.dtype) == ((200, 320, 4), np.float32)
    lit = warp[..., 3] == 1
    assert not warp[~lit].any()
    return warp[lit, :3].astype(float), np.argwhere(lit)[:, ::-1]


def in_lens(points):
    forward = LOOK / np.linalg.norm(LOOK)
    right = np.cross(forward, UP) / np.linalg.norm(np.cross(forward, UP))
    return (points - POSITION) @ np.column_stack([right, np.cross(forward, right), forward])


def angles(points):
    x, y, z = in_lens(points).T
    return np.arctan2(np.hypot(x, y), z)


def assert_on_the_room(points):
    assert abs((abs(points) - HALF_ROOM).max(axis=1)).max() < 1e-6


@pytest.mark.parametrize(
    "k",
    [
        [0, 0, 0, 0],
        [-0.12, 0.03, 0.004, -0.003, 0.001],
        [0.2, -0.05, 0.001, 0.002, 0.01, 0.1, 0.02, 0.003],
    ],
)
def test_pinhole(project, k):
    points, pixels = baked(
        project, f"focal = [300, 310]\nprincipal_point = [150, 230]\ndistortion = {k}"
    )
    assert len(points) == 320 * 200
    assert_on_the_room(points)
    matrix = np.array([[300.0, 0, 150], [0, 310, 230], [0, 0, 1]])
    still = np.zeros(3)
    back = cv2.projectPoints(in_lens(points), still, still, matrix, np.array(k, float))[0][:, 0]
    assert abs(back - pixels).max() < 0.005


@pytest.mark.parametrize("k", [[0, 0, 0, 0], [-0.03, 0.004, -0.0005, 0.00002]])
def test_fisheye_beyond_180_degrees(project, k):
    points, pixels = baked(
        project, f'lens = "fisheye"\nfocal = 70\nimage_circle = 250\ndistortion = {k}'
    )
    assert_on_the_room(points)
    t = angles(points)
    local = in_lens(points)
    assert 124.5 < np.degrees(t.max()) <= 125.001
    radius = 70 * t * np.polyval([*k[::-1], 1], t**2)
    back = [159.5, 99.5] + local[:, :2] * (radius / np.hypot(*local[:, :2].T))[:, None]
    assert abs(back - pixels).max() < 0.005

    ahead = t < 1.5
    matrix = np.array([[70, 0, 159.5], [0, 70, 99.5], [0, 0, 1]])
    by_opencv = cv2.fisheye.projectPoints(
        local[None, ahead], np.zeros(3), np.zeros(3), matrix, np.array(k, float)
    )
    assert abs(by_opencv[0][0] - pixels[ahead]).max() < 0.005


def test_throw_ratio_and_lens_shift(project):
    local = in_lens(baked(project, "throw_ratio = 2\nlens_shift = [0, 0.5]")[0])
    x, y = (local[:, :2] / local[:, 2:]).T
    assert np.ptp(x) == pytest.approx(0.5 * 319 / 320, rel=1e-4)
    assert y.max() == pytest.approx(-0.5 / 640, abs=1e-5)  # the image's foot is on the axis


@pytest.mark.parametrize(("lens", "fov"), [("pinhole", 70), ("fisheye", 220)])
def test_fov_spans_the_width(project, lens, fov):
    points, pixels = baked(project, f'lens = "{lens}"\nfov = {fov}')
    edge = (pixels == [0, 100]).all(axis=1)
    assert 2 * np.degrees(angles(points[edge])[0]) == pytest.approx(fov, rel=0.004)


def test_surfaces_without_a_file(project):
    lens = 'lens = "fisheye"\nfov = 300'
    dome, _ = baked(project, lens, "{ dome = { radius = 3, centre = [0, 0.5, 0] } }")
    np.testing.assert_allclose(np.linalg.norm(dome - [0, 0.5, 0], axis=1), 3, rtol=3e-5)
    assert dome[:, 1].min() == pytest.approx(0.5, abs=0.01)
    drum, _ = baked(project, lens, "{ cylinder = { radius = 2, height = 1, arc = 90 } }")
    np.testing.assert_allclose(np.hypot(drum[:, 0], drum[:, 2]), 2, rtol=3e-5)
    np.testing.assert_allclose(drum.max(axis=0), [2**0.5, 0.5, -(2**0.5)], atol=0.04)
    corners = [[-1, 0, -2], [1, 0, -2], [1, 1, -2], [-1, 1, -2]]
    wall, _ = baked(project, lens, f"[{{ plane = {{ corners = {corners} }} }}]")
    np.testing.assert_allclose([wall.min(axis=0), wall.max(axis=0)], corners[::2], atol=0.04)


def test_a_projector_that_misses_gets_a_warning(project):
    project.write("""
        [rig.r]
        surface = { dome = { radius = 1, centre = [0, 0, 9] } }
        projector.p = { size = [8, 8], fov = 40, position = [0, 0, 0], look = [0, 0, -1] }
    """)
    assert "No pixel of 'p' lands" in project.bake().err
