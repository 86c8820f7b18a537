"""A stored build of each format version must open for ever."""

import zipfile
from dataclasses import asdict, dataclass, field
from typing import ClassVar

import h5py
import numpy as np
import pytest

from cavebake import read_artifact
from cavebake.artifacts import manifest, store
from cavebake.artifacts.formats import KINDS, Mesh, Transfer
from cavebake.artifacts.formats.upgrades import _median_split_tree
from cavebake.artifacts.seal import Seal, claimed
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


def resealed(path, change):
    """Edits a stored file as its own release could have written it."""
    sealed, _ = claimed(path)
    with h5py.File(path, "r+") as file:
        change(file)
    content = path.read_bytes()
    path.write_bytes(content + sealed.line_after(content))


def test_the_first_releases_glow_becomes_a_group_of_lamps(tmp_path, gl):
    project = unpacked(FORMATS / "1.zip", tmp_path)
    path = project.build / "scenes" / "s" / "transfer.h5"
    without = project.view("--light", "a")

    def add_glow(file):
        """As much light as each vector gets directly from a uniform sky of (3, 2, 1)."""
        file["bases"][..., -3:] = file["bases"][..., :1] * np.full(3, np.sqrt(4 * np.pi))
        file["glow"][-3:] = np.diag([3, 2, 1])
        file["materials/1"].attrs["emission"] = "[0.25, 0, 0]"

    resealed(path, add_glow)
    with h5py.File(path) as file:  # by that release's formula
        colours = file["bases"][..., file.attrs["bands"] ** 2 + 3 :].astype(float) @ file["glow"]
        light = np.einsum("tk,tkc->tc", file["weights"], colours[file["clusters"][...]]).clip(0)
    now = read_artifact(path)
    assert "glow" not in now and [group["name"] for group in now["lamps"]["groups"]] == ["glow"]
    assert [material["lamp_group"] for material in now["materials"]] == [-1, 0]
    terms = now["lamp_terms"].astype(float)
    found = (terms[..., :3] * 2 ** (terms[..., 3:] - 136)).sum(axis=(1, 2))
    assert (abs(found - light) <= light.max(axis=1, keepdims=True) / 256 + 1e-6).all()
    floor = (project.view("--light", "a") - without)[-1, 0]  # far from the box
    np.testing.assert_allclose(floor, 0.5 * np.array([3, 2, 1]), rtol=0.1)
    dark = project.view("--light", "a", "--lamp", "glow=0")
    np.testing.assert_allclose(dark[-1], without[-1], rtol=0.01)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 8, 100])
def test_the_bvh_of_an_upgrade_holds_each_triangle_within_its_boxes(count):
    lows = np.random.default_rng(count).random((count, 3), np.float32)
    triangles = lows[:, None] + np.eye(3, dtype=np.float32) / 10
    tags = np.column_stack([np.full(count, -1), np.arange(count), np.zeros(count, int)])
    faces = np.arange(3 * count).reshape(-1, 3)
    rows = _median_split_tree(triangles).texels(triangles.reshape(-1, 3), faces, tags)
    boxes, found, at = [], [], 0
    while at < len(rows):
        boxes = [box for box in boxes if rows[box, 3] > at]  # those that a miss would skip it from
        if rows[at, 3] >= 0:
            assert all(rows[at, 3] <= rows[box, 3] for box in boxes)
            boxes.append(at)
            at += 2
            continue
        found.append(rows[at + 1, 3])
        assert len(boxes) == max(count.bit_length() - 1, 1)
        for box in boxes:
            low, high = rows[box : box + 2, :3].view(np.float32)
            assert (low <= lows[found[-1]]).all() and (lows[found[-1]] + 0.1 <= high + 1e-6).all()
        at += 3
    assert sorted(found) == list(range(count)) and at == rows[0, 3] == len(rows)


def test_the_first_release_gets_a_bvh_of_its_own_faces(tmp_path):
    path = unpacked(FORMATS / "1.zip", tmp_path).build / "scenes/s/transfer.h5"
    now = read_artifact(path)
    rows, at, faces = store.read(path, Transfer).bvh_texels(), 0, []
    while at < len(rows):
        if rows[at, 3] < 0:
            faces.append(rows[at + 1, 3])
            corner, *edges = rows[at : at + 3, :3].view(np.float32)
            true = now["positions"][now["faces"][faces[-1]]]
            np.testing.assert_allclose([corner, *corner + edges], true, atol=1e-6)
            batch = np.searchsorted(now["material_starts"], faces[-1], "right") - 1
            assert rows[at + 2, 3] == batch % len(now["materials"])
        at += 3 if rows[at, 3] < 0 else 2
    assert sorted(faces) == list(range(len(now["faces"])))


def test_one_transmittance_becomes_the_tint_of_every_pane(tmp_path):
    build = unpacked(FORMATS / "1-f14e771.zip", tmp_path).build
    now = read_artifact(build / "scenes/s/transfer.h5")
    np.testing.assert_allclose(now["window_tints"][now["window_kinds"]], [[0.9, 0.7, 0.5]] * 2)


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
