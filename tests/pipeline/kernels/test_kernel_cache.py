import importlib
import os
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from numba.core import event

from cavebake.pipeline.kernels import cache

SOURCES = {
    "top": """
import numbers_ as tuned
from cavebake.pipeline.kernels.jit import compiled
from middle import helper

@compiled
def kernel(pair):
    return helper(pair.a) + tuned.OFFSET
""",
    "middle": """
from cavebake.pipeline.kernels.jit import inlined
from numbers_ import TABLE, Step, deepest

@inlined
def helper(x):
    return deepest(x) + deepest(0) + TABLE[1] + Step.SMALL.value
""",
    "numbers_": """
from enum import IntEnum
import numpy as np
from cavebake.pipeline.kernels.jit import compiled

OFFSET, FACTOR, TABLE, UNUSED = 1000, 3, np.array([0, 100]), 7

class Step(IntEnum):
    SMALL = 0

@compiled
def deepest(x):
    return x * FACTOR  # why
""",
}


# Not in the sources, which are imported again: numba takes one name and fields for one class.
Pair = namedtuple("Pair", "a b")
Swapped = namedtuple("Pair", "b a")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the sources afresh, after an edit. Gives the result and all that was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(old="", new="", pair=Pair):
        for name, source in SOURCES.items():
            path = tmp_path / f"{name}.py"
            if not path.exists() or path.read_text() != source.replace(old, new):
                path.write_text(source.replace(old, new))
        importlib.invalidate_caches()
        try:
            top = importlib.import_module("top")
            with event.install_recorder("numba:compile") as recorder:
                result = top.kernel(pair(a=1, b=2))
        finally:
            for name in SOURCES:
                sys.modules.pop(name, None)
        started = [each.data["dispatcher"].py_func for _, each in recorder.buffer if each.is_start]
        return result, [each.__name__ for each in started if each.__module__ in SOURCES]

    return run


EVERYTHING = ["kernel", "helper", "deepest"]  # each once, though a constant is passed to the last


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x * FACTOR", "x + FACTOR", (1107, EVERYTHING)),
        ("1000, 3", "1000, 5", (1105, EVERYTHING)),
        ("1000, 3", "2000, 3", (2103, EVERYTHING)),
        ("[0, 100]", "[0, 200]", (1203, EVERYTHING)),
        ("SMALL = 0", "SMALL = 10", (1113, EVERYTHING)),
        ("# why", "# how", (1103, [])),
        ("), 7", "), 8", (1103, [])),
    ],
)
def test_an_edit_in_another_file_is_compiled_if_it_matters(run, old, new, expected):
    assert run() == (1103, EVERYTHING)
    assert run(old, new) == expected


def test_a_new_order_of_an_arguments_fields_is_compiled(run, monkeypatch):
    run()
    monkeypatch.setitem(globals(), "Pair", Swapped)
    assert run(pair=Swapped) == (1103, EVERYTHING)


def cut_short(content):
    return content[:30]


def with_a_hole(content):
    return content[:600] + bytes(200) + content[800:]


@pytest.mark.parametrize(
    ("kind", "damage"),
    [("nbi", cut_short), ("nbc", cut_short), ("nbc", with_a_hole), ("checksum", with_a_hole)],
)
def test_a_damaged_cache_is_compiled_again(run, tmp_path, kind, damage):
    run()
    (path,) = tmp_path.rglob(f"*.{kind}")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(1103, EVERYTHING), (1103, [])]


def test_the_entries_that_were_used_last_are_kept(run, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_ENTRIES", 2)
    run()
    for factor in (4, 5):
        run("1000, 3", f"1000, {factor}")
        assert run() == (1103, [])
    assert len([*tmp_path.rglob("*.nbc")]) == 2
    assert run("1000, 3", "1000, 5") == (1105, [])


KERNEL = """
from numba.core import event
from cavebake.pipeline.kernels.jit import compiled

@compiled
def double(x):
    return 2 * x

with event.install_recorder("numba:compile") as recorder:
    print(double(21), "compiled" if recorder.buffer else "loaded")
"""


def start_kernel(folder: Path, home: Path, prelude=""):
    """A file named __pycache__ stands for a read-only install: permissions do not bind root."""
    environment = os.environ | {"XDG_CACHE_HOME": str(home), "HOME": str(home)}
    environment.pop("NUMBA_CACHE_DIR", None)
    if not (folder / "kernel.py").exists():
        (folder / "kernel.py").write_text(prelude + KERNEL)
        (folder / "__pycache__").touch()
    command = [sys.executable, folder / "kernel.py"]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)


def test_two_processes_of_a_read_only_install_compile_once_into_the_users_folder(tmp_path):
    processes = [start_kernel(tmp_path, tmp_path / "home") for _ in range(2)]
    said = sorted(process.communicate() for process in processes)
    assert said == [("42 compiled\n", ""), ("42 loaded\n", "")]


FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"


@pytest.mark.parametrize(("home", "prelude"), [("kernel.py/home", ""), ("home", FULL_DISK)])
def test_with_nowhere_to_cache_it_still_runs(tmp_path, home, prelude):
    output, errors = start_kernel(tmp_path, tmp_path / home, prelude).communicate()
    assert output == "42 compiled\n"
    assert errors.count("NUMBA_CACHE_DIR") == 1
