import numpy as np
import pytest
import trimesh

from cavebake.pipeline.tracing.splits import descend
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer.layout.refine import refine


@pytest.mark.parametrize("budget", [50, 2000, 10**6])
def test_no_crack_opens_and_the_budget_holds(budget):
    cube = trimesh.creation.box()
    points, faces = np.float32(cube.vertices), np.int32(cube.faces)
    attributes = np.ones((12, 3, 8), np.float32)
    attributes[..., 5:] = points[faces]
    refined = refine(
        Surface(points, faces, attributes, np.arange(12)),
        lambda p: 0.01 + 0.3 * np.linalg.norm(p - 0.5, axis=1),
        budget,
    )
    surface, sizes = refined.surface, refined.sizes
    result = trimesh.Trimesh(surface.positions, surface.faces, process=False)
    assert 12 < len(surface.faces) <= 12 + budget
    assert result.is_watertight
    assert result.volume == pytest.approx(1)
    assert (result.edges_unique_length <= 1.5001 * sizes[result.edges_unique].min(axis=1)).all()
    np.testing.assert_allclose(surface.attributes[..., 5:], result.triangles, atol=1e-6)
    np.testing.assert_allclose(refined.shares / 2, result.area_faces, rtol=1e-4)
    for face, weights in enumerate(np.random.default_rng(0).dirichlet(np.ones(3), 240)):
        part, u, v = descend(refined.tree, face % 12, *weights[1:])
        assert min(u, v, 1 - u - v) >= 0
        np.testing.assert_allclose(
            [1 - u - v, u, v] @ result.triangles[part],
            weights @ cube.triangles[face % 12],
            atol=1e-6,
        )


def test_it_ends_where_fine_spacing_lies_beside_an_edge_that_may_stay_long():
    solid = trimesh.creation.icosahedron()
    points, faces = np.float32(solid.vertices), np.int32(solid.faces)
    ends, calls = points[faces[0, :2]], []

    def spacing(places):
        calls.append(len(places))
        assert len(calls) < 100
        return np.where((places[:, None] == ends).all(axis=2).any(axis=1), 10, 0.2)

    whole = Surface(points, faces, np.ones((20, 3, 8), np.float32), np.arange(20))
    surface = refine(whole, spacing, 10**6).surface
    result = trimesh.Trimesh(surface.positions, surface.faces, process=False)
    assert result.is_watertight
    assert result.volume == pytest.approx(solid.volume)
