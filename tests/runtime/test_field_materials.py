"""The small projects of see-through parts and variants that are modelled on public bug reports."""

import numpy as np
import pytest

from support.expectations import check_expectations
from support.meshes import floor
from support.scenes import matte, pbr, write_scene

pytestmark = pytest.mark.usefixtures("gl")

GLOSS = 0.04 * (1 - np.log(2))  # what glTF's default roughness reflects, head on


def with_gloss(colour):
    return GLOSS + (1 - GLOSS) * np.array(colour)


def middles(project, *options):
    """The mean of a narrow view, by the viewer and by the path tracer."""
    options = "--fov", 10, *options
    pictures = project.view(*options), project.reference(*options, size="8x6", samples=1024)
    return np.array([picture.mean(axis=(0, 1)) for picture in pictures])


@pytest.mark.slow
def test_a_roof_of_holes_lets_light_in(field):
    drawn, true = middles(field("alpha-cutout"))
    np.testing.assert_allclose(true, 0.25, atol=0.04)
    np.testing.assert_allclose(drawn, true, rtol=0.05)


def test_the_trim_shows_behind_a_clear_decal(field):
    np.testing.assert_allclose(middles(field("alpha-decal")), with_gloss(0.5), atol=0.005)


@pytest.mark.slow
def test_a_dial_shows_behind_its_lens(field):
    for red, green, _ in middles(field("clear-cover")):
        assert green < 5
        assert red - green == pytest.approx(200 * (1 - GLOSS), rel=0.01)


@pytest.mark.slow
def test_each_face_of_a_sheet_keeps_its_material(field):
    project = field("two-faced-sheet")
    np.testing.assert_allclose(middles(project, "--scene", "below"), with_gloss(0.5), atol=0.005)
    np.testing.assert_allclose(
        middles(project, "--scene", "above") - with_gloss([0.8, 0.05, 0.05]), 0, atol=0.005
    )


@pytest.mark.slow
def test_a_variant_is_what_is_drawn(field):
    project = field("variants")
    project.edit("quality", 'variant = "Black"\nquality')
    assert middles(project).max() < 0.1
    project.edit('"Black"', '"Tan"')
    assert all(red > 1.5 * blue and red > 0.3 for red, _, blue in middles(project))


@pytest.mark.parametrize(
    "name",
    [
        "nearest-filter",
        pytest.param("file-tangents", marks=pytest.mark.slow),
        pytest.param("vertex-alpha", marks=pytest.mark.slow),
    ],
)
def test_what_gltf_says_of_filters_tangents_and_alpha(field, name):
    project = field(name)
    check_expectations(project)
    drawn = project.view(size="12x12")
    assert np.median(abs(project.reference(size="12x12", samples=4096) - drawn)) < 0.01


@pytest.mark.parametrize("is_wound_backwards", [False, True])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("w", [1, -1])
def test_a_tangents_sign_turns_the_bitangent(project, w, side, is_wound_backwards):
    """The normal is +Y and the tangent +X, so the bitangent is -w Z. From behind, all are negated."""
    triangles = floor()[:, ::-1] if is_wound_backwards else floor()
    frame = {"NORMAL": np.tile([0, 1, 0], (2, 3, 1)), "TANGENT": np.tile([1, 0, 0, w], (2, 3, 1))}
    tilted = np.full((2, 2, 3), [128, 191, 238])  # by 30 degrees, towards the bitangent
    lamp = f"lamp.l = {{ position = [0, {866 * side}, {-500 * side}], intensity = 1e6 }}"
    keys = f"eye = [0, {side}, 0]\nlook = [0, {-side}, 0.001]\n{lamp}"
    part = triangles, matte(1, normalTexture={"index": 0}), frame
    write_scene(project, keys, "uniform = 0", part, images=[tilted])
    true = project.reference("--fov", 10, size="4x4", samples=16).mean() * np.pi
    assert true == pytest.approx(1 if w > 0 else 0.5, abs=0.03)


def test_vertex_alpha_cuts_out_and_casts_its_shadow(project):
    alphas = np.dstack([np.ones((2, 3, 3)), (floor(50)[..., 0] + 50) / 100])
    roof = floor(50, 1), matte(0, alphaMode="MASK"), {"COLOR_0": alphas}
    keys = "eye = [0, 0.5, 0]\nlook = [0, -1, 0.001]"
    write_scene(project, keys, "uniform = 1", (floor(), matte(1)), roof)
    np.testing.assert_allclose(middles(project), 0.5, atol=0.02)  # half of the roof is there


@pytest.mark.slow
def test_a_mirror_shows_vertex_colours_alphas_second_uvs_and_a_fine_textures_mean(project):
    """Four unlit tiles lie above the eye, which looks down into a mirror."""
    checker = np.indices((1024, 1024, 3))[:2].sum(axis=0) % 2 * 255
    halves = np.repeat([[(255, 0, 0), (0, 0, 255)]], 8, axis=1)
    second_uvs = {
        "TEXCOORD_0": np.full((2, 3, 2), 0.25),
        "TEXCOORD_1": np.full((2, 3, 2), 0.75),
    }
    tiles = [
        (pbr(unlit={}), {"COLOR_0": np.tile([0.25, 0.5, 0.75], (2, 3, 1))}),
        (pbr(unlit={}, alphaMode="BLEND"), {"COLOR_0": np.tile([1, 1, 1, 0.25], (2, 3, 1))}),
        (pbr(unlit={}, texture={"index": 0}), {}),
        (pbr(unlit={}, texture={"index": 1, "texCoord": 1}), second_uvs),
    ]
    places = [(2, 0, 2), (-2, 0, 2), (2, 0, -2), (-2, 0, -2)]
    parts = [(floor(2, 2) + place, *tile) for place, tile in zip(places, tiles, strict=True)]
    mirror = floor(), pbr(metallic=1, roughness=0)
    keys = "eye = [0, 1, 0]\nlook = [0, -1, 0.001]"
    write_scene(project, keys, "uniform = 0", mirror, *parts, images=[checker, halves]).bake()
    picture = project.view("--fov", 60, size="32x32")
    quarters = picture.reshape(2, 16, 2, 16, 3)[:, 4:12, :, 4:12].mean(axis=(1, 3))
    expected = [[(0.25, 0.5, 0.75), (0.25,) * 3], [(0.5,) * 3, (0, 0, 1)]]
    np.testing.assert_allclose(quarters, expected, atol=0.02)


@pytest.mark.parametrize("keys", ["", pytest.param("albedo = 0.5", marks=pytest.mark.slow)])
def test_emission_names_a_part_of_a_shared_material(project, keys):
    text = ""
    for name, x in (("left", -1), ("right", 1)):
        corners = "".join(f"v {a + x} {b} {c}\n" for a, b, c in floor().reshape(-1, 3))
        text += f"o {name}\nusemtl Paint\n{corners}f -6 -5 -4\nf -3 -2 -1\n"
    (project.assets / "m.obj").write_text(text)
    view = "eye = [0, 1, 0]\nlook = [0, -1, -0.001]\nquality = 'draft'"
    project.write(
        f"[scene.s]\nmesh = 'm.obj'\n{view}\n{keys}\nemission.left = 7\n[light.l]\nuniform = 0"
    )
    project.bake()
    picture = project.view()
    np.testing.assert_allclose([picture[:, :30].mean(), picture[:, 34:].mean()], [7, 0], atol=0.01)
    assert project.edit("= 7", "= 8").bake().ran == {"transfer:s"}


@pytest.mark.parametrize("scene", ["ground", pytest.param("bare", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_no_sun_leaks_along_a_rooms_corners(field, scene):
    """The room is open behind the eye, and the sun is before it. Its light would be ten times the sky's."""
    project = field("sun-leak-corners")
    picture = project.view("--scene", scene, size="640x480")
    true = project.reference("--scene", scene, size="16x12", samples=512)
    assert picture.max() < 1.5 * true.max()
