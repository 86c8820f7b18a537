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
    before = built.files()
    outcome = cavebake(built.root, "verify", "--json", *options)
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
    options = "render", "--build", "build", "--rig", "r", "-o", "out"
    built.edit("fov = 60", "fov = 70").bake()
    built.run(*options)
    shutil.copy(original.build / "rigs" / "r" / "q.h5", built.build / "rigs" / "r")
    assert "q.h5 is from another build" in built.refuses(*options)
    flip_bit(built.build / "lights" / "a.h5", 0.01)
    assert "a.h5 is damaged" in built.refuses(*options)
    (built.build / "manifest.json").unlink()
    assert "copy the whole folder" in built.refuses(*options)


@pytest.mark.parametrize(
    ("old", "new", "target", "stale"),
    [
        ("bands = 2", "bands = 2\nscale = 2", "mesh", {"scenes/s/transfer.h5"}),
        ("fov = 60", "fov = 70", "warp", {"rigs/r/p.h5", "rigs/r/q.h5", "sites/r.h5"}),
    ],
)
def test_a_copy_with_an_artifact_made_from_another_than_its_neighbour(
    built, old, new, target, stale
):
    built.edit(old, new).run("build", target)
    shutil.rmtree(built.assets)
    outcome = cavebake(built.root, "verify", "--build", "build", "--json")
    assert {fault["path"] for fault in json.loads(outcome.out)["faults"]} == {
        f"build/{p}" for p in stale
    }
    assert (outcome.status, f"made from another {target}:" in outcome.err) == (1, True)


def test_staleness_passes_on_to_an_export(built):
    built.edit("viewer =", 'export = "png"\nviewer =').run("build", "export")
    built.edit("fov = 60", "fov = 70").run("build", "warp")
    assert "p-alpha.png is stale: it was made from rig:r" in built.refuses(
        "verify", "--build", "build"
    )


def test_a_copy_that_lacks_a_bake_says_so(built):
    built.edit("[light.b]", "[light.c]").run("build", "mesh")
    assert "The copy lacks 'light:c'" in built.run("verify", "--build", "build").err
