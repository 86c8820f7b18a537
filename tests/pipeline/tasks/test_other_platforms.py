"""Conditions of Windows, macOS and network shares, imposed on Linux."""

import os
import shutil
import subprocess
import sys

import pytest

from support.system import REPOSITORY, program

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <stdio.h>
#include <unistd.h>

static int is_shared(int file) {
    char link[64], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    errno = ENOLCK;
    return readlink(link, path, sizeof path - 1) > 0 && strstr(path, getenv("SHARE"));
}
int flock(int file, int how) {
    return is_shared(file) ? -1 : ((int (*)(int, int))dlsym(RTLD_NEXT, "flock"))(file, how);
}
int lockless_fcntl(int file, int how, void *more) {
    if ((how == F_SETLK || how == F_SETLKW || how == F_GETLK) && is_shared(file)) return -1;
    return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, "fcntl64"))(file, how, more);
}
__asm__(".globl fcntl, fcntl64\\n.set fcntl, lockless_fcntl\\n.set fcntl64, lockless_fcntl");
"""


def python(project, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=project.root,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_doit_on_processes_that_are_spawned(original, built):
    shutil.copy(REPOSITORY / "dodo.py", built.root)
    shutil.rmtree(built.build / "lights"), shutil.rmtree(built.build / "rigs")
    spawning = "import multiprocessing as m; m.set_start_method('spawn'); from doit.__main__ import main; main()"
    assert ".  rig:r" in python(built, "-c", spawning, "-n", "2", "bake")
    assert built.files() == original.files()
    python(built, "-m", "doit", "forget", "light:b")
    assert built.bake().ran == {"light:b"}


@pytest.mark.skipif(sys.platform != "linux", reason="it preloads a library")
@pytest.mark.slow
def test_a_share_without_file_locks(original, built, tmp_path):
    compiler = [program("cc", "gcc"), "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "no.so"]
    subprocess.run(compiler, input=NO_LOCKS, text=True, check=True)
    share = {"LD_PRELOAD": str(tmp_path / "no.so"), "SHARE": str(built.root)}
    with pytest.raises(AssertionError, match="No locks available"):
        python(built, "-c", "import h5py; h5py.File('build/contents.h5')", **share)
    shutil.rmtree(built.build / "rigs")
    said = python(built, "-m", "cavebake", "build", "bake", **share)
    assert "has no file locks" in said and said.count(".  ") == 1
    python(built, "-c", "import cavebake; cavebake.read_artifact('build/rigs/r/p.h5')", **share)
    assert built.files() == original.files()
