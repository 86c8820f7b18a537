import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from support.desktop import virtual_display
from support.meshes import box, floor, write_obj
from support.project import Project, sky_directions, write_exr


@pytest.fixture(scope="module")
def baked(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("viewer"))
    write_obj(project.assets / "m.obj", a=floor(), b=box((0.3, 0.3, 0.3), (0.1, 0.15, 0.5)))
    write_exr(project.assets / "sky.exr", 1 + sky_directions(32))
    project.write("""
        [scene.s]
        mesh = "m.obj"
        eye = [0, 0.4, 0]
        quality = "draft"
        [light.compass]
        map = "sky.exr"
        [light.flat]
        uniform = 1
        [rig.r]
        surface = { cylinder = { radius = 2, height = 4 } }
        viewer = [0, 0, 0]
        projector.a = { size = [300, 200], fov = 70, position = [0, 0, 0], look = [-0.3, 0, -1] }
        projector.b = { size = [300, 200], fov = 70, position = [0, 0, 0], look = [0.3, 0, -1] }
    """).bake()
    return project


def shows(picture, path, left=0, top=0):
    expected = np.asarray(Image.open(path))
    height, width = expected.shape[:2]
    return abs(picture[top : top + height, left : left + width] - expected).max() <= 1


@pytest.mark.slow
def test_mouse_and_keys_change_the_picture(baked):
    baked.run("render", "--size", "260x160", "-o", "first.png")
    with virtual_display() as desktop, desktop.viewer(baked, "--size", "260x160") as viewer:
        first = desktop.wait_for(lambda picture: shows(picture, baked.root / "first.png"))
        desktop.send("mousemove 100 100")
        for action in ("mousedown 1 mousemove 200 130 mouseup 1", "click 4", "key w", "key Left"):
            desktop.changes(action)
        for key in ("bracketleft", "l", "minus", "t", "h", "h"):
            desktop.changes(f"key {key}")
        desktop.send("key r")
        desktop.wait_for(lambda picture: np.array_equal(picture, first))
        desktop.send("key Escape")
        assert "turn the light" in viewer.communicate(timeout=60)[0]
        assert viewer.returncode == 0


def test_a_window_for_each_projector(baked):
    options = "--rig", "r", "--scene", "s"
    baked.run("render", *options, "-o", "signals")
    a, b = (baked.root / "signals" / name for name in ("a.png", "b.png"))
    with virtual_display() as desktop, desktop.viewer(baked, *options):
        desktop.wait_for(lambda picture: shows(picture, a, 0, 32) and shows(picture, b, 320, 32))
        desktop.send("mousemove 100 100")
        for key in ("b", "ctrl+d", "p", "g"):
            desktop.changes(f"key {key}")


@pytest.mark.slow
def test_a_running_viewer_takes_up_a_new_build(built, gl):
    options = "--rig", "r", "--scene", "s", "--light", "b", "--tone-map", "none"

    def shown(name):
        built.run("render", *options, "-o", "signals")
        return lambda picture: shows(picture, built.root / "signals" / f"{name}.png", 0, 32)

    with virtual_display() as desktop, desktop.viewer(built, *options):
        first = desktop.wait_for(shown("p"))
        built.edit("uniform = 1", "uniform = 0.3").edit("bands = 2", "bands = 2\nscale = 2").bake()
        assert not np.array_equal(desktop.wait_for(shown("p")), first)
        built.edit("projector.p = { size = [40, 70]", "projector.n = { size = [90, 70]").bake()
        desktop.wait_for(shown("n"))


@pytest.mark.slow
def test_placed_windows_status_and_screenshots(built, gl):
    built.edit("projector.q = {", "projector.q = { window = [300, 200],").edit(
        "[40, 30]", "[300, 200]"
    ).bake()
    built.run("render", "--rig", "r", *(plain := ("--tone-map", "none")), "-o", "signals")
    signal = built.root / "signals" / "q.png"
    shot = built.root / "screenshots" / "q-001.png"
    with virtual_display() as desktop, desktop.viewer(built, "--projector", "q", *plain):
        desktop.wait_for(lambda picture: shows(picture, signal, 300, 200))
        desktop.send("mousemove 400 300 key F12")
        assert shows(desktop.wait_for(lambda _: shot.exists()), shot, 300, 200)
        desktop.changes("key i")
    with virtual_display() as desktop, desktop.viewer(built, "--stereo", "quad") as viewer:
        assert viewer.wait(60) == 1  # this driver has none


def test_gray_codes_fill_the_screen_pixel_for_pixel(project):
    project.run("patterns", "--size", "640x480", "-o", "p")
    first, second = (np.asarray(Image.open(project.root / "p" / f"0{n}.png")) for n in (0, 2))
    with virtual_display() as desktop, desktop.viewer(project, "--gray-codes", "640x480"):
        desktop.wait_for(lambda picture: (picture == first[..., None]).all())
        desktop.send("mousemove 100 100 key space key space")
        desktop.wait_for(lambda picture: (picture == second[..., None]).all())


def test_without_a_display(baked):
    environment = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    environment["XDG_RUNTIME_DIR"] = str(baked.root)
    command = [sys.executable, "-m", "cavebake", "view"]
    done = subprocess.run(command, cwd=baked.root, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "use `cavebake render`" in done.stderr
