"""Pictures of real materials: against closed forms, and the viewer's against the path tracer's."""

import numpy as np
import pytest

from support.meshes import box, floor, quad, sphere
from support.project import pixel_rays, sky_directions, write_exr
from support.scenes import matte, pbr, write_scene

pytestmark = pytest.mark.usefixtures("gl")

DOWN = "eye = [0, 1, 0]\nlook = [0, -1, 0.001]"
MIRROR = pbr(metallic=1, roughness=0)
SUN = "sky = { elevation = 40, azimuth = 20 }"


def both(project, *options, size=(32, 24), samples=256):
    """The viewer's picture, drawn four times as fine, and the path tracer's."""
    project.bake()
    width, height = size
    drawn = project.view(*options, size=f"{4 * width}x{4 * height}")
    true = project.reference(*options, size=f"{width}x{height}", samples=samples)
    return drawn.reshape(height, 4, width, 4, 3).mean(axis=(1, 3)), true


def error(picture, true):
    return abs(picture - true).mean() / true.mean()


def wall(z, half=1.0):
    return quad((-half, -half, z), (half, -half, z), (half, half, z), (-half, half, z))


@pytest.mark.parametrize(
    "roughness", [0.3, *(pytest.param(r, marks=pytest.mark.slow) for r in (0, 0.1, 0.6, 1))]
)
def test_a_white_metal_under_a_uniform_sky_is_not_seen(project, roughness):
    ball = sphere(4), pbr(metallic=1, roughness=roughness), {"NORMAL": sphere(4)}
    write_scene(project, "eye = [0, 0, -3]", "uniform = 1", ball)
    for picture in both(project, "--fov", 45, size=(12, 12), samples=1024):
        assert picture.mean() == pytest.approx(1, abs=0.01)
        np.testing.assert_allclose(picture, 1, atol=0.03)


def test_a_mirror_shows_the_sky_and_follows_its_turn(project):
    write_exr(project.assets / "sky.exr", 2 + sky_directions(64))
    write_scene(project, DOWN, 'map = "sky.exr"', (floor(9), MIRROR)).bake()
    expected = pixel_rays(64, 48, 90, (0, -1, 0.001)) * [1, -1, 1]
    np.testing.assert_allclose(project.view(), 2 + expected, rtol=0.01)
    np.testing.assert_allclose(project.view("--turn", 180), 2 + expected * [-1, 1, -1], rtol=0.01)
    assert error(project.view("--live"), 2 + expected) < 0.01
    assert project.view("--reflections", "off").std(axis=(0, 1)).max() < 0.1


def test_a_mirror_shows_each_eye_the_picture_behind_it(project):
    """Half of a glowing wall is red, by a texture with a transform, on the second set of UVs."""
    place = {
        "index": 0,
        "texCoord": 1,
        "extensions": {"KHR_texture_transform": {"scale": [0.25, 1], "offset": [0.5, 0]}},
    }
    glowing = matte(0, texture={"index": 0}, emissiveFactor=[1, 1, 1], emissiveTexture=place)
    behind = wall(-1, 2), glowing, {"TEXCOORD_1": wall(-1, 2)[..., :2]}
    halves = np.repeat([[(255, 0, 0), (0, 0, 255)]], 128, axis=1)
    write_scene(
        project,
        "eye = [0.3, 0, 0]\nseats = [[-0.3, 0, 0]]",
        "uniform = 0",
        (wall(1), MIRROR),
        behind,
        images=[halves],
    )
    for seat, x in enumerate([0.3, -0.3]):
        rays = pixel_rays(32, 24, 30)
        reached = x + 3 * rays[..., 0] / rays[..., 2]
        for picture in both(project, "--fov", 30, "--seat", seat, samples=16):
            np.testing.assert_allclose(picture[reached < -0.06] - [1, 0, 0], 0, atol=0.01)
            np.testing.assert_allclose(picture[reached > 0.06] - [0, 0, 1], 0, atol=0.01)


@pytest.mark.slow
def test_under_the_strict_mask_a_mirror_sees_the_sky_through_the_window_alone(project):
    room = box((2, 2, 2))
    back = room.mean(axis=1)[:, 2] < -0.99
    glass = quad((0, -1, -1), (1, -1, -1), (1, 1, -1), (0, 1, -1))
    rest = quad((-1, -1, -1), (-0.3, -1, -1), (-0.3, 1, -1), (-1, 1, -1))
    parts = (
        (np.concatenate([room[~back], rest]), matte(0)),
        (wall(0.9, 0.5), MIRROR),
        (glass, pbr()),
    )
    keys = 'eye = [0, 0, 0]\nwindows = ["m2"]\nwindow_transmittance = 0.6\nwindow_mask = true'
    for picture in both(
        write_scene(project, keys, "uniform = 1", *parts), "--fov", 10, samples=512
    ):
        np.testing.assert_allclose(picture[:, :14], 0.6, rtol=0.01)
        np.testing.assert_allclose(picture[:, 18:], 0, atol=0.006)


def test_a_mirror_shows_the_sun_once(project):
    sky = np.ones((256, 512, 3))
    sky[sky_directions(256) @ [0, 0.8, 0.6] > np.cos(0.03)] = 3000
    write_exr(project.assets / "sky.exr", sky)
    keys = "eye = [0, 1, 0]\nlook = [0, -0.8, 0.6]"
    drawn, true = both(
        write_scene(project, keys, 'map = "sky.exr"', (floor(9), MIRROR)), "--fov", 60
    )
    assert drawn.mean() == pytest.approx(true.mean(), rel=0.05)


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize(
    ("texel", "tilt"), [((166, 128, 249), (1, 0, 0)), ((128, 166, 249), (0, 0, -1))]
)
@pytest.mark.slow
def test_a_normal_map_leans_right_and_to_the_top_of_its_image(project, texel, tilt, is_flipped):
    """u runs along X and v along Z, or both the other way by the texture's own transform."""
    write_exr(project.assets / "sky.exr", 2 + sky_directions(64))
    turned = {"KHR_texture_transform": {"scale": [1, -1]}} if is_flipped else {}
    mirror = MIRROR | {"normalTexture": {"index": 0, "extensions": turned}}
    write_scene(project, DOWN, 'map = "sky.exr"', (floor(9), mirror), images=[[[texel, texel]]])
    normal = 0.302 * np.multiply(tilt, [1, 1, -1] if is_flipped else 1) + [0, 0.953, 0]
    for picture in both(project, "--fov", 2, size=(4, 4), samples=16):
        np.testing.assert_allclose(
            picture.mean(axis=(0, 1)), 2 + 2 * normal[1] * normal - [0, 1, 0], atol=0.02
        )


@pytest.mark.slow
def test_layers_and_their_textures_in_sun_agree_with_the_path_tracer(project):
    random = np.random.default_rng(0)
    patches = random.integers(90, 256, (4, 4, 3))
    bumps = np.dstack([random.integers(100, 156, (16, 16, 2)), np.full((16, 16), 250)])
    mapped = pbr(0.6, 1, 1, texture={"index": 0}, normalTexture={"index": 1})
    mapped["pbrMetallicRoughness"]["metallicRoughnessTexture"] = {"index": 0}
    coated = pbr(
        (0.5, 0.05, 0.05),
        roughness=0.5,
        clearcoat={"clearcoatFactor": 1, "clearcoatRoughnessFactor": 0.1},
    )
    ball = 0.3 * sphere() + [0.4, 0.3, 0], coated, {"NORMAL": sphere()}
    block = box((0.4, 0.6, 0.4), (-0.4, 0.3, 0)), pbr(0.02, roughness=0.3, ior={"ior": 1.8})
    keys = "eye = [0, 1.3, -1]\nlook = [0, -1.2, 1]"
    write_scene(project, keys, SUN, (floor(3), mapped), ball, block, images=[patches, bumps])
    drawn, true = both(project, "--fov", 60, samples=1024)
    assert error(drawn, true) < 0.05
    assert drawn.mean() == pytest.approx(true.mean(), rel=0.02)
    assert (
        error(
            project.view("--fov", 60, "--live", size="128x96"),
            project.view("--fov", 60, size="128x96"),
        )
        < 0.2
    )


def test_unlit_shows_its_colour_under_any_light(project):
    write_scene(project, DOWN, SUN, (floor(9), pbr((0.2, 0.4, 0.8), unlit={})))
    for picture in both(project, size=(4, 4), samples=4):
        np.testing.assert_allclose(picture - [0.2, 0.4, 0.8], 0, atol=1e-3)


@pytest.mark.parametrize(
    "roof",
    [
        matte(0, texture={"index": 0}, alphaMode="MASK"),
        matte(0, alpha=0.4, alphaMode="BLEND"),
        pbr((0.9, 0.5, 0.1), roughness=0, transmission={"transmissionFactor": 1}),
    ],
)
@pytest.mark.slow
def test_the_sun_passes_a_see_through_roof(project, roof):
    stripes = np.repeat([[(255, 255, 255, 255), (255, 255, 255, 0)]], 64, axis=1)
    parts = (floor(4), matte(0.2)), (floor(4, y=1.2), roof)
    write_scene(project, DOWN, "sky = { elevation = 80, azimuth = 20 }", *parts, images=[stripes])
    drawn, true = both(project, size=(16, 12))
    assert error(drawn.mean(axis=2), true.mean(axis=2)) < 0.06  # the bake takes a tint for grey


def test_blended_parts_are_seen_through_one_another_in_order(project):
    red, green = (
        matte(0, alpha=0.5, alphaMode="BLEND", emissiveFactor=c) for c in ([1, 0, 0], [0, 1, 0])
    )
    keys = "eye = [0, 0, 0]"
    write_scene(project, keys, "uniform = [0, 0, 1]", (wall(1), red), (wall(2), green))
    for picture in both(project, "--fov", 20, size=(4, 4), samples=4096):
        np.testing.assert_allclose(picture.mean(axis=(0, 1)), [0.5, 0.25, 0.25], atol=0.01)
