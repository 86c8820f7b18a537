"""The viewer in a Python that has only the packages of node-requirements.txt."""

import json
import os
import re
import shutil
import socket
import subprocess
import tomllib
import venv
from importlib import metadata

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from support import trackers
from support.desktop import running, virtual_display
from support.project import Project, cavebake, read_exr, read_until
from support.system import REPOSITORY

LIST = REPOSITORY / "cavebake" / "node-requirements.txt"
REQUIREMENTS = re.findall(r"(?m)^\w.*", LIST.read_text(encoding="utf-8"))
PACKAGES = [line.partition(">=")[0] for line in REQUIREMENTS]
PIPELINE_ONLY = ["numba", "llvmlite", "embreex", "scipy", "trimesh", "cv2", "matplotlib", "doit"]
SMALL = "--build", "build", "--size", "96x54", "--live"


class Node:
    """A virtual environment."""

    def __init__(self, folder, with_pip=False):
        venv.create(folder, symlinks=True, with_pip=with_pip)
        self.python = folder / "bin" / "python"
        self.site = next(folder.glob("lib/python*/site-packages"))
        inherited = "PYTHONPATH", "PYOPENGL_PLATFORM"
        self.environment = {k: v for k, v in os.environ.items() if k not in inherited}

    def link(self, packages):
        """What we have installed ourselves, which takes no download."""
        (self.site / "cavebake.pth").write_text(str(REPOSITORY))
        for package in map(metadata.distribution, packages):
            for name in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                (self.site / name).symlink_to(package.locate_file(name))
        return self

    def run(self, folder, *arguments, status=0, **variables):
        done = subprocess.run(
            [self.python, *map(str, arguments)],
            cwd=folder,
            env=self.environment | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def cavebake(self, project, *arguments, **options):
        return self.run(project.root, "-m", "cavebake", *arguments, **options)

    def started(self, project, *arguments):
        command = [self.python, "-m", "cavebake", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return running(command, cwd=project.root, env=self.environment, **pipes)


@pytest.fixture(scope="module", params=["linked", pytest.param("by pip", marks=pytest.mark.slow)])
def node(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    if request.param == "linked":
        return Node(folder).link(PACKAGES)
    node = Node(folder / "venv", with_pip=True)
    clutter = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    clone = shutil.copytree(REPOSITORY, folder / "clone", ignore=clutter)
    manual = (REPOSITORY / "docs" / "cave.md").read_text(encoding="utf-8")
    for line in re.findall(r"(?m)^pip install .*", manual):
        node.run(clone, "-m", *line.split(), "--no-compile")
    assert (node.site / "cavebake" / LIST.name).is_file()
    return node


@pytest.fixture(scope="module")
def example(tmp_path_factory, gl):
    """With its cabin, its panel and its rig, under one light."""
    folder = tmp_path_factory.mktemp("example")
    assert cavebake(folder, "init", "demo").status == 0
    project = Project(folder / "demo")
    project.edit("[1280, 800]", "[80, 50]").edit("[1024, 768]", "[64, 48]")
    text = project.file.read_text(encoding="utf-8")
    lights = "[light.day]\nuniform = 500\n"
    project.write(text[: text.index("[light.")] + lights + text[text.index("[rig.") :]).bake()
    return project


def test_the_list_repeats_lines_of_pyproject_and_the_manual_explains_each():
    with (REPOSITORY / "pyproject.toml").open("rb") as file:
        assert set(REQUIREMENTS) < set(tomllib.load(file)["project"]["dependencies"])
    manual = (REPOSITORY / "docs" / "cave.md").read_text(encoding="utf-8")
    table = manual.partition("| Packages |")[2].partition("\n\n")[0]
    explained = ", ".join(re.findall(r"(?m)^\| ([^|]*) \|", table)).split(", ")
    assert sorted(explained) == sorted(PACKAGES)


@pytest.mark.slow
def test_render_draws_the_example_with_its_panel(node, example):
    code = f"from importlib.util import find_spec; print([*filter(find_spec, {PIPELINE_ONLY})])"
    assert node.run(example.root, "-c", code) == "[]\n"
    shutil.copy(example.assets / "sunset.exr", example.root / "node.exr")  # it may be replaced
    assert node.cavebake(example, "render", *SMALL, "-o", "node.exr") == "node.exr\n"
    picture = read_exr(example.root / "node.exr")
    example.run("render", *SMALL, "--lamp", "map=0", "-o", "off.exr")
    difference = (picture - read_exr(example.root / "off.exr")).mean(axis=2)
    assert (difference > 100).sum() > 20  # the panel, whose white is 800 cd/m2
    assert np.median(abs(difference)) < 0.05 * np.median(picture)


def test_a_deep_picture_through_a_rig(node, built, gl):
    cv2.imwrite(str(built.root / "deep.png"), np.full((8, 8, 3), [9000, 30000, 60000], np.uint16))
    options = "--build", "build", "--image", "deep.png", "--layout", "panorama", "--no-blend"
    node.cavebake(built, "render", *options, "-o", "signals")
    signal = np.asarray(Image.open(built.root / "signals" / "q.png"))
    linear = ((np.array([60000, 30000, 9000]) / 65535 + 0.055) / 1.055) ** 2.4
    np.testing.assert_allclose(signal[15, 20], 255 * linear ** (1 / 2.2), atol=2)


def test_a_lead_and_a_follower_with_keys_a_tracker_and_a_timeline(node, built, gl):
    timeline = '[timeline.t]\nkeys = [{ time = 0, light = "a" }, { time = 1, heading = 90 }]\n'
    built.write(built.file.read_text() + timeline).bake()
    shutil.rmtree(built.assets)
    (built.root / "head.csv").write_text("time,x,y,z\n0,0,0,0\n1,0.1,0,0\n", encoding="utf-16")
    node.cavebake(built, "keys", "keys")
    address = f"127.0.0.1:{trackers.free_port()}"
    both = "view", "--build", "build", "--keys", "keys", "--size", "32x24", "--status"
    lead = "--lead", address, "--offscreen", "--timeline", "t", "--tracker", "head.csv"
    follower = "--follow", address, "--projector", "p", "--frames", 2, "--log", "p.log"
    with node.started(built, *both, *lead) as leading, virtual_display() as desktop:
        read_until(leading, "Leading at")
        node.cavebake(built, *both, *follower, DISPLAY=desktop.display)
    frames = [json.loads(line) for line in (built.root / "p.log").read_text().splitlines()]
    assert len(frames) == 2 and frames[-1]["adaptation"][0] > 0


def test_an_osc_tracker(node, project):
    port = trackers.free_port(socket.SOCK_DGRAM)
    packet = trackers.osc(np.zeros(3), Rotation.identity())  # it starts with a 7
    shutil.rmtree(project.assets)
    with (
        node.started(project, "track", "--tracker", f"osc://:{port}", "--seconds", "60") as track,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        read_until(track, "nothing arrives")
        sender.sendto(packet, ("127.0.0.1", port))
        assert "7.0000" in read_until(track, "1 poses")


def test_embedding_and_read_artifact(node, built, gl):
    code = """
import cavebake
from cavebake.runtime.gl.context import open_offscreen
open_offscreen()
from cavebake.runtime import BakedScene, ProjectorPass
from cavebake.runtime.gl.framebuffers import Framebuffer
target = Framebuffer()
target.begin((40, 30))
scene = BakedScene("build")
scene.draw(scene.view, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, -0.1], [0, 0, -1, 0]])
assert target.read().std() > 0.01
ProjectorPass("build", "q").draw(lambda view, projection: print("rendered"))
print(cavebake.read_artifact("build/rigs/r/q.h5")["warp"].shape)
"""
    assert node.run(built.root, "-c", code) == "rendered\n(30, 40, 4)\n"


def test_the_pipelines_commands_are_listed_and_say_what_to_install(node, built):
    listed = node.cavebake(built, "--help")
    assert re.search(r"build +Needs \w+", listed)
    assert re.search("render +Write a picture", listed)
    for command in ("build", "legibility"):
        said = node.cavebake(built, command, status=1)
        assert re.fullmatch(r"Error: This needs \w+, .* `pip install cavebake`, [^.]*\.\n", said)


def test_a_node_writes_over_no_source(node, built):
    render = "render", "--build", "build", "-o", "assets/sky.exr"
    assert "is a source of the project" in node.cavebake(built, *render, status=1)


def test_without_any_package_the_list_is_named(tmp_path):
    said = Node(tmp_path).link([]).run(tmp_path, "-m", "cavebake", status=1)
    assert said.count("\n") == 1
    assert f'pip install -r "{LIST}"' in said
