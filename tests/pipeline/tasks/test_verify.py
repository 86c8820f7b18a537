import json
import shutil

import pytest

from support.project import cavebake, flip_bit


@pytest.mark.parametrize("options", [(), ("--build", "build")])
def test_each_fault_is_named(original, built, options):
    built.run("verify", *options)
    built.edit("uniform = 1", "uniform = 2").bake()
    shutil.copy(original.build / "lights" / "b.h5", built.build / "lights")
    flip_bit(built.build / "rigs" / "r" / "q.h5", 0.001)
    (built.build / "scenes" / "s" / "mesh.h5").unlink()
    before, outcome = built.files(), cavebake(built.root, "verify", "--json", *options)
    assert {(fault["path"], fault["state"]) for fault in json.loads(outcome.out)["faults"]} == {
        ("build/lights/b.h5", "stale"),
        ("build/rigs/r/q.h5", "damaged"),
        ("build/scenes/s/mesh.h5", "missing"),
    }
    assert outcome.status == 1
    assert "build/rigs/r/q.h5 is damaged" in outcome.err
    assert built.files() == before


def test_the_manifest_is_checked_too(built):
    flip_bit(built.build / "manifest.json", 0.5)
    assert "manifest.json is damaged" in built.refuses("verify")
    assert built.bake().ran == set()
    built.run("verify")


def test_the_runtime_refuses_damage_and_a_mixed_set(original, built, gl):
    options = "render", "--rig", "r", "-o", "out"
    built.edit("fov = 60", "fov = 70").bake()
    built.run(*options)
    shutil.copy(original.build / "rigs" / "r" / "q.h5", built.build / "rigs" / "r")
    assert "q.h5 is from another build" in built.refuses(*options)
    flip_bit(built.build / "lights" / "a.h5", 0.01)
    assert "a.h5 is damaged" in built.refuses(*options)
    (built.build / "manifest.json").unlink()
    assert "copy the whole folder" in built.refuses(*options)
