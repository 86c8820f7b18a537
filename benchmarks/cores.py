"""python -m benchmarks.cores [SCENE]: what of a bake is serial, and what that means for many cores.

The bake runs on one thread, which times each piece that could have gone to another. The prediction
leaves out what `submit` overlaps, and that cores share their memory's bandwidth.
"""

import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path
from traceback import walk_stack
from typing import Any

from benchmarks.cases import write_project
from benchmarks.harness import run_cavebake
from cavebake import threads

_SECONDS_A_SAMPLE = 0.005
_LONGEST = 24  # serial stretches that are listed


class _Timeline:
    def __init__(self) -> None:
        self.calls: list[list[float]] = []  # the seconds of each piece of each parallel call
        self.serial = defaultdict[str, float](float)
        self._is_in_a_piece = False

    def in_order(self, work: Callable[[Any], Any], pieces: Iterable[Any]) -> Iterator[Any]:
        pieces = [*pieces]
        if self._is_in_a_piece or len(pieces) < 2:
            yield from map(work, pieces)
            return
        self.calls.append(times := [])
        for piece in pieces:
            started, self._is_in_a_piece = time.perf_counter(), True
            result = work(piece)
            self._is_in_a_piece = False
            times.append(time.perf_counter() - started)
            yield result

    def sample(self, thread: int) -> None:
        before = time.perf_counter()
        while True:
            time.sleep(_SECONDS_A_SAMPLE)
            now = time.perf_counter()
            if not self._is_in_a_piece:
                self.serial[_place_of(sys._current_frames()[thread])] += now - before
            before = now


def _place_of(frame: Any) -> str:
    """The innermost of the pipeline's files, unless it is importing or loading a kernel."""
    paths = [Path(each.f_code.co_filename) for each, _ in walk_stack(frame)]
    if any(path.match("kernels/cache.py") for path in paths):
        return "loading kernels"
    if any("importlib" in path.name for path in paths):
        return "imports"
    own = (path for path in paths if "pipeline" in path.parts and "kernels" not in path.parts)
    return next(("/".join(path.parts[-2:]) for path in own), "the rest")


def main(scene: str = "car") -> None:
    timeline = _Timeline()
    threads.in_order = timeline.in_order  # before the pipeline imports it
    with tempfile.TemporaryDirectory() as scratch:
        run_cavebake(write_project(Path(scratch, "compiling"), [scene], []), "build", "bake")
        folder = write_project(Path(scratch, "timed"), [scene], ["overcast", "sun"])
        threading.Thread(target=timeline.sample, args=[threading.get_ident()], daemon=True).start()
        started = time.perf_counter()
        from cavebake.cli import main as cavebake

        with chdir(folder), redirect_stdout(sys.stderr), suppress(SystemExit):
            cavebake(["build", "bake", "--jobs=1"], "cavebake")
        whole = time.perf_counter() - started
    serial = whole - sum(map(sum, timeline.calls))
    print(f"{whole:.1f} s on one core, of which {serial:.1f} s is serial")
    for cores in (2, 16, 64):
        shared = sum(max(max(times), sum(times) / cores) for times in timeline.calls)
        print(f"  {cores} cores: {serial + shared:.1f} s")
    for place, seconds in sorted(timeline.serial.items(), key=lambda item: -item[1])[:_LONGEST]:
        print(f"  {seconds:.2f} s  {place}")


if __name__ == "__main__":
    main(*sys.argv[1:])
