"""A scene's textures are stored once, compressed, and found again from each artifact."""

import shutil

import h5py
import numpy as np
import pytest

from cavebake import UserError, read_artifact
from support.meshes import floor
from support.project import Project
from support.scenes import matte, write_scene

SIDE = 1024
RAMP = np.dstack([*np.mgrid[:SIDE, :SIDE] // 4, np.zeros((SIDE, SIDE), int)])
SMALL = np.arange(12).reshape(2, 2, 3)


@pytest.fixture(scope="module")
def baked(tmp_path_factory):
    """Two of its three images are the same."""
    parts = [(floor(y=-n), matte(1, texture={"index": n})) for n in range(3)]
    project = Project(tmp_path_factory.mktemp("images"))
    write_scene(project, "bands = 2", "uniform = 1", *parts, images=[RAMP, RAMP, SMALL]).bake()
    return project


def test_each_is_stored_once_and_compressed(baked):
    folder = baked.build / "scenes/s"
    assert len(read_artifact(folder / "images.h5")["pixels"]) == 1
    assert (folder / "images.h5").stat().st_size < RAMP.size / 20
    assert (folder / "mesh.h5").stat().st_size < RAMP.size / 20


@pytest.mark.parametrize("name", ["mesh.h5", "transfer.h5"])
def test_our_reader_and_plain_hdf5_find_the_pixels(baked, name):
    path = baked.build / "scenes/s" / name
    ours = [texture["pixels"] for texture in read_artifact(path)["textures"]]
    with h5py.File(path) as file:
        plain = [file[f"textures/{n}/pixels"][...] for n in range(len(ours))]
    for found in (ours, plain):
        assert np.array_equal(found[0], RAMP) and np.array_equal(found[-1], SMALL)


def test_images_that_are_missing_or_of_another_build_are_named(baked, built, tmp_path):
    folder = shutil.copytree(baked.build / "scenes/s", tmp_path / "s")
    shutil.copy(built.build / "scenes/s/images.h5", folder)
    with pytest.raises(UserError, match=r"another build than images\.h5"):
        read_artifact(folder / "transfer.h5")
    (folder / "images.h5").unlink()
    with pytest.raises(UserError, match=r"images\.h5 is not built"):
        read_artifact(folder / "transfer.h5")
