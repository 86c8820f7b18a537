"""python -m benchmarks.builds [idle] [cluster [final]]: an idle build, and Dask workers."""

import pickle
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

from cavebake import threads
from cavebake.pipeline.engine.cluster.client import connected
from cavebake.pipeline.engine.cluster.spread import Mapper, mapper
from cavebake.pipeline.tasks.running import run_build

from .cases import write_project
from .harness import in_child, seconds, side_by_side

_TRIVIAL = "def task_nothing():\n    return {'actions': [lambda: None], 'uptodate': [True]}\n"


def idle(scratch: Path) -> None:
    project = write_project(scratch / "bmw", ["bmw"], ["overcast", "sun"])
    (scratch / "dodo.py").write_text(_TRIVIAL)
    build = partial(in_child, ["-m", "cavebake", "build"], project)
    build()
    ours, doit = side_by_side(build, partial(in_child, ["-m", "doit"], scratch), turns=10)
    print(f"Nothing to do: {ours:.2f} s, {ours / doit:.1f} times doit's {doit:.3f} s")


class _Meter:
    """Wraps a mapper, to time it and weigh what it moves."""

    def __init__(self, inner: Mapper) -> None:
        self._inner, self.seconds, self.returned = inner, 0.0, 0
        self.shared: object = None

    def __call__(self, work: Any, shared: object, pieces: Sequence[Any]) -> Iterator[Any]:
        started, self.shared = time.perf_counter(), shared
        for result in self._inner(work, shared, pieces):
            self.returned += sum(array.nbytes for array in result)
            yield result
        self.seconds += time.perf_counter() - started


def _bake_on(address: str) -> tuple[float, _Meter]:
    shutil.rmtree("build", ignore_errors=True)
    with connected(address):
        mapper.set(meter := _Meter(mapper.get()))
        return seconds(lambda: run_build(["transfer"])), meter


def cluster(scratch: Path, quality: str) -> None:
    """The client keeps both cores for the rest of the bake, as on a machine of its own."""
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    threads.set_jobs(2)
    with (
        chdir(write_project(scratch / "car", ["car"], [], quality=quality)),
        LocalCluster(n_workers=1, memory_limit=0, **options) as one,
        LocalCluster(n_workers=2, memory_limit=0, **options) as two,
    ):
        turns = 3 if quality != "final" else 1  # the first also loads the kernels
        runs = [[_bake_on(c.scheduler_address) for c in (one, two)] for _ in range(turns)]
    (slow, alone), (fast, both) = (
        min(column, key=lambda r: r[0]) for column in zip(*runs, strict=True)
    )
    print(
        f"The car at {quality}: {slow:.1f} s on one worker, {fast:.1f} s on two: {slow / fast:.2f} times"
    )
    print(
        f"Its tracing: {alone.seconds:.1f} s and {both.seconds:.1f} s: {alone.seconds / both.seconds:.2f} times"
    )
    print(
        f"Sent once: {len(pickle.dumps(both.shared)) / 1e6:.0f} MB; returned: {both.returned / 1e6:.0f} MB"
    )


def main(*words: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if "idle" in words or not words:
            idle(Path(scratch))
        if "cluster" in words or not words:
            cluster(Path(scratch), "final" if "final" in words else "standard")


if __name__ == "__main__":
    main(*sys.argv[1:])
