import shutil
import subprocess
import sys

import numpy as np
import pytest
import trimesh
from PIL import Image

from support.project import Project, sky_directions, write_exr

TEXELS = np.array([[(255, 0, 0), (0, 255, 0)], [(0, 0, 255), (128, 128, 128)]], np.uint8)


@pytest.fixture(scope="module")
def poster(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("poster"))
    image = Image.fromarray(TEXELS.repeat(8, axis=0).repeat(8, axis=1))
    material = trimesh.visual.material.PBRMaterial(baseColorTexture=image)
    visual = trimesh.visual.TextureVisuals([(0, 0), (1, 0), (1, 1), (0, 1)], material)
    corners = [(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]
    trimesh.Trimesh(corners, [(0, 1, 2), (0, 2, 3)], visual=visual).export(project.assets / "p.glb")
    project.write("""
        [scene.poster]
        mesh = "p.glb"
        eye = [0, 0, 1]
        look = [0, 0, -1]
        quality = "draft"
        material."*".specular = 0
        [light.flat]
        uniform = 1
    """).bake()
    return project


def test_a_texture_is_upright_and_linear(poster):
    expected = [[(1, 0, 0), (0, 1, 0)], [(0, 0, 1), (0.2159,) * 3]]
    np.testing.assert_allclose(poster.view(size="64x64")[16::32, 16::32], expected, atol=0.005)


def test_a_png_is_dragos_curve_in_srgb(project, gl):
    write_exr(project.assets / "ramp.exr", np.exp(4.5 * sky_directions(128)[..., [0, 0, 0]]))
    project.write('[light.ramp]\nmap = "ramp.exr"').bake()
    luminance = project.view("--fov", 150)[..., 1]
    project.run("render", "--fov", 150, "--size", "64x48", "-o", "view.png")
    world = luminance / np.exp(np.log(luminance).mean())
    white = np.percentile(world, 99.5)
    base = 2 + 8 * np.minimum(world / white, 1) ** (np.log(0.85) / np.log(0.5))
    display = np.minimum(np.log1p(world) / (np.log10(1 + white) * np.log(base)), 1)
    signal = np.where(display < 0.0031308, 12.92 * display, 1.055 * display ** (1 / 2.4) - 0.055)
    ours = np.asarray(Image.open(project.root / "view.png"))[..., 1]
    assert np.ptp(ours) > 200
    assert abs(ours - 255 * signal).max() < 1


def test_a_copy_of_the_build_folder_is_enough_and_nothing_heavy_loads(poster, tmp_path):
    shutil.copytree(poster.build, tmp_path / "node")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "cavebake",
        "render",
        "--build",
        "node",
        "-o",
        "a.png",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "OpenGL" in loaded
    assert not loaded & {"trimesh", "doit", "scipy", "numba"}
    assert Image.open(tmp_path / "a.png").size == (1280, 720)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--scene postr -o a.png", "Did you mean 'poster'?"),
        ("--light flatt -o a.png", "Did you mean 'flat'?"),
        ("--rig r -o a", "no rig 'r'"),
        ("-o a.jpg", ".png or .exr"),
        ("--size 100 -o a.png", "WIDTHxHEIGHT"),
        ("--fov nan -o a.png", "--fov"),
        ("--head 1,2,3 -o a.png", "Add --rig"),
        ("--pattern grid -o a", "has no rig"),
        ("-o assets/p.glb/a.exr", "p.glb"),
    ],
)
def test_mistakes(poster, options, words):
    assert words in poster.refuses("render", *options.split())


def test_a_folder_that_holds_no_build(project):
    assert "not built yet" in project.refuses("render", "--build", "assets", "-o", "a.png")
