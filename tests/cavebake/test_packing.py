import h5py
import numpy as np
import pytest

from cavebake import read_artifact
from cavebake.artifacts.packing import is_packed, read_array, write_array

RAMP = np.dstack(np.mgrid[0:301, 0:517]) / 7


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as opened:
        yield opened


@pytest.mark.parametrize(
    "array",
    [RAMP, RAMP.astype("f2"), RAMP.astype("i4").reshape(-1, 2), RAMP.ravel(), RAMP[::-1, ::2]],
    ids=["image", "halves", "rows", "flat", "strided"],
)
def test_hdf5_itself_reads_back_every_bit(file, array):
    write_array(file, "a", array, 2)
    assert is_packed(file["a"]) and file["a"].id.get_storage_size() < array.nbytes / 2
    assert file["a"][...].tobytes() == read_array(file["a"]).tobytes() == array.tobytes()


def test_what_hardly_shrinks_stays_in_one_piece(file):
    write_array(file, "a", np.random.default_rng(0).random(RAMP.shape), 2)
    assert file["a"].chunks is None


@pytest.mark.parametrize("chunks", [(64, 517, 2), (50, 100, 1)])
def test_chunks_that_hdf5_packed(file, chunks):
    file.create_dataset("a", data=RAMP, chunks=chunks, compression="gzip", shuffle=True)
    np.testing.assert_array_equal(read_array(file["a"]), RAMP)


def test_a_flat_walls_maps_are_small_and_whole(project, gl):
    project.write("""
        [light.l]
        uniform = 1
        [rig.r]
        surface.plane.corners = [[-1, -1, -1], [1, -1, -1], [1, 1, -1], [-1, 1, -1]]
        viewer = [0, 0, 0]
        projector.p = { size = [640, 400], throw_ratio = 1, position = [0, 0, 0], look = [0, 0, -1] }
    """).bake()
    path = project.build / "rigs" / "r" / "p.h5"
    warp = read_artifact(path)["warp"]
    assert path.stat().st_size < warp.nbytes / 4
    v, u = np.mgrid[0.5:400, 0.5:640]
    true = np.dstack([u / 640 - 0.5, (200 - v) / 640, -1 + 0 * u, 1 + 0 * u])
    np.testing.assert_allclose(warp, true, atol=1e-5)
    drive = project.drives("--rig", "r")["p"]
    assert drive.min() > 0.9 * drive.max() > 0
