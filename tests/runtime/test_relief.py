"""A normal map shows in baked light as it does in the path tracer's."""

import numpy as np
import pytest

from support.meshes import floor, quad
from support.project import sky_directions, write_exr
from support.scenes import matte, pbr, write_scene

pytestmark = pytest.mark.usefixtures("gl")

DOWN = "eye = [0, 0.5, 0]\nlook = [0, -1, 0.001]"
# Four ridges to a metre, whose flanks lean 17 degrees along X.
RIDGES = np.tile(np.repeat([[166, 128, 249], [89, 128, 249]], 16, axis=0), (2, 4, 1))
RIDGED = {"normalTexture": {"index": 0}}


def ripples(project, *options, view=()):
    """The viewer's and the path tracer's: how much brighter one flank is than the other."""
    project.bake()
    drawn = project.view("--fov=90", *options, *view, size="256x32")
    true = project.reference("--fov=90", *options, size="64x8", samples=512)

    def ripple(picture):
        flanks = picture.reshape(len(picture), 4, 2, -1, 3).mean(axis=(0, 1, 3, 4))
        return np.diff(flanks)[0] / flanks.mean()

    assert drawn.mean() == pytest.approx(true.mean(), rel=0.05)
    return ripple(drawn), ripple(true)


@pytest.mark.parametrize("lean", [0.9, -0.9])
def test_ridges_show_which_way_the_sky_leans(project, lean):
    write_exr(project.assets / "sky.exr", (1 + lean * sky_directions(32)[..., :1]).repeat(3, 2))
    write_scene(project, DOWN, 'map = "sky.exr"', (floor(2), matte(0.5, **RIDGED)), images=[RIDGES])
    drawn, true = ripples(project)
    assert abs(true) > 0.25
    assert drawn == pytest.approx(true, rel=0.2)


@pytest.mark.slow
def test_ridges_show_in_light_that_has_all_bounced(project):
    """Under a black roof, only a sunlit wall beyond its edge sends them light."""
    wall = quad((2.5, 0.8, -1), (2.5, 0.8, 1), (2.5, 3, 1), (2.5, 3, -1))
    roof = floor(6, 1.6) - [4.8, 0, 0]
    sky = np.dstack([1e3 * (sky_directions(128) @ [-0.8, 0.6, 0] > np.cos(0.04))] * 3)
    write_exr(project.assets / "sky.exr", sky)
    parts = (floor(1), matte(0.5, **RIDGED)), (wall, matte(0.9)), (roof, matte(0))
    write_scene(project, DOWN, 'map = "sky.exr"', *parts, images=[RIDGES])
    drawn, true = ripples(project)
    assert abs(true) > 0.6
    assert drawn == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize("view", [(), ("--live",)], ids=["settled", "live"])
def test_the_filter_of_a_rough_reflection_keeps_the_ridges(project, view):
    write_exr(project.assets / "sky.exr", (1 + 0.9 * sky_directions(32)[..., :1]).repeat(3, 2))
    metal = pbr(0.8, metallic=1, roughness=0.6, **RIDGED)
    write_scene(project, DOWN, 'map = "sky.exr"', (floor(2), metal), images=[RIDGES])
    drawn, true = ripples(project, view=view)
    assert drawn == pytest.approx(true, rel=0.25)
