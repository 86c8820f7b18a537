"""A stored build of each format version must open for ever."""

import zipfile

import h5py
import pytest

from cavebake import read_artifact
from cavebake.artifacts.formats import KINDS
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
