import numpy as np
import pytest
from scipy.stats import chisquare, qmc

from cavebake.pipeline.transfer.layout import portals, sampling

SQUARE = np.random.default_rng(0).random((20_000, 2))


def assert_uniform(a, b):
    counts = np.histogram2d(a, b, 10, [[0, 1], [0, 1]])[0]
    assert counts.sum() == len(a)
    assert chisquare(counts.ravel()).pvalue > 0.001


def around(x, y):
    return np.arctan2(y, x) / (2 * np.pi) % 1


@pytest.mark.parametrize("normal", [(1.0, 0.0, 0.0), (0.0, 0.0, -1.0), (0.48, -0.6, 0.64)])
def test_cosine_directions(normal):
    directions = np.array(
        [sampling.cosine_direction(normal, (1.0, 0.0, 0.0), a, b) for a, b in SQUARE]
    )
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1, atol=1e-6)
    tangent, bitangent = np.linalg.svd([normal])[2][1:]
    cosine = directions @ normal
    assert_uniform(cosine * abs(cosine), around(directions @ tangent, directions @ bitangent))


def test_sobol_points_are_scipys():
    theirs = qmc.Sobol(4, scramble=False).random(4096)
    np.testing.assert_array_equal(sampling.sobol_bits(4096, 4) / 2**32, theirs)


def test_aimed_directions_follow_their_density():
    spheres, cones = np.array([(0, 2, 0, 1.0), (1, 2, 0, 0.8), (0, -9, 0, 1)]), np.empty((3, 5))
    portals.face_portals(spheres, (0.0, 0.0, 0.0), (0.0, 1.0, 0.0), cones)

    def bins(directions, weights=None):
        return np.histogram2d(*directions[:, ::2].T, 8, [[-1, 1], [-1, 1]], weights=weights)[
            0
        ].ravel()

    even = sampling.even_directions(1 << 18)
    expected = (
        bins(even, [portals.aimed_density(cones, tuple(d)) for d in even]) * 4 * np.pi / len(even)
    )
    counts = bins(np.array([portals.aimed_direction(cones, a, b) for a, b in SQUARE]))
    assert expected.sum() == pytest.approx(1, abs=0.002)
    full = expected > 0.002
    assert counts[full].sum() > 0.98 * len(SQUARE)
    assert (
        chisquare(counts[full], expected[full] * counts[full].sum() / expected[full].sum()).pvalue
        > 0.001
    )


def test_sphere_directions():
    x, y, z = sampling.sphere_directions(SQUARE).T
    assert_uniform((x + 1) / 2, around(y, z))


def test_hashed_numbers():
    assert_uniform(*([sampling.uniform(key, stream) for key in range(20_000)] for stream in (0, 1)))
