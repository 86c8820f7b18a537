"""The generated workflow and the script of docs/ci.md, as they are written."""

import re
import shutil
import subprocess
import tomllib

import pytest

from support.actions import ENVIRONMENT, WORKFLOW, Actions, git, job_of
from support.files import write_png
from support.project import cavebake
from support.system import REPOSITORY

GATE = "Say what changed"


def commit(project):
    git(project.root, "add", "--all")
    git(project.root, "commit", "-m", "Edit")
    return git(project.root, "rev-parse", "HEAD")


@pytest.fixture
def gated(project):
    """Lights alone, which build quickly."""
    project.write("[light.a]\nuniform = 1\n\n[light.b]\nuniform = 3\n").run("init", ".", "--ci")
    (project.root / ".gitignore").write_text("/build/\n")
    workflow = project.root / WORKFLOW
    workflow.write_text(workflow.read_text().replace('"$OLD" build', '"$OLD" build --max-light 5'))
    git(project.root, "init", "--initial-branch", "main")
    return project


@pytest.mark.slow
def test_a_change_fails_the_gate_again_on_a_rerun_and_a_later_push(gated, tmp_path):
    commit(gated)
    actions = Actions(gated.root, tmp_path)
    first = actions.run("main", before="0" * 40)
    assert (first.failed, first.summary) == (None, "There is no earlier project to compare with.\n")
    assert not {"\x1b", "\r"} & {*first.log}

    git(gated.root, "switch", "--create", "brighter")
    before = commit(gated.edit("uniform = 1", "uniform = 1.5"))
    for built in (["light:a", "report"], []):
        run = actions.run("brighter", target="main")
        assert (run.failed, run.ran) == (GATE, built)
        assert run.summary == "- lights/a.h5: 50.0% of the light changed; mean +50.0%\n"

    commit(gated.edit("uniform = 3", "uniform = 3.01"))
    del actions.caches[0]  # the target's, so that only failed builds are left
    assert actions.run("brighter", before=before).failed == GATE


@pytest.mark.slow
def test_on_the_default_branch_and_after_it_was_broken(gated, tmp_path):
    before = commit(gated)
    commit(gated.edit("uniform = 1", "uniform = 1.5"))
    commit(gated.edit("uniform = 3", "uniform = 3.01"))
    actions = Actions(gated.root, tmp_path)
    assert actions.run("main", before=before).failed == GATE

    broken = commit(gated.edit("[light.b]", "[light.b"))
    commit(gated.edit("[light.b", "[light.b]"))
    run = actions.run("main", before=broken)
    assert (run.failed, "does not build" in run.summary) == (None, True)


def test_it_installs_every_extra_that_a_build_can_ask_for(gated):
    steps = job_of(gated.root)["steps"]
    named = re.search(r'"cavebake\[(.*)\]"', "\n".join(step.get("run", "") for step in steps))[1]
    code = "".join(path.read_text("utf-8") for path in (REPOSITORY / "pipeline").rglob("*.py"))
    needed = {*re.findall(r'require_extra\(\s*"\w+",\s*"(\w+)"', code)}
    offered = tomllib.loads((REPOSITORY / "pyproject.toml").read_text("utf-8"))["project"]
    assert {"usd", "step"} < needed <= {*named.split(",")} <= {*offered["optional-dependencies"]}


def test_our_own_workflow_is_the_same(project):
    project.write("[light.a]\nuniform = 1").run("init", ".", "--ci")
    assert job_of(project.root)["steps"] == job_of(REPOSITORY)["steps"]


@pytest.mark.slow
def test_the_script_for_anywhere_else(project, tmp_path):
    page = (REPOSITORY / "docs" / "ci.md").read_text(encoding="utf-8")
    script = re.search(r"(?s)## Anywhere else.*?```sh\n(.*?)```", page)[1]
    script = re.sub(r"cavebake legibility.*", "", script)  # which needs a panel, and long to load

    def passes(branch):
        environment = ENVIRONMENT | {"BRANCH": branch}
        return not subprocess.run(
            ["sh", "-c", script], cwd=project.root, env=environment
        ).returncode

    project.write("[light.a]\nuniform = 1")
    assert passes("main")
    project.edit("uniform = 1", "uniform = 1.04")
    assert passes("topic")
    project.edit("uniform = 1.04", "uniform = 1.08")
    assert [passes("main"), passes("main")] == [False, False]
    project.edit("uniform = 1.08", "uniform = 1.04")
    assert passes("main")
    assert not (project.root / "previous" / "build").exists()
    assert "are the same" in project.run("diff", "previous", "build").out


def test_init_refuses_a_model_outside_the_project(built, tmp_path):
    outcome = cavebake(tmp_path, "init", "new", "--mesh", built.assets / "m.obj", "--ci")
    assert (outcome.status, "m.obj' from outside" in outcome.err) == (1, True)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("how", ["texture", "link", "absolute"])
def test_init_refuses_a_project_that_would_not_travel(built, tmp_path, how):
    sky = built.assets / "sky.exr"
    if how == "texture":
        (built.assets / "m.mtl").write_text(f"newmtl a\nmap_Kd {write_png(tmp_path / 'oak.png')}\n")
    elif how == "link":
        sky.symlink_to(shutil.move(sky, tmp_path))
    else:
        built.edit('"sky.exr"', f"'{sky}'")
    assert ("oak.png" if how == "texture" else "sky.exr") in built.refuses("init", ".", "--ci")
    assert not (built.root / WORKFLOW).exists()
