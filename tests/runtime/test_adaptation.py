import shutil
import subprocess

import cv2
import numpy as np
import pytest

from cavebake.maths.adaptation import AdaptationGoal, Eye
from support.project import read_exr, sky_directions, write_exr
from support.system import lacking

WALLS = """
[light.l]
map = "sky.exr"
[rig.r]
viewer = [0, 0, 0]
levelling = 0
surface = [{ plane.corners = [[-1, -1, -1], [1, -1, -1], [1, 1, -1], [-1, 1, -1]] }, { plane.corners = [[1, -1, -1], [1, -1, 1], [1, 1, 1], [1, 1, -1]] }]
projector.front = { size = [200, 200], fov = 90, position = [0, 0, 0], look = [0, 0, -1] }
projector.right = { size = [200, 200], fov = 90, position = [0, 0, 0], look = [1, 0, 0] }
"""


def test_the_curve_is_pfstmos_drago(gl, tmp_path):
    if not shutil.which("pfstmo_drago03"):
        lacking("needs pfstmo: sudo apt-get install pfstools pfstmo")
    from OpenGL import GL

    from cavebake.runtime.display.renderer import Renderer
    from cavebake.runtime.display.tone import Tone
    from cavebake.runtime.gl.framebuffers import Framebuffer
    from cavebake.runtime.gl.storage import Texture2D

    grey = np.geomspace(0.1, 3e4, 4096, dtype=np.float32).reshape(64, 64)
    cv2.imwrite(str(tmp_path / "in.pfm"), np.dstack([grey] * 3))
    subprocess.run(
        "pfsinpfm in.pfm | pfstmo_drago03 --bias 0.85 | pfsoutpfm out.pfm",
        shell=True,
        cwd=tmp_path,
        check=True,
    )
    radiance = Framebuffer()
    radiance.images[0] = Texture2D.holding(np.dstack([grey[::-1]] * 3), GL.GL_RGBA32F)
    radiance.size = (64, 64)
    signal = (
        Renderer()
        .tone_mapped(radiance, Tone(AdaptationGoal(np.exp(np.log(grey).mean()), grey.max())))
        .read()
    )
    linear = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    np.testing.assert_allclose(linear, cv2.imread(str(tmp_path / "out.pfm"), -1), rtol=2e-3)


@pytest.mark.parametrize("rate", [7, 60, 1000])
def test_a_step_of_light_follows_the_published_constants(rate):
    def after(seconds, start, end):
        eye = Eye.settled(AdaptationGoal(start, 9 * start))
        steps = max(1, min(round(seconds * rate), 3000))
        for _ in range(steps):
            eye = eye.after(seconds / steps, AdaptationGoal(end, 9 * end))
        return eye

    assert after(0.08, 1000, 100).levels[0] == pytest.approx(100 + 900 / np.e)
    assert after(0.08, 1000, 100).white == pytest.approx(900 + 8100 / np.e)
    assert after(0.15, 1000, 100).levels[1] == pytest.approx(100 + 900 / np.e)
    assert after(110, 2e6, 1e-9).pigments[0] == pytest.approx(1 - 0.5 / np.e)
    assert after(400, 0.04, 1e-9).pigments[1] == pytest.approx(1 - 0.5 / np.e)
    assert after(1, 1e-3, 1e4).pigments[1] == pytest.approx(0.04 / (0.04 + 1e4))  # no overshoot
    assert after(5, 100, 1e-3).felt.average > 10 * after(1500, 100, 1e-3).felt.average


def test_two_walls_share_one_curve_and_the_gaze_sets_it(project, gl):
    directions = sky_directions(128)
    write_exr(
        project.assets / "sky.exr", np.repeat(10 ** (2 + 1.5 * directions[..., :1]), 3, axis=2)
    )
    project.write(WALLS).bake()
    for yaw in (0, 45, 80):  # at 45 each wall holds half the fovea
        drives = project.drives("--rig", "r", "--facing", f"{yaw},0,0")
        np.testing.assert_allclose(drives["front"][:, -1], drives["right"][:, 0], rtol=0.01)
        average = 10 ** (2 + 1.5 * np.sin(np.radians(yaw)) * (1 + np.cos(np.radians(10))) / 2)
        level = 100 / average
        top = 10**3.5 / average
        ahead = (
            np.log1p(level)
            / np.log10(1 + top)
            / np.log(2 + 8 * (level / top) ** (np.log(0.85) / np.log(0.5)))
        )
        assert drives["front"][99:101, 99:101].mean() == pytest.approx(ahead, rel=0.03)


def test_a_look_from_the_bright_to_the_dark_clears_with_time(project, gl):
    write_exr(
        project.assets / "sky.exr",
        np.where(sky_directions(64)[..., :1] > 0.8, 1e4, 10) * np.ones(3),
    )
    (project.root / "look.csv").write_text(
        "time;x;y;z;yaw;pitch;roll\n5;0;0;0;90;0;0\n5,01;0;0;0;0;0;0\n6;0;0;0;0;0;0\n"
    )
    project.write(WALLS).bake()
    project.run(
        "render",
        "--tracker",
        "look.csv",
        "--projector",
        "front",
        "--fps",
        10,
        "--format",
        "exr",
        "-o",
        "frames",
    )
    ahead = [
        read_exr(path)[100, 100, 1]
        for path in sorted((project.root / "frames" / "front").iterdir())
    ]
    assert len(ahead) == 11 and (np.diff(ahead) > 0).all() and ahead[1] < 0.05 * ahead[-1]
    assert ahead[-1] == pytest.approx(project.drives("--rig", "r")["front"][100, 100, 1], rel=0.03)


def tone_mapped(colours, curve):
    """The linear drive for (N, 3) radiances, adapted to 1 with white at 100."""
    from OpenGL import GL

    from cavebake.runtime.display.renderer import Renderer
    from cavebake.runtime.display.tone import Tone
    from cavebake.runtime.gl.framebuffers import Framebuffer
    from cavebake.runtime.gl.storage import Texture2D

    radiance = Framebuffer()
    radiance.images[0] = Texture2D.holding(np.array([colours], np.float32), GL.GL_RGBA32F)
    radiance.size = len(colours), 1
    signal = Renderer().tone_mapped(radiance, Tone(AdaptationGoal(1, 100), curve=curve)).read()[0]
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def test_the_photographic_curve_is_reinhards(gl):
    grey = np.geomspace(0.01, 100, 50)
    scaled = 0.18 * grey
    expected = scaled * (1 + scaled / 18**2) / (1 + scaled)
    found = tone_mapped(np.outer(grey, [1, 1, 1]), "photographic")
    np.testing.assert_allclose(found[:, 0], expected, rtol=2e-3)


@pytest.mark.parametrize("curve", ["drago", "photographic"])
def test_a_colour_keeps_its_luminance_and_its_ratios_until_its_peak_rolls_off(gl, curve):
    weights = np.array([0.2126, 0.7152, 0.0722])
    levels = np.array([1e-6, 1, 5])
    red = np.array([2, 0.8, 0.8]) / (weights @ [2, 0.8, 0.8])
    found, grey = (tone_mapped(np.outer(levels, colour), curve) for colour in (red, [1, 1, 1]))
    np.testing.assert_allclose(found[:2] @ weights, grey[:2, 0], rtol=2e-3)
    np.testing.assert_allclose(found[:2, 0] / found[:2, 1], 2.5, rtol=0.01)
    assert 0.76 < found[2, 0] < min(red[0] * grey[2, 0], 1) and found[2, 0] > 2.4 * found[2, 1]
