"""The guides, as a reader would follow them."""

import re
import shlex
import shutil

import numpy as np
import pytest
from PIL import Image

from support.project import Project, cavebake
from support.system import REPOSITORY


@pytest.mark.slow
def test_from_patterns_to_export(tmp_path, gl):
    guide, folder = (REPOSITORY / "docs" / "calibration.md").read_text(encoding="utf-8"), tmp_path
    said = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL):
        if language == "toml":
            Project(folder).write(block)
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            if program == "cd":
                folder /= arguments[0]
            else:
                outcome = cavebake(folder, *arguments)
                assert outcome.status == 0 and not outcome.err, outcome.err
                said += outcome.out
    assert "a3" in said and "Found: 2 planes" in said
    gammas = re.findall(r"gamma near (\d\.\d+)", said)
    assert [*map(float, gammas)] == pytest.approx([2.2, 2.5], rel=0.02)
    assert "Nearest gamma" in (folder / "build/report/index.html").read_text(encoding="utf-8")
    assert Image.open(folder / "build/exports/wall/png/left-alpha.png").size == (640, 400)
    assert "calibration:corner" in Project(folder).run("build", "--dry-run").out


@pytest.mark.parametrize(
    ("rig", "count"),
    [
        ("corner", 1),
        ("cave", 5),
        pytest.param("starcave", 30, marks=pytest.mark.slow),
        ("dome", 2),
        ("wall", 2),
        ("monitors", 6),
    ],
)
def test_every_example_rig_lights_its_surface(tmp_path, rig, count):
    assert cavebake(tmp_path, "init", ".", "--rig", rig).status == 0
    project = Project(tmp_path)
    smaller = re.sub(r"size = \[(\d+)0, (\d+)0\]", r"size = [\1, \2]", project.file.read_text())
    assert not project.write(smaller).run("build", "rig", "export").err
    built = [*(project.build / "rigs" / rig).iterdir()]
    assert len(built) == count
    assert all(project.dataset(path, "blend").mean() > 0.3 for path in built)


@pytest.mark.slow
def test_a_review_of_a_car(tmp_path, gl):
    """At `draft`, and with small pictures."""
    guide, folder = (REPOSITORY / "docs" / "reviewing.md").read_text(encoding="utf-8"), tmp_path
    shutil.copy(REPOSITORY / "assets" / "cabin.glb", tmp_path / "car.glb")
    car, _, _ = guide.partition("## A house")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", car, re.DOTALL):
        if language == "toml":
            Project(folder).write(Project(folder).file.read_text(encoding="utf-8") + block)
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            if program == "cd":
                folder /= arguments[0]
                Project(folder).edit('# quality = "quick"', 'quality = "draft"')
            else:
                small = ["--size=160x90"] * (arguments[0] == "render")
                outcome = cavebake(folder, *arguments, *small)
                assert outcome.status == 0, outcome.err
    first, red = (np.asarray(Image.open(folder / name), float) for name in ("first.png", "red.png"))
    assert red[..., 0].sum() / red[..., 1].sum() > 1.03 * first[..., 0].sum() / first[..., 1].sum()
    assert "Veil, worst region" in outcome.out
