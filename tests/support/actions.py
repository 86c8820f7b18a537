"""Runs a GitHub workflow's job against a local repository. A list stands in for the cache."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import yaml

WORKFLOW = Path(".github", "workflows", "cavebake.yml")
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def git(folder, *arguments):
    author = "-c", "user.name=Test", "-c", "user.email=test@example.org"
    command = ["git", *author, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, check=True, capture_output=True, text=True
    ).stdout.strip()


def job_of(root):
    return yaml.safe_load((root / WORKFLOW).read_text(encoding="utf-8"))["jobs"]["build"]


@dataclass
class Run:
    failed: str | None  # the name of the step
    log: str
    summary: str

    @property
    def ran(self):
        return re.findall(r"(?m)^\.  (.*)$", self.log)


class Actions:
    def __init__(self, repository, scratch):
        self.repository = repository
        self.scratch = scratch
        self.caches = []  # of a key and a folder, the oldest first
        self.runs = 0

    def run(self, branch, before="", target=""):
        """With a `target`, as a pull request. Steps that install something are left out."""
        self.runs += 1
        machine = self.scratch / f"run {self.runs}"
        checkout = self._checked_out(machine, branch, target)
        context = {
            "github.ref_name": "1/merge" if target else branch,
            "github.base_ref": target,
            "github.event.repository.default_branch": "main",
            "github.event.before": before,
            "github.sha": git(checkout, "rev-parse", "HEAD"),
            "github.run_id": "1",
            "github.run_attempt": str(self.runs),
        }
        job = job_of(checkout)
        summary = machine / "summary.md"
        added = machine / "environment"
        summary.touch()
        added.touch()
        variables = {name: _expanded(text, context) for name, text in job["env"].items()}
        variables |= {"RUNNER_TEMP": machine, "GITHUB_STEP_SUMMARY": summary, "GITHUB_ENV": added}
        assert job["defaults"]["run"]["shell"] == "bash"  # which turns pipefail on
        failed = None
        log = ""
        for step in job["steps"]:
            variables |= dict(line.split("=", 1) for line in added.read_text().splitlines())
            context |= {f"env.{name}": value for name, value in variables.items()}
            if not _is_taken(step.get("if"), failed, context):
                continue
            if "uses" in step:
                given = {key: _expanded(str(text), context) for key, text in step["with"].items()}
                self._use(step["uses"].partition("@")[0], given, checkout)
            elif not step["name"].startswith("Install"):
                command = ["bash", "-eo", "pipefail", "-c", step["run"]]
                done = subprocess.run(
                    command, cwd=checkout, env=ENVIRONMENT | variables, capture_output=True
                )
                log += (done.stdout + done.stderr).decode()
                failed = step["name"] if done.returncode else failed
        return Run(failed, log, summary.read_text())

    def _checked_out(self, machine, branch, target):
        git(self.scratch, "clone", self.repository, checkout := machine / "checkout")
        git(checkout, "checkout", "--detach", f"origin/{target or branch}")
        if target:
            git(checkout, "merge", "--no-ff", "-m", "Merge", f"origin/{branch}")
        return checkout

    def _use(self, action, given, checkout):
        if action == "actions/cache/restore":
            prefixes = [given["key"], *given["restore-keys"].split()]
            found = (f for p in prefixes for key, f in self.caches[::-1] if key.startswith(p))
            if folder := next(found, None):
                shutil.copytree(folder, checkout / given["path"], dirs_exist_ok=True)
        elif action == "actions/cache/save":
            folder = shutil.copytree(checkout / given["path"], self.scratch / f"cache {self.runs}")
            self.caches.append((given["key"], folder))
        elif action == "actions/upload-artifact":
            assert (checkout / given["path"]).exists()


def _value(expression, context):
    names = [name.strip() for name in expression.split("||")]
    return next(filter(None, (context.get(name) for name in names)), "")


def _expanded(text, context):
    return re.sub(r"\$\{\{(.*?)\}\}", lambda match: _value(match[1], context), text)


def _is_taken(condition, failed, context):
    if condition in (None, "always()"):
        return bool(condition) or not failed
    left, right = condition.split("!=")
    return not failed and _value(left, context) != _value(right, context)
