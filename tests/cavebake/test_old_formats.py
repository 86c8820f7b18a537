"""A stored build of each format version must open for ever."""

import zipfile
from dataclasses import asdict, dataclass, field
from typing import ClassVar

import h5py
import numpy as np
import pytest

from cavebake import read_artifact
from cavebake.artifacts import manifest, store
from cavebake.artifacts.formats import KINDS, Mesh
from cavebake.artifacts.seal import Seal
from cavebake.maths.geometry import Array
from cavebake.shading.material import Material
from support.fixtures import FORMATS
from support.project import Project, read_exr

KEPT = sorted(FORMATS.glob("*.zip"))


def unpacked(path, folder):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    return Project(folder)


def test_every_version_of_every_kind_is_kept_and_opens(tmp_path):
    seen = set()
    for kept in KEPT:
        for path in unpacked(kept, tmp_path / kept.stem).build.rglob("*.h5"):
            with h5py.File(path) as file:
                seen.add((read_artifact(path)["kind"], file.attrs["format_version"]))
    assert seen == {(name, n + 1) for name, kind in KINDS.items() for n in range(kind.VERSION)}


@pytest.mark.parametrize("kept", KEPT, ids=lambda path: path.stem)
def test_it_shows_what_it_showed(kept, tmp_path, gl):
    project = unpacked(kept, tmp_path)
    then = read_exr(project.root / "view.exr")
    project.run("verify", "--build", "build")
    assert abs(project.view("--light", "a", size="32x24") - then).mean() < 0.01 * then.mean()
    assert all(drive.any() for drive in project.drives("--rig", "r", "--scene", "s").values())


def test_a_field_with_a_default_can_be_added_anywhere(tmp_path):
    @dataclass(frozen=True)
    class GlossyMaterial(Material):
        anisotropy: float = 1.0
        sheen: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])

    @dataclass(frozen=True)
    class GlossyMesh(Mesh):
        materials: list[GlossyMaterial]
        tangents: Array = field(default_factory=lambda: np.empty((0, 4)))
        lamps: list[GlossyMaterial] = field(default_factory=list)

    path = unpacked(KEPT[0], tmp_path).build / "scenes" / "s" / "mesh.h5"
    then, now = store.read(path, Mesh), store.read(path, GlossyMesh)
    assert [asdict(m) for m in now.materials] == [
        asdict(m) | {"anisotropy": 1, "sheen": [0, 0, 0]} for m in then.materials
    ]
    assert (now.tangents.shape, now.lamps) == ((0, 4), [])
    np.testing.assert_array_equal(now.positions, then.positions)


def test_upgrades_run_in_order_from_the_stored_version(tmp_path):
    @dataclass(frozen=True)
    class Third(store.Artifact):
        KIND, VERSION = "light", 3
        UPGRADES: ClassVar = {
            1: lambda old: old | {"map": old["sky"]},
            2: lambda old: old | {"map": old["map"][...] / 1000},
        }
        map: Array

    path = unpacked(KEPT[0], tmp_path).build / "lights" / "a.h5"
    expected = read_artifact(path)["sky"] / 1000
    assert expected.any()
    with store.opened(path, Third) as streamed:
        np.testing.assert_array_equal(streamed.map, expected)
    content = store.encode(store.read(path, Third), "abc")
    path.write_bytes(bytes(content) + Seal(path.name, "abc", {}).line_after(content))
    np.testing.assert_array_equal(store.read(path, Third).map, expected)


def test_a_new_version_needs_its_upgrade():
    with pytest.raises(TypeError, match=f"no upgrade from version {Mesh.VERSION}"):

        class Next(Mesh):
            VERSION = Mesh.VERSION + 1


def test_the_manifest_can_grow_too(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class LongerEntry(manifest.Entry):
        seconds: float = 0.0

    path = unpacked(KEPT[0], tmp_path).build / "manifest.json"
    then = manifest.read(path)
    with monkeypatch.context() as later:
        later.setattr(manifest, "Entry", LongerEntry)
        now = manifest.read(path)
        assert now == {place: LongerEntry(**asdict(entry)) for place, entry in then.items()}
        manifest.write(path, now)
    assert manifest.read(path) == then
