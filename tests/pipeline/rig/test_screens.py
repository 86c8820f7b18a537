"""Monitors and LED walls."""

import numpy as np
import pytest

from support.meshes import box, write_obj
from support.project import read_exr

CORNERS = "[[-1, 1, -2], [0.6, 1, -2], [0.6, 1.9, -2], [-1, 1.9, -2]]"
SCREEN = f"[rig.r.screen.tv]\nsize = [32, 18]\ncorners = {CORNERS}\n"


def test_pixels_lie_evenly_within_the_bezel(project):
    assert not project.write(SCREEN + "bezel = [0.02, 0.03, 0.01, 0]").bake().err
    warp = project.dataset("rigs/r/tv.h5", "warp")
    x, y = np.meshgrid(
        -0.98 + (np.arange(32) + 0.5) * 1.57 / 32, 1.9 - (np.arange(18) + 0.5) * 0.87 / 18
    )
    np.testing.assert_allclose(warp, np.dstack([x, y, 0 * x - 2, 0 * x + 1]), atol=1e-6)
    assert (project.dataset("rigs/r/tv.h5", "blend") == 1).all()
    np.testing.assert_allclose(project.dataset("rigs/r/tv.h5", "level"), 1, atol=2e-3)
    assert project.dataset("rigs/r/tv.h5", "homography").size


def test_each_eye_sees_through_the_screen_as_through_a_window(project, gl):
    """A far cube's place on the glass follows from similar triangles."""
    write_obj(project.assets / "cube.obj", a=box([0.1, 0.1, 0.1], [0, 0, -4]))
    project.write(
        '[scene.s]\nmesh = "cube.obj"\nunits = "m"\neye = [0, 0, 0]\nlook = [0, 0, -1]\nalbedo = 0\nquality = "draft"\n'
        "[light.l]\nuniform = 1\n[rig.r]\neye_distance = 0.2\n"
        + "".join(
            f'screen.{eye} = {{ size = [320, 180], corners = {CORNERS}, eye = "{eye}" }}\n'
            for eye in ("left", "right")
        )
    ).bake()
    drives = project.drives(
        "--rig", "r", "--scene", "s", "--head", "0.3,1.5,0", "--tone-map", "none"
    )
    for eye, x in (("left", 0.2), ("right", 0.4)):
        dark = 1 - drives[eye][..., 1]
        row, column = (np.average(index, weights=dark) + 0.5 for index in np.indices(dark.shape))
        assert (-1 + column / 200, 1.9 - row / 200) == pytest.approx((x / 2, 1.55), abs=0.004)


def test_a_projector_beside_a_screen_spares_it(project, gl):
    project.write(
        "[rig.r]\nsurface.plane.corners = [[-3, 0, -2], [3, 0, -2], [3, 3, -2], [-3, 3, -2]]\n"
        "screen_gain = { ramp = 0.7 }\n"
        "projector.p = { size = [160, 100], fov = 70, position = [0.8, 1.5, 0], look = [0, 0, -1] }\n"
        + SCREEN
        + "luminance = 500"
    ).bake()
    warp = project.dataset("rigs/r/p.h5", "warp")
    assert not warp[50, :65, 3].any() and warp[50, 72:, 3].all() and warp[5, :, 3].all()
    project.run("simulate", "--pattern", "white", "--fov", 10, "--size", "8x8", "-o", "seen.exr")
    np.testing.assert_allclose(read_exr(project.root / "seen.exr"), 500, rtol=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0.6, 1.9, -2], [-1, 1.9, -2]", "[-1, 1.9, -2], [0.6, 1.9, -2]", "no rectangle"),
        ("[0.6, 1.9, -2]", "[0.6, 1.9, -1.5]", "no rectangle"),
        ("size", "bezel = 12\nsize", "1 mm is 0.001"),
        ("size", "fov = 40\nsize", "unknown key"),
    ],
)
def test_mistakes_are_named(project, old, new, words):
    assert words in project.write(SCREEN.replace(old, new)).refuses("build", "bake")


def test_corners_in_the_wrong_order_get_a_warning(project):
    clockwise = "[[0.6, 1, -2], [-1, 1, -2], [-1, 1.9, -2], [0.6, 1.9, -2]]"
    assert "faces away" in project.write(SCREEN.replace(CORNERS, clockwise)).bake().err
    assert "own bottom left" in project.write(SCREEN.replace("32, 18", "18, 32")).bake().err
