import re

import numpy as np
import pytest
from PIL import Image

from support.project import cavebake, read_exr
from support.small import small_project


@pytest.mark.slow
def test_it_builds_no_transfer_and_loads_no_opengl(project):
    small_project(project.root)
    prelude = "import sys; sys.modules['OpenGL'] = sys.modules['glfw'] = None"
    with project.started(
        "reference", "--light=b", "--size=8x6", "-o", "out/a.exr", prelude=prelude
    ) as process:
        said = process.stdout.read()
        assert process.wait() == 0, said
    assert {path.as_posix() for path in project.artifacts()} == {
        "contents.h5",
        "scenes/s/mesh.h5",
        "scenes/s/images.h5",
        "lights/b.h5",
    }
    assert re.search(r"64 samples a pixel in \d+ s; noise \d", said)


def test_the_same_bytes_on_any_number_of_cores_and_from_any_folder(built):
    one = built.reference("-j", 1, size="64x48", samples=65)
    assert not cavebake(
        built.assets, "reference", "--size=64x48", "--samples=65", "-j3", "-o", "../true.exr"
    ).status
    np.testing.assert_array_equal(read_exr(built.root / "true.exr"), one)


@pytest.mark.slow
def test_the_stated_noise_is_the_distance_from_the_truth(built):
    truth = built.reference("--look", "0,-1,1", "--fov", 40, samples=4096)
    said = built.run(
        "reference", "--look=0,-1,1", "--fov=40", "--size=32x24", "--samples=16", "-o", "a.exr"
    ).out
    apart = abs(read_exr(built.root / "a.exr") - truth).mean() / truth.mean()
    # Two halves of eight are a little less even than one set of sixteen.
    assert 0.9 < float(re.search(r"noise ([\d.]+)%", said)[1]) / 100 / apart < 1.6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--scene t", "There is no scene 't'"),
        ("--light aa", "Did you mean 'a'?"),
        ("--seat 1", "has 0 seats"),
        ("--samples 0", "--samples"),
        ("-o a.png", "ends in .exr"),
        ("-o assets/sky.exr", "is a source of the project"),
        ("-o assets/m.obj/a.exr", "m.obj"),
    ],
)
def test_mistakes(built, options, words):
    before = (built.assets / "sky.exr").read_bytes()
    assert words in built.refuses("reference", "--size=4x4", "-o", "a.exr", *options.split())
    assert (built.assets / "sky.exr").read_bytes() == before


@pytest.mark.parametrize(
    "keys", ["", "eye = [0.2, 0.5, -0.6]\nlook = [0, -1, 1.5]\nseats = [[0.5, 0.6, 0]]"]
)
def test_it_frames_and_textures_the_view_as_render_does(project, gl, keys):
    small_project(project.root).edit("eye = [0, 0.3, 0]\nlook = [0, 0, 1]", keys).edit(
        "bands = 2", "scale = 2"
    )
    texels = np.random.default_rng(0).integers(60, 255, (3, 5, 3), np.uint8)
    Image.fromarray(texels).save(project.assets / "t.png")
    (project.assets / "m.mtl").write_text("newmtl a\nKd 1 0.8 0.6\nmap_Kd t.png\n")
    corners = "v -1 0 -1\nv -1 0 1\nv 1 0 1\nv 1 0 -1\nvt -0.5 0\nvt -0.5 1.5\nvt 1 1.5\nvt 1 0\n"
    (project.assets / "m.obj").write_text(f"mtllib m.mtl\n{corners}usemtl a\nf 1/1 2/2 3/3 4/4\n")
    project.bake()
    options = "--fov", 70, "--turn", 40, "--seat", int(bool(keys))
    drawn = project.view(*options, size="256x192").reshape(24, 8, 32, 8, 3).mean(axis=(1, 3))
    traced = project.reference(*options)
    assert (
        abs(traced - drawn).mean() < 0.01 * drawn.mean() < 0.1 * abs(traced - drawn[:, ::-1]).mean()
    )
