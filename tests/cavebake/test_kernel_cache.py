"""A file named __pycache__ stands for a read-only install: permissions do not bind root."""

import os
import subprocess
import sys

KERNEL = """
from cavebake.rays.jit import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def run_kernel(folder, cache):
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
