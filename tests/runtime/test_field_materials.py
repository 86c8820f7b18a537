"""The small projects of see-through parts and variants that are modelled on public bug reports."""

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("gl")

GLOSS = 0.04 * (1 - np.log(2))  # what glTF's default roughness reflects, head on


def with_gloss(colour):
    return GLOSS + (1 - GLOSS) * np.array(colour)


def middles(project, *options):
    """The mean of a narrow view, by the viewer and by the path tracer."""
    project.bake()
    options = "--fov", 10, *options
    pictures = project.view(*options), project.reference(*options, size="8x6", samples=1024)
    return np.array([picture.mean(axis=(0, 1)) for picture in pictures])


def test_a_roof_of_holes_lets_light_in(field):
    drawn, true = middles(field("alpha-cutout"))
    np.testing.assert_allclose(true, 0.25, atol=0.04)
    np.testing.assert_allclose(drawn, true, rtol=0.05)


def test_the_trim_shows_behind_a_clear_decal(field):
    np.testing.assert_allclose(middles(field("alpha-decal")), with_gloss(0.5), atol=0.005)


def test_a_dial_shows_behind_its_lens(field):
    for red, green, _ in middles(field("clear-cover")):
        assert green < 5
        assert red - green == pytest.approx(200 * (1 - GLOSS), rel=0.01)


def test_each_face_of_a_sheet_keeps_its_material(field):
    project = field("two-faced-sheet")
    np.testing.assert_allclose(middles(project, "--scene", "below"), with_gloss(0.5), atol=0.005)
    np.testing.assert_allclose(
        middles(project, "--scene", "above") - with_gloss([0.8, 0.05, 0.05]), 0, atol=0.005
    )


def test_a_variant_is_what_is_drawn(field):
    project = field("variants")
    project.edit("quality", 'variant = "Black"\nquality')
    assert middles(project).max() < 0.1
    project.edit('"Black"', '"Tan"')
    assert all(red > 1.5 * blue and red > 0.3 for red, _, blue in middles(project))


@pytest.mark.parametrize("scene", ["ground", "bare"])
def test_no_sun_leaks_along_a_rooms_corners(field, scene):
    """The room is open behind the eye, and the sun is before it. Its light would be ten times the sky's."""
    project = field("sun-leak-corners")
    project.bake()
    picture = project.view("--scene", scene, size="640x480")
    true = project.reference("--scene", scene, size="16x12", samples=512)
    assert picture.max() < 1.5 * true.max()
