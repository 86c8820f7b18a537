"""The project in the current folder, as doit tasks."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from doit.exceptions import TaskFailed

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, describe_os_error, printable

from ..project.load import load_project
from .bakes import plan_bakes
from .pictures import plan_report
from .reporter import Reporter
from .sources import Sources
from .step import Step

Task = dict[str, Any]

FOLDER = BuildFolder(Path("build"))

_GROUPS = {
    "mesh": "Clean the meshes",
    "light": "Project the lights to spherical harmonics",
    "rig": "Bake the projectors' warp and blend maps",
    "transfer": "Trace the light transport of the scenes",
    "leaks": "Draw where light gets in through no window",
    "picture": "Render the report's pictures; needs OpenGL",
}
_SINGLES = {"contents": "List the scenes, lights and rigs", "report": f"Write {FOLDER.report}"}


def doit_config() -> dict[str, Any]:
    """The value for a dodo.py's DOIT_CONFIG."""
    FOLDER.root.mkdir(exist_ok=True)
    records = str(FOLDER.root / ".doit.db")
    output = {"reporter": Reporter, "verbosity": 2, "outfile": sys.stdout}
    return {"backend": "sqlite3", "dep_file": records, **output}


def project_tasks() -> Iterator[Task]:
    """Every task of assets/cavebake.toml, for a task function in a dodo.py to yield."""
    try:
        tasks = list(_tasks())
    except UserError as error:
        sys.exit(printable(f"Error: {error}"))
    except OSError as error:
        sys.exit(f"Error: {describe_os_error(error)}")
    yield from tasks


def _tasks() -> Iterator[Task]:
    project = load_project(Path())
    sources = Sources(project)
    bakes = plan_bakes(project, FOLDER, sources)

    def stale_meshes() -> list[str]:
        """Or those whose `emission`, which only the transfer depends on, may be new."""
        steps = bakes.meshes | {
            n: s for n, s in bakes.transfers.items() if project.scene[n].emission
        }
        return [name for name, step in steps.items() if not step.is_current()]

    yield {
        "basename": "_check",
        "actions": [_action(lambda: sources.check(stale_meshes()), "")],
        "uptodate": [lambda: not stale_meshes()],
    }
    yield from ({"basename": group, "name": None, "doc": doc} for group, doc in _GROUPS.items())
    yield from _step_tasks(bakes.steps)
    yield {
        "basename": "bake",
        "doc": "Write every artifact; needs no OpenGL",
        "actions": None,
        "task_dep": [step.name for step in bakes.steps],
    }
    yield from _step_tasks(plan_report(project, FOLDER, bakes))


def _step_tasks(steps: list[Step]) -> Iterator[Task]:
    for step in steps:
        # The runtime finds every other artifact through the contents.
        first = "_check" if step.group == "contents" else "contents"
        yield {
            "basename": step.group,
            **({"name": step.subject} if step.subject else {"doc": _SINGLES[step.group]}),
            "actions": [_action(partial(step.make, step.digest), f"{step.name}: ")],
            "targets": step.outputs,
            "task_dep": list(dict.fromkeys([first, *(need.name for need in step.needs)])),
            "uptodate": [step.is_current],
            "clean": True,
            "io": {"capture": False},
        }


def _action(work: Callable[[], None], prefix: str) -> Callable[[], Any]:
    def run() -> Any:
        try:
            return work()
        except UserError as error:
            return TaskFailed(f"{prefix}{error}")
        except OSError as error:
            return TaskFailed(f"{prefix}{describe_os_error(error)}")
        except MemoryError:
            return TaskFailed(f"{prefix}out of memory. Use a lower `quality` or smaller sources.")

    return run
