"""A first build's kernels, compiled by other processes."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from cavebake.pipeline.engine.compiling import listed_kernels
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.kernels.signatures import described, type_from
from support.meshes import box, write_obj


@by_reference
class Inner(NamedTuple):
    values: np.ndarray
    pair: tuple[int, float]


@by_reference
class Outer(NamedTuple):
    inner: Inner
    records: np.ndarray
    flag: bool


@compiled
def _total(outer):
    outer.records[1].b = 5
    return outer.inner.values[2] + outer.inner.pair[1] + outer.records[0].a + outer.flag


def test_a_tuple_by_reference_is_read_and_its_arrays_are_written():
    records = np.array([(10, 0), (0, 0)], np.dtype([("a", "i1"), ("b", "f8")], align=True))
    for kind in (np.float32, np.int64):
        outer = Outer(Inner(np.arange(3, dtype=kind), (0, 0.5)), records, True)
        before = sys.getrefcount(records)
        assert _total(outer) == 13.5 and records[1]["b"] == 5
        assert sys.getrefcount(records) == before


@pytest.mark.parametrize(
    "value", [None, (1, 2.0), np.frombuffer(b"ab", "u1"), np.ones((3, 3))[::2]]
)
def test_a_type_comes_back_from_its_description(value):
    named = {}
    assert type_from(described(numba.typeof(value), named), named) == numba.typeof(value)


def test_the_listed_kernels_are_those_that_a_bake_calls(built):
    built.edit("bands = 2", "bands = 3").edit("fov = 60", "fov = 61").bake()
    listed = [*listed_kernels(["warp", "rig", "transfer"])]
    called = [(kernel, types) for kernel, types in listed if kernel.signatures]
    assert len(called) > 20
    stale = [kernel.__name__ for kernel, types in called if types not in kernel.signatures]
    assert not stale, "Run python -m benchmarks.list_kernels"


FIRST_BUILD = """
import glob, os, time
from numba.core import event
from cavebake.cli import main
class Waiting(event.Listener):  # the others yield, so on a busy machine they would get no turn
    def on_start(self, _):
        kept, deadline = os.environ["NUMBA_CACHE_DIR"] + "/**/*.nbc", time.monotonic() + 120
        while not glob.glob(kept, recursive=True) and time.monotonic() < deadline:
            time.sleep(0.1)
    def on_end(self, _): pass
event.register("numba:compile", Waiting())
with event.install_recorder("numba:compile") as recorder:
    main(["build", "mesh", "--jobs=2"], standalone_mode=False)
print(*{type(e.data["dispatcher"]).__name__ + ":" + e.data["dispatcher"].__name__ for _, e in recorder.buffer})
"""


def test_other_processes_share_a_first_builds_compiling(project, tmp_path):
    write_obj(project.assets / "m.obj", a=box())
    project.write('[scene.s]\nmesh = "m.obj"')
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    command = [sys.executable, "-c", FIRST_BUILD]
    said = subprocess.check_output(command, cwd=project.root, env=environment, text=True)
    own = {word[7:] for word in said.split() if word.startswith("Kernel:")}
    kept = {path.name.split(".")[1].split("-")[0] for path in tmp_path.rglob("*.nbc")}
    assert own and own < kept
