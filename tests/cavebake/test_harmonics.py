import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

from cavebake.maths import harmonics
from support.project import sky_directions

DIRECTIONS = Rotation.random(50, rng=1).apply([0, 0, 1])


def test_basis_agrees_with_scipy():
    x, y, z = DIRECTIONS.T
    ours = harmonics.basis(DIRECTIONS, harmonics.MAX_BANDS)
    for band in range(harmonics.MAX_BANDS):
        for m in range(-band, band + 1):
            value = (-1) ** m * sph_harm_y(band, abs(m), np.arccos(y), np.arctan2(x, z))
            expected = value.real if m == 0 else np.sqrt(2) * (value.real if m > 0 else value.imag)
            np.testing.assert_allclose(ours[:, band * (band + 1) + m], expected, atol=1e-10)


@pytest.mark.parametrize("bands", [1, 3, 12])
def test_projection_recovers_the_coefficients_of_a_map(bands):
    coefficients = np.random.default_rng(0).normal(size=(bands**2, 3))
    sky = harmonics.basis(sky_directions(256), bands) @ coefficients
    np.testing.assert_allclose(harmonics.project_latlong(sky, bands), coefficients, atol=5e-3)


@pytest.mark.parametrize("bands", [1, 2, 5, 16])
def test_a_turned_function_has_the_old_value_in_the_turned_direction(bands):
    coefficients, turn = np.random.default_rng(0).normal(size=(bands**2, 3)), Rotation.random(rng=2)
    turned = harmonics.rotate(coefficients, turn.as_matrix())
    np.testing.assert_allclose(
        harmonics.basis(turn.apply(DIRECTIONS), bands) @ turned,
        harmonics.basis(DIRECTIONS, bands) @ coefficients,
        atol=1e-9,
    )
