import numpy as np
import pytest
from scipy.stats import chisquare

from cavebake.pipeline.transfer import sampling

SQUARE = np.random.default_rng(0).random((20_000, 2))


def assert_uniform(a, b):
    counts = np.histogram2d(a, b, 10, [[0, 1], [0, 1]])[0]
    assert counts.sum() == len(a)
    assert chisquare(counts.ravel()).pvalue > 0.001


def around(x, y):
    return np.arctan2(y, x) / (2 * np.pi) % 1


@pytest.mark.parametrize("normal", [(0.0, 0.0, 1.0), (0.0, 0.0, -1.0), (0.48, -0.6, 0.64)])
def test_cosine_directions(normal):
    directions = np.array([sampling.cosine_direction(normal, a, b) for a, b in SQUARE])
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1, atol=1e-6)
    tangent, bitangent = np.linalg.svd([normal])[2][1:]
    cosine = directions @ normal
    assert_uniform(cosine * abs(cosine), around(directions @ tangent, directions @ bitangent))


def test_triangle_points():
    u, v = np.array([sampling.triangle_point(a, b) for a, b in SQUARE]).T
    assert_uniform((1 - u) ** 2, v / (1 - u))


def test_sphere_directions():
    x, y, z = sampling.sphere_directions(SQUARE).T
    assert_uniform((x + 1) / 2, around(y, z))


def test_hashed_numbers():
    assert_uniform(*([sampling.uniform(key, stream) for key in range(20_000)] for stream in (0, 1)))
