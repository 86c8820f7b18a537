import ctypes.util
import os
import subprocess
import sys

import numpy as np
import pytest

from cavebake.pipeline.kernels.embree import MISS, BuildQuality, Bvh
from support.meshes import sphere
from support.system import REPOSITORY, lacking


@pytest.mark.parametrize("quality", BuildQuality)
def test_hits_agree_with_solving_every_triangle(quality):
    random = np.random.default_rng(0)
    triangles = random.normal(size=(30, 3, 3))
    origins = random.normal(size=(500, 3))
    directions = random.normal(size=(500, 3))
    faces, distances = Bvh(triangles.reshape(-1, 3), np.arange(90).reshape(-1, 3), quality).cast(
        origins, directions
    )

    a, b, c = triangles.transpose(1, 0, 2)
    matrices = np.stack(np.broadcast_arrays(-directions[:, None], b - a, c - a), axis=-1)
    t, u, v = np.linalg.solve(matrices, (origins[:, None] - a)[..., None])[..., 0].transpose(
        2, 0, 1
    )
    t[(t < 0) | (u < 0) | (v < 0) | (u + v > 1)] = np.inf
    np.testing.assert_array_equal(
        faces, np.where(np.isfinite(t.min(axis=1)), t.argmin(axis=1), MISS)
    )
    np.testing.assert_allclose(distances, t.min(axis=1), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("quality", BuildQuality)
def test_no_ray_slips_through_an_edge_or_a_vertex(quality):
    triangles = sphere().astype(np.float32)
    bvh = Bvh(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3), quality)
    aims = np.concatenate([triangles[:, 0], triangles[:, :2].mean(axis=1)])
    assert (bvh.cast(0 * aims, aims)[0] != MISS).all()


@pytest.mark.slow
def test_the_systems_embree_serves_where_there_is_no_wheel():
    library = ctypes.util.find_library("embree3") or ctypes.util.find_library("embree4")
    if not library:
        lacking("no system Embree: install libembree-dev")
    warps = REPOSITORY / "tests" / "pipeline" / "rig" / "test_warp.py"  # for the packets
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        __file__,
        warps,
        "-k",
        "every_triangle or pinhole",
    ]
    subprocess.run(command, env=os.environ | {"CAVEBAKE_EMBREE": library}, check=True)
