"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

DATA = Path(os.environ.get("CAVEBAKE_TEST_DATA", Path(__file__).parents[2] / "shared"))


class ChildRun(NamedTuple):
    seconds: float
    peak_gigabytes: float
    output: str
    processor_seconds: float


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(*works: Callable[[], object], turns: int = 3) -> list[float]:
    """Each one's best time. They take turns, so that a busy spell hits them alike."""
    times = [[seconds(work) for work in works] for _ in range(turns)]
    return [min(column) for column in zip(*times, strict=True)]


def checkouts() -> dict[str, dict[str, str]]:
    """What a child needs in its environment: for this one, and for CAVEBAKE_BASELINE's."""
    found: dict[str, dict[str, str]] = {"This checkout": {}}
    if baseline := os.environ.get("CAVEBAKE_BASELINE"):
        found["The baseline"] = {"PYTHONPATH": str(Path(baseline).absolute())}
    return found


def in_child(arguments: Sequence[object], folder: Path | None = None) -> ChildRun:
    """Runs Python anew. A child's peak memory starts at its parent's."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    usual = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    with subprocess.Popen(
        command, cwd=folder, env=usual, stdout=subprocess.PIPE, text=True
    ) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed:\n{output}")
    elapsed, busy = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return ChildRun(elapsed, usage.ru_maxrss * 1024 / 1e9, output, busy)


def run_cavebake(folder: Path, *arguments: object) -> ChildRun:
    return in_child(["-m", "cavebake", *arguments], folder)
