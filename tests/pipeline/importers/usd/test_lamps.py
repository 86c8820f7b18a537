"""Against UsdLux's definitions, integrated over each light's surface by brute force."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from cavebake.errors import UserError
from cavebake.maths.geometry import unit
from cavebake.pipeline.importers.meshes.assembly import read_assembly
from cavebake.pipeline.tracing.sampling import even_directions
from support.usd import BINDS, material, moved, prim, read_stage, square, write_stage

SHAPED = 'prepend apiSchemas = ["ShapingAPI"]'
SIZES = {
    "RectLight": "float inputs:width = 0.8\nfloat inputs:height = 0.5",
    "DiskLight": "float inputs:radius = 0.3",
    "SphereLight": "float inputs:radius = 0.3",
    "CylinderLight": "float inputs:radius = 0.05\nfloat inputs:length = 0.9",
}
AROUND = unit(np.random.default_rng(0).normal(size=(40, 3)))
# The vertical angles 0, 45, 90 and 180 in the planes C0, C90, C180 and C270.
IES = """IESNA:LM-63-2002
TILT=NONE
1 -1 2 4 5 1 2 0 0 0
1 1 10
0 45 90 180
0 90 180 270 360
10 1 0 0  10 2 0 0  10 3 0 0  10 4 0 0  10 1 0 0
"""


def lux(lamps, places):
    """RGB, on a small ball at a place, or at each of some."""
    outs = np.atleast_2d(places)[None] - np.array([lamp.position for lamp in lamps])[:, None]
    total = 0
    for lamp, out in zip(lamps, outs, strict=True):
        degrees = np.degrees(np.arccos(np.clip(unit(out) @ lamp.look, -1, 1)))
        factor = 1.0 * (degrees <= (lamp.cone[1] if lamp.cone else 180))
        if len(lamp.profile):
            turn = np.arctan2(out @ np.cross(lamp.sideways, lamp.look), out @ lamp.sideways)
            at = [2 * degrees, turn / (2 * np.pi) * lamp.profile.shape[1]]
            factor *= map_coordinates(lamp.profile, at, order=1, mode="grid-wrap")
        total += np.outer(factor / (out**2).sum(axis=1), lamp.intensity)
    return total.squeeze()


def towards(degrees, plane=0):
    """From -Z, in a plane that is counted from +X towards +Y."""
    gamma, turn = np.radians([degrees, plane])
    return np.array([np.sin(gamma) * np.cos(turn), np.sin(gamma) * np.sin(turn), -np.cos(gamma)])


def facets(kind, linear):
    """The middles of small pieces of the light's surface, and their outward normals times area."""
    u, v = np.meshgrid(*[np.linspace(0, 1, 81)] * 2)
    cosine, sine = np.cos(2 * np.pi * u), np.sin(2 * np.pi * u)
    ring = np.sin(np.pi * v)
    grid = {
        "RectLight": (0.8 * (u - 0.5), 0.5 * (v - 0.5), 0 * u),
        "DiskLight": (0.3 * v * cosine, 0.3 * v * sine, 0 * u),
        "SphereLight": (0.3 * ring * cosine, 0.3 * ring * sine, 0.3 * np.cos(np.pi * v)),
        "CylinderLight": (0.9 * (v - 0.5), 0.05 * cosine, 0.05 * sine),
    }[kind]
    points = np.dstack(grid) @ linear.T
    a, b, c, d = points[:-1, :-1], points[1:, :-1], points[1:, 1:], points[:-1, 1:]
    middles, normals = (a + b + c + d).reshape(-1, 3) / 4, np.cross(c - a, d - b).reshape(-1, 3) / 2
    outwards = -linear[:, 2] if kind in ("RectLight", "DiskLight") else middles
    return middles, normals * np.sign((normals * outwards).sum(axis=1, keepdims=True))


@pytest.mark.parametrize("normalize", [0, 1])
@pytest.mark.parametrize("scale", [(1, 1, 1), (2, 0.5, 1.3), (0.5, -1.5, -0.6)])
@pytest.mark.parametrize("kind", SIZES)
def test_each_shape_under_a_scale_and_a_shear(tmp_path, kind, scale, normalize):
    inputs = SIZES[kind], "float inputs:intensity = 50", f"bool inputs:normalize = {normalize}"
    light = prim(f'def {kind} "L"', *inputs, moved(rotate=(20, 30, 40)))
    lamps = read_stage(tmp_path, prim('def Xform "X"', moved((1, 2, 3), scale=scale), light)).lamps
    turn = Rotation.from_euler("xyz", (20, 30, 40), degrees=True).as_matrix()
    middles, normals = facets(kind, np.diag(scale) @ turn)
    luminance = 50 / np.linalg.norm(normals, axis=1).sum() if normalize else 50
    for distance, tolerance in ((100, 0.005), (3, 0.04)):  # about its radius over the distance
        outs = distance * AROUND[:, None] - middles
        seen = (outs * normals).sum(axis=2).clip(0) / np.linalg.norm(outs, axis=2) ** 3
        true = luminance * seen.sum(axis=1)
        found = lux(lamps, distance * AROUND + (1, 2, 3))[:, 0]
        np.testing.assert_allclose(found, true, atol=tolerance * true.max())


def test_a_large_rectangle_is_right_from_close_by(tmp_path):
    lamps = read_stage(tmp_path, prim('def RectLight "L"', moved(scale=(2, 2, 0)))).lamps
    solid_angle = 4 * np.arcsin(1 / (1 + 0.5**2))
    assert lux(lamps, (0, 0, -0.5))[0] == pytest.approx(solid_angle, rel=0.01)
    assert {lamp.name for lamp in lamps} == {"L"}


def test_a_rectangles_texture_gives_each_part_its_colour(tmp_path):
    pixels = [[(255, 0, 0), (0, 255, 0)], [(0, 0, 255), (0, 0, 0)]]
    Image.fromarray(np.array(pixels, np.uint8)).save(tmp_path / "t.png")
    light = prim('def RectLight "L"', "asset inputs:texture:file = @t.png@")
    lamps = read_stage(tmp_path, light).lamps
    candela = np.array([lamp.intensity for lamp in lamps])
    assert candela.sum(axis=0) == pytest.approx([0.25] * 3, rel=0.01)
    # The image's lower left corner is at (+X, +Y).
    middles = 4 * candela.T @ [lamp.position[:2] for lamp in lamps]
    np.testing.assert_allclose(middles, [[0.25, -0.25], [-0.25, -0.25], [0.25, 0.25]], atol=0.01)


@pytest.mark.parametrize(("angle", "normalize"), [(0, 0), (20, 1), (0.53, 0)])
def test_a_distant_light_is_in_lux(tmp_path, angle, normalize):
    inputs = f"float inputs:angle = {angle}", f"bool inputs:normalize = {normalize}"
    light = prim('def DistantLight "L"', *inputs, "float inputs:intensity = 100")
    (lamp,) = read_stage(tmp_path, light).lamps
    assert (lamp.is_far, lamp.look, lamp.intensity[0]) == (True, [0, 0, -1], pytest.approx(100))


def shaped(folder, *inputs):
    """A ball of 1 cd, but for its shaping."""
    (folder / "p.ies").write_text(IES)
    own = "float inputs:intensity = 4", "bool inputs:normalize = 1", "float inputs:radius = 0"
    return read_stage(folder, prim('def SphereLight "L"', *own, *inputs, meta=SHAPED))


PROFILED = "asset inputs:shaping:ies:file = @p.ies@", "float inputs:shaping:cone:angle = 180"


def test_a_profile_multiplies_the_luminance(tmp_path):
    lamps = shaped(tmp_path, *PROFILED).lamps
    ways = towards(0), *(towards(45, plane) for plane in (0, 90, 180, 270)), towards(120)
    assert [lux(lamps, way)[0] for way in ways] == pytest.approx([20, 2, 4, 6, 8, 0], rel=1e-3)


@pytest.mark.parametrize(("factor", "degrees"), [(0.5, 22.5), (2, 90), (-0.5, 112.5)])
def test_a_profiles_angles_are_scaled(tmp_path, factor, degrees):
    lamps = shaped(tmp_path, *PROFILED, f"float inputs:shaping:ies:angleScale = {factor}").lamps
    assert lux(lamps, towards(degrees, 90))[0] == pytest.approx(4, rel=1e-3)


def test_a_profile_is_sampled_in_the_lights_own_space(tmp_path):
    lamps = shaped(tmp_path, *PROFILED, moved(rotate=(0, 0, 90), scale=(1, 1, 3**0.5))).lamps
    assert lux(lamps, towards(30, 180))[0] == pytest.approx(4, rel=1e-3)


def test_a_normalised_profile_keeps_the_power(tmp_path):
    lamps = shaped(tmp_path, *PROFILED, "bool inputs:shaping:ies:normalize = 1").lamps
    assert lux(lamps, even_directions(256)).mean() == pytest.approx(1, rel=0.02)


def test_a_missing_profile_warns_and_a_damaged_one_is_refused(tmp_path):
    (note,) = shaped(tmp_path, "asset inputs:shaping:ies:file = @gone.ies@").notes
    assert "'gone.ies' of stage.usda is missing" in note
    (tmp_path / "cut.ies").write_text(IES[:-20])
    with pytest.raises(UserError, match=r"cut\.ies: it is cut off"):
        shaped(tmp_path, "asset inputs:shaping:ies:file = @cut.ies@")


def test_cones_and_focus(tmp_path):
    def at(lamps, *angles):
        return [lux(lamps, towards(degrees)) for degrees in angles]

    np.testing.assert_allclose(at(shaped(tmp_path).lamps, 89, 91), [[1] * 3, [0] * 3], atol=1e-3)
    soft = "float inputs:shaping:cone:angle = 40", "float inputs:shaping:cone:softness = 0.5"
    found = np.array(at(shaped(tmp_path, *soft).lamps, 20, 25, 30, 40))
    assert found[:, 0] == pytest.approx([1, 27 / 32, 0.5, 0], abs=1e-3)
    focus = "float inputs:shaping:focus = 2", "color3f inputs:shaping:focusTint = (1, 0.5, 0)"
    found = at(shaped(tmp_path, *focus).lamps, 0, 60)
    np.testing.assert_allclose(found, [[1, 1, 1], [1, 0.625, 0.25]], atol=1e-3)


def test_instances_carry_their_lamps(tmp_path):
    bulb = prim('def SphereLight "Bulb"', moved((0, 0, 1)))
    fitting = prim('def Xform "F"', moved((0, 1, 0)), meta="instanceable = true; references = </B>")
    row = prim(
        'def PointInstancer "Row"',
        "point3f[] positions = [(1, 0, 0), (2, 0, 0), (3, 0, 0)]",
        "float3[] scales = [(1, 1, 1), (2, 2, 2), (1, 1, 1)]",
        "int[] protoIndices = [0, 0, 0]",
        "int64[] invisibleIds = [2]",
        "rel prototypes = </Row/F>",
        fitting,
    )
    again = prim(
        'def Xform "Again"', moved((0, 10, 0)), meta="instanceable = true; references = </R>"
    )
    shelf = prim('class "R"', row.replace("</Row", "</R/Row"))
    lamps = read_stage(tmp_path, prim('class "B"', bulb), row, shelf, again).lamps
    assert [lamp.position for lamp in lamps] == [[1, 1, 1], [2, 2, 2], [1, 11, 1], [2, 12, 2]]
    assert [lamp.intensity[0] for lamp in lamps] == pytest.approx([np.pi / 4, np.pi] * 2)


def test_a_mesh_that_is_a_light_glows(tmp_path):
    api = 'prepend apiSchemas = ["MeshLightAPI", "MaterialBindingAPI"]'
    own = "float inputs:intensity = 60", "bool inputs:normalize = 1", moved(scale=(2, 3, 1))
    tinted = square(*own, "rel material:binding = </M>", name="Tinted", meta=api)
    glow = material("color3f inputs:emissiveColor = (1, 0.5, 0)")
    model = read_stage(tmp_path, square(*own, meta=api), tinted, glow)
    assert [piece.material.emission for piece in model.pieces] == [(10, 10, 10), (10, 5, 0)]
    assert not (model.notes or model.lamps)


def test_what_is_not_light_is_named(tmp_path):
    linked = "rel collection:lightLink:excludes = </Square>", "bool inputs:shadow:enable = 0"
    lights = prim('def SphereLight "L"', *linked), prim('def DomeLight "Sky"')
    notes = " ".join(read_stage(tmp_path, square(meta=BINDS), *lights).notes)
    assert all(words in notes for words in ("shadow links", "settings for shadows", "DomeLights"))


def test_a_luminance_holds_in_the_unit_that_the_project_gives(tmp_path, in_this_process):
    lights = prim('def SphereLight "L"'), prim('def DistantLight "Sun"', "float inputs:angle = 0")
    path = write_stage(tmp_path / "a.usda", square(), *lights, head="#usda 1.0\n")
    for metres, given in ((0.01, None), (1, 1)):
        found = [lamp.intensity[0] for lamp in read_assembly([path], given)[0].lamps]
        assert found == pytest.approx([np.pi * (0.5 * metres) ** 2, 50000])
