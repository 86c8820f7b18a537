"""An edit redoes only its own stages, and ends in the bytes of a clean build."""

import errno
import os
import shutil

import numpy as np
import pytest

from cavebake.artifacts import store
from cavebake.artifacts.formats import Transfer
from cavebake.pipeline.engine import stages
from cavebake.pipeline.tasks import sources
from cavebake.pipeline.transfer.solve import trace
from cavebake.shading.lamps import from_rgbe
from support.meshes import box, floor, write_obj
from support.project import Project, flip_bit

SCENE = """
[scene.s]
mesh = "m.obj"
quality = "draft"
eye = [0, 0.5, 1]
material.near.base_colour = [0.6, 0.2, 0.1]
emission.far = 3
lamp.a = { position = [0.3, 0.6, 0.2], intensity = 2 }
lamp.b = { position = [-0.4, 0.3, 0.1], intensity = [1, 0, 3] }
"""
# What is replaced, by what, and the stages that this adds to the cache.
EDITS = {
    "a colour": ("0.6, 0.2, 0.1", "0.1, 0.2, 0.6", "glass glow lamp lamp lamp sky"),
    "a finish for another part": (
        "emission.far",
        'material.left.preset = "chrome"\nemission.far',
        "glass glow lamp lamp lamp sky",
    ),
    "a lamp's place": ("0.3, 0.6, 0.2", "0.2, 0.6, 0.2", "lamp shadows"),
    "a lamp's strength and colour": ("[1, 0, 3]", "[5, 2, 0]", ""),
    "a glow": ("far = 3", "far = [3, 2, 1]", "glow lamp shadows"),
}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("first")).write(SCENE)
    places = {"near": (0, 0.1, 0.3), "left": (-0.4, 0.1, 0), "far": (0, 0.1, -0.5)}
    parts = {name: box((0.2, 0.2, 0.2), place) for name, place in places.items()}
    write_obj(project.assets / "m.obj", ground=floor(), **parts)
    project.bake()
    return project


@pytest.fixture
def copy(first, tmp_path):
    return Project(shutil.copytree(first.root, tmp_path / "copy"))


def entries(project):
    return {*(project.build / ".cache").iterdir()}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_reads_no_model_and_traces_no_ray(copy, edit, monkeypatch):
    old, new, redone = EDITS[edit]
    before, was = entries(copy), copy.files()
    with monkeypatch.context() as patch:
        patch.setattr(sources, "read_assembly", None)
        patch.setattr(trace, "trace_points", None)
        assert "kept: the layout" in copy.write(SCENE.replace(old, new)).bake().out
    assert sorted(path.name.split("-")[0] for path in entries(copy) - before) == redone.split()
    edited = copy.files()
    shutil.rmtree(copy.build)
    assert "kept" not in copy.bake().out
    assert edited == copy.files() != was


def test_a_lamps_light_goes_with_its_strength(first, copy):
    copy.write(SCENE.replace("intensity = 2", "intensity = [6, 1, 0]")).bake()
    before, after = (
        from_rgbe(project.dataset("scenes/s/transfer.h5", "lamp_terms")[:, 0]).sum(axis=(0, 1))
        for project in (first, copy)
    )
    np.testing.assert_allclose(after / before, [3, 0.5, 0], rtol=2e-3)


def test_what_is_made_see_through_is_traced_again(copy):
    assert "kept" not in copy.write(f"{SCENE}material.left.opacity = 0.5").bake().out


def test_a_name_that_the_mesh_lacks_is_still_refused(copy):
    copy.write(SCENE.replace("material.near", "material.naer"))
    for command in (("build", "bake"), ("reference", "-o", "true.exr")):
        assert "Did you mean 'near'?" in copy.refuses(*command)


def test_a_damaged_or_misnamed_entry_is_made_again(first, copy):
    one, other, _ = sorted(copy.build.glob(".cache/lamp-*"))
    for path in entries(copy) - {one, other}:
        flip_bit(path, 0.5)
    other.write_bytes(one.read_bytes())
    (copy.build / "scenes" / "s" / "transfer.h5").unlink()
    copy.bake()
    assert copy.files() == first.files()


def test_a_watching_build_needs_no_file_for_what_it_has_in_memory(copy, monkeypatch):
    monkeypatch.setattr(stages, "_warm", {})
    colour, strength = (EDITS[name][:2] for name in ("a colour", "a lamp's strength and colour"))
    copy.write(SCENE.replace("near.base", "left.base")).bake()
    copy.write(SCENE.replace(*strength)).bake()
    shutil.rmtree(copy.build / ".cache")
    with monkeypatch.context() as patch:
        patch.setattr(trace, "trace_points", None)
        copy.write(SCENE.replace(*colour)).bake()
    warm = copy.files()
    monkeypatch.setattr(stages, "_warm", None)
    shutil.rmtree(copy.build)
    copy.bake()
    assert copy.files() == warm


def test_the_cache_keeps_what_was_used_last_within_its_limit(tmp_path):
    for age, name in enumerate("abcd"):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (0, 1000 - age))
    stages.StageCache(tmp_path, "transfer").path("d")
    stages.evict(tmp_path, 250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "d"]


def test_the_limit_comes_from_the_environment(copy, monkeypatch):
    copy.write(SCENE.replace("intensity = 2", "intensity = 3"))
    monkeypatch.setenv("CAVEBAKE_CACHE_GB", "2 GB")
    assert "a number of gigabytes" in copy.refuses("build", "bake")
    monkeypatch.setenv("CAVEBAKE_CACHE_GB", "0")
    copy.bake()
    assert not entries(copy)


def test_a_finish_for_one_of_two_joined_parts_of_one_material_keeps_the_layout(project):
    """Their flat region ends where they meet, whatever their finishes."""
    lines = [f"v {x} 0 {z}" for x in (-1, 0.1, 1) for z in (-1, 1)]
    lines += ["o left", "f 1 2 4 3", "o right", "f 3 4 6 5"]
    (project.assets / "m.obj").write_text("\n".join(lines))
    scene = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\neye = [0, 1, 0]\n'
    project.write(scene).bake()
    outcome = project.write(f"{scene}material.right.base_colour = 0.2").bake()
    assert outcome.ran == {"transfer:s"} and "kept: the layout" in outcome.out
    transfer = store.read(project.build / "scenes" / "s" / "transfer.h5", Transfer)
    is_dark = np.array([each.colour == [0.2] * 3 for each in transfer.materials])
    middles = transfer.positions[transfer.faces].mean(axis=1)
    np.testing.assert_array_equal(is_dark[transfer.face_materials()], middles[:, 0] > 0.1)


def test_on_a_full_disk_the_cache_makes_room(copy, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(stages, "write_whole", full)
    copy.write(SCENE.replace(*EDITS["a lamp's place"][:2])).bake()
    assert not entries(copy)
