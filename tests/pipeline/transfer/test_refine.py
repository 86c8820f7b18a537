import numpy as np
import pytest
import trimesh

from cavebake.pipeline.transfer.refine import refine
from cavebake.pipeline.transfer.surface import Surface


@pytest.mark.parametrize("budget", [50, 2000, 10**6])
def test_no_crack_opens_and_the_budget_holds(budget):
    cube = trimesh.creation.box()
    points, faces = np.float32(cube.vertices), np.int32(cube.faces)
    attributes = np.ones((12, 3, 8), np.float32)
    attributes[..., 5:] = points[faces]
    surface, sizes = refine(
        Surface(points, faces, attributes, np.arange(12)),
        lambda p: 0.01 + 0.3 * np.linalg.norm(p - 0.5, axis=1),
        budget,
    )
    result = trimesh.Trimesh(surface.positions, surface.faces, process=False)
    assert 12 < len(surface.faces) <= 12 + budget
    assert result.is_watertight
    assert result.volume == pytest.approx(1)
    assert (result.edges_unique_length <= 1.5001 * sizes[result.edges_unique].min(axis=1)).all()
    np.testing.assert_allclose(surface.attributes[..., 5:], result.triangles, atol=1e-6)
