"""python -m benchmarks.builds [idle] [scenes] [final] [compiling]: builds as a whole."""

import os
import shutil
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.cases import write_project
from benchmarks.harness import checkouts, in_child, side_by_side
from cavebake import threads
from cavebake.pipeline.engine.cluster.client import connected
from cavebake.pipeline.tasks.running import run_build

_CARS = ["car", "car-own", "car-rear", "car-graphite"]
_TRIVIAL = "def task_nothing():\n    return {'actions': [lambda: None], 'uptodate': [True]}\n"


def idle(scratch: Path) -> None:
    project = write_project(scratch / "bmw", ["bmw"], ["overcast", "sun"])
    (scratch / "dodo.py").write_text(_TRIVIAL)
    build = partial(in_child, ["-m", "cavebake", "build"], project)
    build()
    ours, doit = side_by_side(build, partial(in_child, ["-m", "doit"], scratch), turns=10)
    print(f"Nothing to do: {ours:.2f} s, {ours / doit:.1f} times doit's {doit:.3f} s")


def _bake_on(address: str) -> None:
    shutil.rmtree("build", ignore_errors=True)
    with connected(address):
        run_build(["transfer"])


def _cluster(project: Path, label: str, turns: int) -> None:
    """The client keeps both cores for its own share, as on a machine of its own."""
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    threads.set_jobs(2)
    with (
        LocalCluster(n_workers=1, memory_limit=0, **options) as one,
        LocalCluster(n_workers=2, memory_limit=0, **options) as two,
    ):
        bakes = [partial(_bake_on, cluster.scheduler_address) for cluster in (one, two)]
        with chdir(write_project(project / "warm", _CARS[:2], [], quality="draft")):
            side_by_side(*bakes, turns=1)  # loads the kernels
        with chdir(project):
            slow, fast = side_by_side(*bakes, turns=turns)
    print(f"{label}: {slow:.1f} s on one worker, {fast:.1f} s on two: {slow / fast:.2f} times")


def scenes(scratch: Path) -> None:
    _cluster(write_project(scratch / "four", _CARS, []), "Four scenes", turns=2)


def final(scratch: Path) -> None:
    _cluster(write_project(scratch / "one", ["car"], [], quality="final"), "At final", turns=1)


def _first_and_later(scratch: Path, **environment: str) -> tuple[float, float]:
    """The seconds of the example's bake, without any kernel and with all of them."""
    with (
        tempfile.TemporaryDirectory(dir=scratch) as own,
        patch.dict(os.environ, NUMBA_CACHE_DIR=f"{own}/kernels", **environment),
    ):
        in_child(["-m", "cavebake", "init", example := Path(own, "example")], scratch)
        times = []
        for _ in range(2):
            shutil.rmtree(example / "build", ignore_errors=True)
            times.append(in_child(["-m", "cavebake", "build", "bake"], example)[0])
    return times[0], times[1]


def compiling(scratch: Path) -> None:
    """A first bake less a second one, in turns with the checkout that CAVEBAKE_BASELINE names."""
    sides = checkouts()
    turns = [[_first_and_later(scratch, **each) for each in sides.values()] for _ in range(3)]
    for name, (first, later) in zip(sides, np.min(turns, axis=0), strict=True):
        print(f"{name}: {later:.1f} s, and {first - later:.1f} s more the first time")


def main(*names: str) -> None:
    for part in (idle, scenes, final, compiling):
        if part.__name__ in names or not names:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
