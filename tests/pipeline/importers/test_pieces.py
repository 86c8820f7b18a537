"""What a piece carries for each vertex follows it wherever it is placed."""

from dataclasses import replace

import numpy as np
import pytest

from cavebake.maths.geometry import unit
from cavebake.pipeline.importers.common.hierarchy import deduplicated
from cavebake.pipeline.importers.common.model import PLAIN, Piece

TRIANGLE = Piece(
    ("a",),
    PLAIN,
    positions=np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]),
    faces=np.array([[0, 1, 2]]),
    normals=np.tile([0.0, 0, 1], (3, 1)),
    alphas=np.array([[0.0], [0.5], [1.0]]),
    tangents=np.tile([1.0, 0, 0, 1], (3, 1)),
)


@pytest.mark.parametrize("scale", [(2, 3, 1), (-2, 3, 1), (2, 3, -1), (-2, -3, 1)])
def test_tangent_and_bitangent_stay_along_their_edges(scale):
    placing = np.eye(4)
    placing[:3, :3] = np.array([[0, 0.6, -0.8], [1, 0, 0], [0, -0.8, -0.6]]) * scale
    placed = TRIANGLE.placed(placing, ("a",)).flattened()
    tangent, sign = placed.tangents[0, :3], placed.tangents[0, 3]
    bitangent = sign * np.cross(placed.normals[0], tangent)
    np.testing.assert_allclose([tangent, bitangent], unit(placed.positions[1:]), atol=1e-12)


def test_copies_that_differ_only_in_alpha_stay_apart():
    first = TRIANGLE.placed(np.eye(4), ("a",))
    pieces = deduplicated([first, replace(first, alphas=1 - first.alphas)])
    assert [piece.alphas[0, 0] for piece in pieces] == [0, 1]
