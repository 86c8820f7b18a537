import re
import shutil
import signal

import h5py
import pytest

from cavebake.pipeline.light import bake as light_bake
from cavebake.pipeline.transfer.solve.journal import Journal
from support.project import flip_bit, read_until, sky_directions, wait_until, write_exr

STUCK = """
    import ctypes, signal
    from cavebake.pipeline.engine.step import Step
    signal.signal(signal.SIGINT, signal.default_int_handler)
    def run(step, remote):
        print("stuck", flush=True)
        {}
    Step.run = run
"""
# A call that no signal ends, as a long one into Embree.
IN_A_LIBRARY = "import hashlib; hashlib.pbkdf2_hmac('sha256', b'a', b'b', 2**31 - 1)"
IN_PYTHON = "import time; time.sleep(600)"


@pytest.mark.parametrize("how", [IN_A_LIBRARY, IN_PYTHON])
def test_ctrl_c_ends_any_step_and_frees_a_waiting_build(original, built, how):
    (built.build / "lights" / "b.h5").unlink()
    with built.started("build", "bake", prelude=STUCK.format(how)) as first:
        read_until(first, "stuck")
        with built.started("build", "bake") as second:
            read_until(second, "Waiting for another build")
            assert not (built.build / "lights" / "b.h5").exists()
            first.send_signal(signal.SIGINT)
            said = first.communicate(timeout=60)[0]
            assert (first.returncode, said[:11]) == (130, "Interrupted")
            assert second.wait(60) == 0
    assert built.files() == original.files()


@pytest.mark.parametrize(("damage_at", "resumed"), [(None, 9), (0.999, 8)])
def test_a_bake_resumes_from_its_sound_chunks(original, built, monkeypatch, damage_at, resumed):
    (built.build / "scenes" / "s" / "transfer.h5").unlink()
    shutil.rmtree(built.build / ".cache")
    append = Journal.append
    appended = []

    def interrupting(journal, arrays):
        append(journal, arrays)
        appended.append(1)
        if len(appended) == 9:
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "append", interrupting)
    assert "Interrupted" in built.refuses("build", "bake")
    if damage_at:
        flip_bit(next(built.build.glob(".cache/visibility-*")), damage_at)
    done, total = map(int, re.search(r"resuming: (\d+) of (\d+)", built.bake().out).groups())
    assert (done, len(appended) - 9) == (resumed, total - resumed)
    assert built.files() == original.files()


def test_a_disk_that_takes_no_more_loses_nothing(original, built):
    built.edit("fov = 60", "fov = 70")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))"
    with built.started("build", "bake", prelude=limit) as build:
        said = build.communicate()[0]
    assert build.returncode == 1
    assert "p.h5: File too large" in said
    assert "Traceback" not in said
    assert built.files() == original.files()


def test_a_source_edited_and_put_back_during_its_task(original, built, monkeypatch):
    path = built.assets / "sky.exr"
    bake = light_bake.bake_light
    calls = []
    (built.build / "lights" / "a.h5").unlink()

    def overtaken(keys):
        calls.append(content := path.read_bytes())
        if len(calls) > 1:
            return bake(keys)
        write_exr(path, 5 + sky_directions(8))
        light = bake(keys)
        path.write_bytes(content)
        return light

    monkeypatch.setattr(light_bake, "bake_light", overtaken)
    assert "sky.exr changed during the build" in built.bake().err
    assert built.files() == original.files()


def test_a_reader_keeps_its_file_while_a_build_replaces_it(built):
    with h5py.File(built.build / "lights" / "b.h5") as held:
        built.edit("uniform = 1", "uniform = 2").bake()
        assert held["sky"][0, 0, 0] == 1
    assert built.dataset("lights/b.h5", "sky")[0, 0, 0] == 2


def test_a_deleted_scene_goes_and_a_users_files_stay(built, tmp_path):
    scenes = built.build / "scenes"
    shutil.copytree(scenes / "s", scenes / "s-before")
    shutil.copy(scenes / "s" / "mesh.h5", scenes / "s" / "backup.h5")
    (scenes / "s" / "notes.txt").write_text("mine")
    (scenes / "linked").symlink_to(shutil.copytree(scenes / "s", tmp_path / "elsewhere"))
    flip_bit(scenes / "s" / "transfer.h5", 0.9999)
    before = built.files()
    text = built.file.read_text()
    built.write(text[text.index("[light.a]") :])
    assert "no longer makes it" in built.refuses("verify")
    built.bake()
    assert before.keys() - built.files().keys() == {
        f"scenes/s/{name}.h5" for name in ("mesh", "images", "transfer")
    }
    assert len(list((tmp_path / "elsewhere").iterdir())) == 5


def test_a_mistake_in_the_project_clears_nothing_away(original, built):
    built.edit("[scene.s]", '[scene.t]\nwindows = ["no such part"]').refuses("build", "bake")
    assert built.files() == original.files()


def test_watch_follows_saves_and_outlives_a_mistake(built):
    with built.started("build", "light", "--watch") as build:
        read_until(build, "Watching")
        built.edit("uniform = 1", "uniform = ")
        read_until(build, "Error")
        built.edit("uniform = ", "uniform = 3")
        wait_until(lambda: built.dataset("lights/b.h5", "sky").max() == 3)
        write_exr(built.assets / "sky.exr", 7 + 0 * sky_directions(8))
        wait_until(lambda: built.dataset("lights/a.h5", "sky").min() == 7)
