import os
import shutil
import subprocess
import sys

import pytest

KERNEL = """
from cavebake.pipeline.kernels.jit import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def run_kernel(folder, cache):
    """A file named __pycache__ stands for a read-only install: permissions do not bind root."""
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    if not (folder / "kernel.py").exists():
        (folder / "kernel.py").write_text(KERNEL)
        (folder / "__pycache__").touch()
    command = [sys.executable, folder / "kernel.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_a_read_only_install_caches_in_the_users_folder(tmp_path):
    outputs = [run_kernel(tmp_path, tmp_path / "home").stdout for _ in range(2)]
    assert outputs == ["42 0\n", "42 1\n"]


def test_with_nowhere_to_cache_it_still_runs(tmp_path):
    done = run_kernel(tmp_path, tmp_path / "kernel.py" / "home")
    assert done.stdout == "42 0\n"
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


SOURCES = {
    "top": """
import numbers_ as tuned
from cavebake.pipeline.kernels.jit import compiled
from middle import Pair, helper

@compiled
def kernel(pair):
    return helper(pair.a) + tuned.OFFSET

print(kernel(Pair(a=1, b=2)), sum(kernel.stats.cache_hits.values()))
""",
    "middle": """
from typing import NamedTuple
from cavebake.pipeline.kernels.jit import inlined
from numbers_ import TABLE, deepest

class Pair(NamedTuple):
    a: int; b: int

@inlined
def helper(x):
    return deepest(x) + TABLE[1]
""",
    "numbers_": """
import numpy as np
from cavebake.pipeline.kernels.jit import compiled

OFFSET, FACTOR, TABLE = 1000, 3, np.array([0, 100])

@compiled
def deepest(x):
    return x * FACTOR  # why
""",
}


def run_sources(folder, old="", new=""):
    for name, text in SOURCES.items():
        (folder / f"{name}.py").write_text(text.replace(old, new))
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", folder / "top.py"]
    return subprocess.check_output(command, text=True, env=environment).strip()


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    assert run_sources(folder) == "1103 0"
    return folder


@pytest.mark.parametrize(
    ("old", "new", "printed"),
    [
        ("x * FACTOR", "x + FACTOR", "1104 0"),
        ("1000, 3", "1000, 5", "1105 0"),
        ("1000, 3", "2000, 3", "2103 0"),
        ("[0, 100]", "[0, 200]", "1203 0"),
        ("a: int; b: int", "b: int; a: int", "1103 0"),
        ("# why", "# how", "1103 1"),
    ],
)
def test_an_edit_in_another_file_is_never_missed(compiled_once, tmp_path, old, new, printed):
    folder = shutil.copytree(compiled_once, tmp_path / "copy")
    assert run_sources(folder, old, new) == printed


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again(compiled_once, tmp_path, kind):
    folder = shutil.copytree(compiled_once, tmp_path / "copy")
    for path in folder.rglob(f"*.{kind}"):
        os.truncate(path, 30)
    assert [run_sources(folder) for _ in range(2)] == ["1103 0", "1103 1"]
