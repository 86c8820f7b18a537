from datetime import datetime

import numpy as np
import pytest

from cavebake.maths import harmonics
from cavebake.maths.colour import LUMINANCE
from cavebake.pipeline.importers.skies.maps import read_map
from cavebake.pipeline.light.daylight import clear_sky, daylight, direction_of, sun_angles
from cavebake.pipeline.light.sun import split_sun
from cavebake.shading.relight import sky_cells, without_ringing
from support.project import pixel_rays, sky_directions
from support.system import shared


def flux(sky):
    return (
        np.einsum("h,hwc->c", -np.diff(np.cos(np.linspace(0, np.pi, len(sky) + 1))), sky)
        * 2
        * np.pi
        / sky.shape[1]
    )


@pytest.mark.parametrize(
    ("name", "elevation"),
    [
        ("modern_buildings_2", 34),
        ("rooitou_park", 10),
        ("noon_grass", 86),
        ("potsdamer_platz", None),
    ],
)
def test_the_sun_of_a_real_sky(name, elevation):
    sky, *_ = read_map(shared(f"data/skies/{name}_1k.hdr"))
    rest, sun = split_sun(sky)
    np.testing.assert_allclose(flux(rest) + sun.illuminance, flux(sky), rtol=1e-5)
    assert rest.min() >= 0
    assert sun.illuminance.any() == (elevation is not None)
    if elevation:
        assert np.degrees(np.arcsin(sun.direction[1])) == pytest.approx(elevation, abs=1)
        assert rest.max() < sky.max() / 100


@pytest.mark.parametrize("towards", [(0, 0, -1), (0, 1, 0), (0.6, 0.8, 0)])
def test_a_sun_on_the_seam_and_at_the_pole(towards):
    sky = np.ones((256, 512, 3), np.float32)
    sky[sky_directions(256) @ towards > np.cos(0.03)] = 1000
    rest, sun = split_sun(sky)
    np.testing.assert_allclose(rest, 1)
    assert sun.direction @ towards > np.cos(0.003)
    assert sun.radius == pytest.approx(np.sqrt(flux(sky > 1)[0] / np.pi), rel=0.1)


def test_a_lamp_left_in_the_harmonics_is_damped_and_a_gentle_sky_is_not():
    lamp = np.outer(harmonics.basis(np.array([0.6, 0.8, 0]), 16), np.ones(3))
    basis = harmonics.basis(sky_cells(2000), 12)
    damped = without_ringing(lamp, 12)
    assert (basis @ damped).min() > (basis @ lamp[:144]).min() / 5
    np.testing.assert_array_equal(damped[0], lamp[0])
    gentle = harmonics.project_latlong(np.maximum(sky_directions(64), 0), 16)
    np.testing.assert_array_equal(without_ringing(gentle, 12), gentle[:144])


def test_the_published_zenith_luminance():
    assert clear_sky(np.array([0.0, 1, 0]), direction_of(45, 0), 3) @ LUMINANCE == pytest.approx(
        7320, rel=0.002
    )


def test_sun_ground_and_dusk():
    sky, sun = daylight(60, 90, 3, (0.2, 0.2, 0.2))
    assert 80_000 < sun.illuminance @ LUMINANCE < 110_000
    np.testing.assert_allclose(sun.direction, (-0.5, 0.75**0.5, 0), atol=1e-9)
    level = (
        flux(sky * np.maximum(sky_directions(256)[..., 1:2], 0))
        + sun.illuminance * sun.direction[1]
    )
    np.testing.assert_allclose(sky[-1, 0], 0.2 * level / np.pi, rtol=1e-3)
    low = daylight(3, 0, 3, (0, 0, 0))[1].illuminance
    assert low[0] > 3 * low[2]
    dusk = [flux(daylight(elevation, 0, 3, (0, 0, 0))[0])[1] for elevation in (5, 0, -3, -6, -40)]
    assert dusk == sorted(dusk, reverse=True)
    assert dusk[-1] > 0


def test_the_suns_place():
    # The worked example of NREL's Solar Position Algorithm; its elevation includes refraction.
    angles = sun_angles(39.742476, -105.1786, datetime.fromisoformat("2003-10-17T12:30:30-07:00"))
    assert angles == pytest.approx((90 - 50.11162, 194.34024), abs=0.03)


@pytest.mark.parametrize("size", [64, 640])
def test_the_drawn_disc_has_the_suns_energy(project, gl, size):
    project.write("[light.l]\nsky = { elevation = 10, azimuth = 5 }").bake()
    picture = project.view("--fov", 40, size=f"{size}x{size}")
    rays = pixel_rays(size, size, 40)
    solid_angles = (2 * np.tan(np.radians(20)) / size) ** 2 * rays[..., 2] ** 3
    near = rays @ direction_of(10, 5) > np.cos(np.radians(2))
    np.testing.assert_allclose(
        solid_angles[near] @ picture[near], daylight(10, 5, 3, (0, 0, 0))[1].illuminance, rtol=0.08
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("azimuth = 3", "by elevation and azimuth"),
        ("latitude = 1, longitude = 2, time = 2025-06-21T14:30:00", "offset from UTC"),
        ("elevation = 3, turbidity = 1", "from 2 to 10"),
    ],
)
def test_mistakes(project, keys, words):
    assert words in project.write(f"[light.l]\nsky = {{ {keys} }}").refuses("build")


def test_a_place_and_time(project):
    project.write(
        "[light.l]\nsky = { latitude = 48, longitude = 0, time = 2025-03-20T13:07:00+01:00 }"
    ).bake()
    np.testing.assert_allclose(
        project.dataset("lights/l.h5", "sun_direction"), direction_of(42, 180), atol=0.005
    )
