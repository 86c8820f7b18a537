"""A warning is repeated for as long as it holds, and no longer."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from cavebake.pipeline.transfer.tuning import QUALITIES
from support.system import REPOSITORY


def told(project, *arguments):
    """The same in the JSON and in the log."""
    outcome = project.run(*arguments, "--json")
    warnings = json.loads(outcome.out)["warnings"]
    assert outcome.err.count("Warning: ") == len(warnings)
    return "\n".join(warnings)


def test_a_missed_error_target(built, monkeypatch):
    monkeypatch.setitem(QUALITIES, "draft", replace(QUALITIES["draft"], target=1e-6))
    words = "transfer:s: The estimated error is"
    for command in ("build bake", "build bake", "build bake -n", "verify", "verify --build build"):
        assert words in told(built, *command.split()), command
    (built.build / "manifest.json").unlink()
    tasks = json.loads(built.run("build", "bake", "--json").out)["tasks"]
    transfer = next(task for task in tasks if task["name"] == "transfer:s")
    assert (transfer["status"], "the target is" in transfer["warnings"][0]) == ("current", True)


def test_a_missing_texture_until_it_is_mended(built):
    (built.assets / "m.mtl").write_text("newmtl a\nmap_Kd oak.png\n")
    built.run("build", "mesh")
    assert "mesh:s: The texture 'oak.png'" in told(built, "build", "mesh")
    shutil.copy(REPOSITORY / "dodo.py", built.root)
    done = subprocess.run(
        [sys.executable, "-m", "doit", "mesh"], cwd=built.root, capture_output=True
    )
    assert b"Warning: mesh:s: The texture 'oak.png'" in done.stderr
    (built.assets / "m.mtl").write_text("newmtl a\nKd 1 1 1\n")
    assert "oak.png" not in told(built, "build", "mesh")


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("viewer = [0, 0, 0]", "viewer = [0, 1600, 0]", "rig.r.viewer is"),
        ("uniform = 1", "uniform = 1\nlamps.dome = 0.5", "that dimmer does nothing"),
    ],
)
def test_one_that_takes_several_steps_to_tell(built, right, wrong, words):
    built.edit(right, wrong)
    for command in ("build bake", "build bake", "verify"):
        assert words in told(built, *command.split()), command
    assert words not in told(built.edit(wrong, right), "build", "bake")
