import io
import json
import os
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from unittest.mock import patch

import pytest
from doit.cmd_base import ModuleTaskLoader
from doit.doit_cmd import DoitMain

from support.project import cavebake
from support.small import TEXT
from support.system import REPOSITORY

SCENE = {"mesh:s", "transfer:s"}


def doit(project, *arguments):
    if not (project.root / "dodo.py").exists():
        shutil.copy(REPOSITORY / "dodo.py", project.root)
    command = [sys.executable, "-m", "doit", *arguments]
    return subprocess.run(command, cwd=project.root, capture_output=True, text=True, check=False)


def doit_here(project, *arguments):
    """In this process, which is quicker. Returns what it printed."""
    dodo = project.root / "dodo.py"
    if not dodo.exists():
        shutil.copy(REPOSITORY / "dodo.py", dodo)
    printed = io.StringIO()
    with chdir(project.root), redirect_stdout(printed), patch("sys.argv", ["doit", *arguments]):
        status = DoitMain(ModuleTaskLoader(runpy.run_path(dodo))).run([*arguments])
    assert not status or arguments[0] == "info", printed.getvalue()  # 1 if the task is due
    return printed.getvalue()


@pytest.mark.parametrize(
    ("file", "old", "new", "tasks"),
    [
        ("cavebake.toml", "[light.b]", "# a comment\n[light.b]", set()),
        ("cavebake.toml", "uniform = 1", "uniform = 2", {"light:b"}),
        ("cavebake.toml", "fov = 60", "fov = 70", {"warp:r/p", "rig:r"}),
        ("cavebake.toml", "look = [0, 0, 1]", "look = [1, 0, 1]", {"contents"}),
        ("cavebake.toml", "viewer = [0, 0, 0]", "viewer = [0, 0.1, 0]", {"contents"}),
        ("cavebake.toml", "bands = 2", "bands = 3", {"transfer:s"}),
        ("cavebake.toml", "bands = 2", "bands = 2\nscale = 2", SCENE),
        ("m.mtl", "Kd 0.5", "Kd 0.7", SCENE),
        ("m.obj", "v -1.0", "v -1.5", SCENE),
        ("room.obj", "0.5", "0.6", {"warp:r/p", "warp:r/q", "rig:r"}),
    ],
)
def test_an_edit_rebuilds_only_what_depends_on_it(built, file, old, new, tasks):
    path = built.assets / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    before = built.files()
    due = json.loads(built.run("build", "bake", "--dry-run", "--json").out)["tasks"]
    assert {task["name"] for task in due if task["status"] == "due"} == tasks
    assert built.files() == before
    assert built.bake().ran == tasks
    assert built.bake().ran == set()


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_same_input_gives_the_same_bytes(original, built, jobs):
    shutil.rmtree(built.build)
    built.run("build", "bake", "--jobs", jobs)
    assert built.artifacts() == original.artifacts()


def test_a_dry_run_says_why(built):
    built.edit("uniform = 1", "uniform = 2").edit("[light.a]", "[light.c]")
    (built.assets / "m.mtl").write_text("newmtl a\nKd 0.1 0.1 0.1\n")
    said = built.run("build", "bake", "--dry-run").out
    for words in (
        "Would remove build/lights/a.h5",
        "light:b: build/lights/b.h5 is stale: uniform changed",
        "light:c: build/lights/c.h5 is missing",
        "the file m.mtl changed",
        "transfer.h5 is stale: mesh:s changed",
    ):
        assert words in said


def test_json_is_alone_on_standard_output_also_after_a_failure(built):
    summary = json.loads(
        built.edit("uniform = 1", "uniform = 2").run("build", "bake", "--json").out
    )
    assert [t["name"] for t in summary["tasks"] if t["status"] != "current"] == ["light:b"]
    (built.assets / "sky.exr").write_bytes(b"not a picture")
    outcome = cavebake(built.root, "build", "bake", "--json")
    summary = json.loads(outcome.out)
    assert (outcome.status, summary["ok"]) == (1, False)
    assert [t["name"] for t in summary["tasks"] if t["status"] == "failed"] == ["light:a"]
    assert "sky.exr" in summary["errors"][0]


def test_an_idle_build_loads_nothing_heavy(built):
    command = [sys.executable, "-X", "importtime", "-m", "cavebake", "build", "bake"]
    done = subprocess.run(command, cwd=built.root, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "doit" in loaded
    assert not loaded & {"numba", "trimesh", "OpenGL", "scipy", "dask", "distributed"}


def test_the_mesh_target_only_cleans(built):
    shutil.rmtree(built.build)
    assert built.run("build", "mesh").ran == {"contents", "mesh:s"}


def test_plain_doit_agrees(built):
    built.edit("uniform = 1", "uniform = 2")
    assert [line for line in doit(built, "bake").stdout.splitlines() if line[0] == "."] == [
        ".  light:b"
    ]
    assert built.bake().ran == set()
    built.edit("uniform", "unifrom")
    failed = doit(built)
    assert failed.returncode != 0
    assert "Did you mean 'uniform'?" in failed.stderr
    assert "Traceback" not in failed.stderr


@pytest.mark.slow
def test_doits_own_commands(original, built):
    assert "warp:r/p" in doit_here(built, "list", "--all")
    assert "up-to-date" in doit_here(built, "info", "light:b")
    built.edit("uniform = 1", "uniform = 2")
    assert "uniform changed" in doit_here(built, "info", "light:b")
    built.edit("uniform = 2", "uniform = 1")
    doit_here(built, "forget", "light")
    assert built.bake().ran == {"light:a", "light:b"}
    assert built.bake().ran == set()
    (built.build / "lights" / "mine.txt").write_text("mine")
    doit_here(built, "clean")
    assert list(built.files()) == ["lights/mine.txt"]
    assert doit(built, "-n", "2", "light", "rig").returncode == 0
    assert built.files().items() - original.files().items() == {
        (name, built.files()[name]) for name in ("lights/mine.txt", "manifest.json")
    }
    built.run("verify", "light", "rig")


@pytest.mark.parametrize(
    ("command", "tasks"),
    [
        ("forget light:b", {"light:b"}),
        ("forget -s transfer:s", SCENE),
        (
            "forget --all",
            {"contents", *SCENE, "light:a", "light:b", "warp:r/p", "warp:r/q", "rig:r"},
        ),
        ("info light:b", set()),
    ],
)
def test_forget_makes_tasks_due_and_leaves_their_outputs(built, command, tasks):
    before = built.artifacts()
    doit_here(built, *command.split())
    summary = json.loads(built.run("build", "bake", "--dry-run", "--json").out)
    assert {task["name"] for task in summary["tasks"] if task["status"] == "due"} == tasks
    assert built.artifacts() == before


def test_a_damaged_database_of_doits_fails_nothing_and_rebuilds_nothing(built):
    (built.build / ".doit.db.json").write_text('{"light:a": {')
    assert doit_here(built, "light:a").splitlines() == ["-- contents", "-- light:a"]


def test_a_closed_pipe_ends_a_build_quietly(built):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "cavebake", "build", "bake"]
    done = subprocess.run(command, cwd=built.root, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


def test_the_documented_task_of_a_users_own(built):
    page = (REPOSITORY / "docs" / "builds.md").read_text(encoding="utf-8")
    code = page.partition("```python")[2].partition("```")[0].replace("corner/wide", "r/p")
    (built.root / "dodo.py").write_text((REPOSITORY / "dodo.py").read_text() + code)
    built.edit("fov = 60", "fov = 70")
    assert ".  rig:r" in doit_here(built, "coverage")
    assert (built.root / "coverage.txt").read_text() == "100.0%\n"
    assert "-- coverage" in doit_here(built, "coverage")


@pytest.mark.slow
def test_the_report_follows_an_edit(built, gl):
    built.run("build")
    assert built.run("build").ran == set()
    assert built.edit("uniform = 1", "uniform = 2").run("build").ran == {
        "light:b",
        "picture:s/b",
        "report",
    }


@pytest.mark.parametrize(("start", "stop"), [("[scene.s]", "[light.a]"), ("[rig.r]", None)])
@pytest.mark.slow
def test_a_project_of_only_scenes_or_only_rigs(built, gl, start, stop):
    built.write(TEXT[TEXT.index(start) : stop and TEXT.index(stop)])
    built.run("build", "mesh")
    built.run("build")
    assert "data:image" in (built.build / "report" / "index.html").read_text()
