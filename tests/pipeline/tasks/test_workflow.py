"""The workflow's own commands, with folders standing in for GitHub's cache and uploads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from support.small import small_project
from support.system import REPOSITORY

WORKFLOW = Path(".github", "workflows", "cavebake.yml")


def steps_of(root):
    return yaml.safe_load((root / WORKFLOW).read_text(encoding="utf-8"))["jobs"]["build"]["steps"]


def run_job(repository, machine, cache):
    checkout, summary = machine / "checkout", machine / "summary.md"
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "RUNNER_TEMP": str(machine),
        "GITHUB_STEP_SUMMARY": str(summary),
    }
    log = ""
    for step in steps_of(repository):
        action, path = step.get("uses", "").partition("@")[0], step.get("with", {}).get("path")
        if action == "actions/checkout":
            shutil.copytree(repository, checkout, copy_function=shutil.copy)
        elif action == "actions/cache/restore" and cache.exists():
            shutil.copytree(cache, checkout / path, copy_function=shutil.copy)
        elif action == "actions/cache/save":
            shutil.copytree(checkout / path, cache, dirs_exist_ok=True)
        elif action == "actions/upload-artifact":
            assert (checkout / path).exists()
        elif "run" in step and not step["name"].startswith("Install"):
            command = ["bash", "-eo", "pipefail", "-c", step["run"]]
            done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True)
            assert done.returncode == 0, done.stderr
            log += (done.stdout + done.stderr).decode()
    assert "\x1b" not in log
    assert "\r" not in log
    return log, summary.read_text() if summary.exists() else ""


def test_from_an_empty_and_a_restored_cache(tmp_path, gl):
    project = small_project(tmp_path / "repository")
    project.run("init", ".", "--ci")
    log, summary = run_job(project.root, tmp_path / "first", tmp_path / "cache")
    assert ".  transfer:s" in log
    assert summary == ""
    project.edit("uniform = 1", "uniform = 1.5")
    log, summary = run_job(project.root, tmp_path / "second", tmp_path / "cache")
    ran = {line[3:] for line in log.splitlines() if line.startswith(".  ")}
    assert ran == {"light:b", "picture:s/b", "report"}
    assert summary == "- lights/b.h5: 50.0% of the light changed; mean +50.0%\n"
    assert steps_of(project.root) == steps_of(REPOSITORY)
