"""Whatever happened before, a build ends with the bytes of a clean one."""

import os
import random
import shutil

import pytest

from support.project import Project, flip_bit, sky_directions, write_exr

ROUNDS = int(os.environ.get("CAVEBAKE_ROUNDS", "12"))
SEED = int(os.environ.get("CAVEBAKE_SEED", "1"))

SWAPS = [
    ("uniform = 1", "uniform = 2"),
    ("fov = 60", "fov = 70"),
    ("bands = 2", "bands = 3"),
    ("look = [0, 0, 1]", "look = [1, 0, 1]"),
    ("[light.a]", "[light.c]"),
    ("[scene.s]", "[scene.t]"),
    ("projector.q", "projector.z"),
]

# Dies just before the n-th change that it would make to the disk.
KILLER = """
    import os, signal, sys
    left = {}
    def hook(event, details):
        global left
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in ("os.rename", "os.remove")) and "build" in str(details[0]):
            if (left := left - 1) == 0:
                os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)
"""


def edit(project, chance):
    pair = chance.choice(SWAPS)
    project.edit(*(pair if pair[0] in project.file.read_text() else pair[::-1]))


def edit_a_source(project, chance):
    write_exr(project.assets / "sky.exr", chance.choice([1, 2]) + sky_directions(8))


def some_file(project, chance):
    paths = [*map(project.build.joinpath, project.files())]
    return chance.choice(sorted(path for path in paths if path.exists() and path.stat().st_size))


def flip(project, chance):
    flip_bit(some_file(project, chance), chance.random())


def cut_off(project, chance):
    path = some_file(project, chance)
    os.truncate(path, chance.randrange(path.stat().st_size))


def delete(project, chance):
    some_file(project, chance).unlink()


def swap_in_another(project, chance):
    shutil.copy(*chance.sample(sorted(project.build.rglob("*.h5")), 2))


def kill(project, chance):
    before = project.file.read_text()
    for _ in range(3):
        edit(project, chance)
    with project.started("build", "bake", prelude=KILLER.format(chance.randint(4, 22))) as build:
        build.communicate()
    if chance.random() < 0.5:
        project.write(before)
    return build.returncode


@pytest.mark.parametrize("rounds", [2, pytest.param(ROUNDS, marks=pytest.mark.slow)])
def test_random_histories(built, tmp_path, rounds):
    chance = random.Random(SEED)
    clean = {}  # by the sources, the files of a clean build
    killed = 0
    for number in range(rounds):
        events = chance.choices([edit, edit_a_source, flip, cut_off, delete, swap_in_another], k=2)
        events += [kill] * (number % 2)
        killed += sum(event(built, chance) == -9 for event in events)
        built.bake()
        sources = built.file.read_text(), (built.assets / "sky.exr").read_bytes()
        if sources not in clean:
            shutil.copytree(built.assets, tmp_path / str(number) / "assets")
            (fresh := Project(tmp_path / str(number))).bake()
            clean[sources] = fresh.files()
        now = built.files()
        assert now.keys() == clean[sources].keys(), (number, events)
        assert [name for name in now if now[name] != clean[sources][name]] == [], (number, events)
        built.run("verify")
    assert killed >= rounds // 4
