"""By default the window mask closes the gaps that a ball of 10 cm cannot pass, and no others."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.transfer.dressing import dress
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.setup import set_up
from cavebake.pipeline.transfer.tuning import QUALITIES
from support.meshes import box, floor, pierced, quad, write_obj, zone
from support.project import pixel_rays, write_zenith_sun

SQUARE = np.eye(3)
ASKEW = Rotation.from_euler("xyz", [20, 33, 10], degrees=True).as_matrix()
DOOR = (-1.5, -0.6, -2, 0)
SCENE = '[scene.s]\nmesh = "m.obj"\nwindows = ["Glass"]\nquality = "draft"\n'


def room(holes, half=2.0, thickness=0.0):
    """A cube with a window in -X, and these holes in +Z."""
    whole = box([2 * half] * 3)
    is_pane, is_front = whole[..., 0].max(axis=1) < 0, whole[..., 2].min(axis=1) > 0
    parts = [whole[~is_pane & ~is_front], pierced(half, holes) + np.array([0, 0, half])]
    for x0, x1, y0, y1 in holes if thickness else ():
        duct = box(
            (x1 - x0, y1 - y0, thickness), ((x0 + x1) / 2, (y0 + y1) / 2, half + thickness / 2)
        )
        parts.append(duct[np.ptp(duct[..., 2], axis=1) > 0])
    return np.concatenate(parts), whole[is_pane]


def share_let_in(tmp_path, holes, half=2.0, thickness=0.0, turn=ASKEW, seats=((0, 0, 0),)):
    """For each hole, of the rays from all over the room to all over it."""
    walls, pane = room(holes, half, thickness)
    path = write_obj(tmp_path / "m.obj", Wall=walls @ turn.T, Glass=pane @ turn.T)
    mesh = clean(read_model(path), np.eye(3), ("Glass",), None)
    settings = Settings(QUALITIES["draft"], seats=seats)
    setup = set_up(dress(mesh, settings, StageCache(None, "transfer")).bare)
    assert setup.is_masked
    random, shares = np.random.default_rng(0), []
    for x0, x1, y0, y1 in holes:
        starts = random.uniform(-half, half, (4000, 3)) @ turn.T - setup.origin
        ends = random.uniform([x0, y0, half], [x1, y1, half], (4000, 3)) @ turn.T - setup.origin
        is_out = np.isinf(setup.scene.distances(starts, ends - starts))
        shares.append(
            np.isfinite(setup.scene.openings.distances(starts, ends - starts))[is_out].mean()
        )
    return shares


@pytest.mark.parametrize(
    ("hole", "thickness", "turn", "share"),
    [
        pytest.param((-1.8, 1.8, 0.5, 0.51), 0, ASKEW, 0, marks=pytest.mark.slow),
        ((-1.8, 1.8, 0.5, 0.58), 0, ASKEW, 0),
        pytest.param((-1.8, 1.8, 0.5, 0.58), 0, SQUARE, 0, marks=pytest.mark.slow),
        pytest.param((0.3, 0.38, 0.5, 0.58), 0, SQUARE, 0, marks=pytest.mark.slow),
        pytest.param((-1.8, 1.8, 0.5, 0.57), 0.3, SQUARE, 0, marks=pytest.mark.slow),
        pytest.param((-1.8, 1.8, 0.5, 0.62), 0, SQUARE, 1, marks=pytest.mark.slow),
        ((0.3, 0.43, 0.5, 0.63), 0, ASKEW, 1),
        pytest.param((0.3, 0.48, 0.5, 0.68), 0.3, ASKEW, 1, marks=pytest.mark.slow),
        pytest.param(DOOR, 0, SQUARE, 1, marks=pytest.mark.slow),
        (DOOR, 0.4, ASKEW, 1),
    ],
)
def test_a_gap_is_wholly_closed_or_wholly_open(tmp_path, hole, thickness, share, turn):
    assert share_let_in(tmp_path, [hole], thickness=thickness, turn=turn) == [share]


@pytest.mark.slow
@pytest.mark.parametrize("seats", [((0, 0, 0),), ((1, 2, 9),), ()], ids=["in", "out", "none"])
def test_a_door_does_not_open_a_crack_in_the_same_wall(tmp_path, seats):
    door, crack = share_let_in(tmp_path, [DOOR, (0.5, 1.8, 1, 1.03)], seats=seats)
    assert door == 1 and crack < 0.1  # the rest pass the door on their way


@pytest.mark.slow
def test_the_ball_is_as_large_in_a_hall(tmp_path):
    holes = [(-5, -4.8, 1, 1.2), (-1, 5, 4, 4.05)]
    hole, crack = share_let_in(tmp_path, holes, half=6.0)
    assert hole == 1 and crack < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("mask", "is_door_open"), [("", True), ("window_mask = true", False)])
def test_inside_a_sphere_with_a_window_a_door_and_a_slit(project, gl, mask, is_door_open):
    w, d, s, a = 0.03, 0.03, 0.02, 0.6  # the slit is 6 cm wide
    walls = np.concatenate([zone(2 * d - 1, -s, 1.5), zone(s, 1 - 2 * w, 1.5)])
    write_obj(project.assets / "m.obj", Wall=walls, Glass=zone(1 - 2 * w, 1, 1.5))
    keys = f"eye = [0, 0.3, 0]\nlook = [0, 0.4, 1]\nalbedo = {a}\nwindow_transmittance = 1\n{mask}"
    project.write(SCENE + keys).bake()
    expected = a * (w + d * is_door_open) / (1 - a * (1 - w - d - s))
    for picture in (project.view("--fov", 40), project.reference("--fov", 40)):
        np.testing.assert_allclose(picture.mean(), expected, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mask-open-door", "mask-unnamed-glass"])
def test_a_room_without_cracks_is_lit_as_without_the_mask(field, gl, name):
    project = field(name)
    project.bake()
    baked, traced = project.view(), project.reference()
    project.edit("quality", "window_mask = false\nquality").bake()
    plain = project.view()
    assert abs(baked - plain).mean() < 0.03 * plain.mean()
    np.testing.assert_allclose(baked.mean(), plain.mean(), rtol=0.01)
    np.testing.assert_allclose(traced.mean(), project.reference().mean(), rtol=0.01)


def _roofed(project, finish):
    """From -X: a skylight that is a hole, a crack, and a strip of glass that `windows` omits."""
    walls, pane = room([(-1.4, -1, -1, 1), (-0.04, 0.04, -1, 1), (1, 1.08, -1, 1)])
    strip = quad((1, -1, 2), (1.08, -1, 2), (1.08, 1, 2), (1, 1, 2))
    upright = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    parts = {"Wall": walls @ upright, "Glass": pane @ upright, "Strip": strip @ upright}
    path = write_obj(project.assets / "m.obj", **parts)
    path.write_text("mtllib m.mtl\n" + path.read_text())
    materials = "newmtl Wall\nKd 0.001 0.001 0.001\nnewmtl Glass\nnewmtl Strip\nKd 0 0 0\nd 0.25\n"
    (project.assets / "m.mtl").write_text(materials)
    return f"{SCENE}eye = [0, 0, 0]\nlook = [0, -1, 0.001]\n{finish}\n"


def _across(picture, depth):
    """The means under the hole, the crack and the strip, in a view of 90 degrees."""
    rays = pixel_rays(*picture.shape[1::-1], 90, (0, -1, 0.001))
    x = -depth * rays[..., 0] / rays[..., 1]
    return [picture[abs(x - middle) < 0.02].mean() for middle in (-1.2, 0, 1.04)]


@pytest.mark.slow
def test_the_sun_passes_a_hole_and_clear_parts_but_no_crack(project, gl):
    write_zenith_sun(project.assets / "sun.exr", 10)
    project.write(_roofed(project, "") + '[light.l]\nmap = "sun.exr"').bake()
    for picture in (project.view(size="400x8"), project.reference(size="400x8", samples=16)):
        np.testing.assert_allclose(
            _across(picture, 2) / np.float32(0.01 / np.pi), [1, 0, 0.75], atol=0.03
        )


@pytest.mark.slow
def test_a_mirror_shows_the_sky_in_a_hole_and_in_clear_parts_but_in_no_crack(project, gl):
    mirror = "material.Floor = { base_colour = 1, metallic = 1, roughness = 0 }"
    text = _roofed(project, mirror)
    with (project.assets / "m.obj").open("a") as file:
        corners = "".join(f"v {x} {y} {z}\n" for x, y, z in floor(1.9, -1).reshape(-1, 3))
        file.write(f"usemtl Floor\n{corners}f -6 -5 -4\nf -3 -2 -1\n")
    project.write(text).bake()
    for picture in (project.view(size="800x8"), project.reference(size="800x8", samples=16)):
        np.testing.assert_allclose(_across(picture, 4), [1, 0, 0.75], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("eye", ["[0, 0.5, 0]", "[0, 3, -6]"], ids=["in", "out"])
def test_an_open_car_and_an_eye_outside_lose_no_light(project, gl, eye):
    tub = box((2, 1, 3), (0, 0.5, 0))
    is_lid, is_pane = tub[..., 1].min(axis=1) == 1, tub[..., 2].min(axis=1) > 1
    walls = np.concatenate([tub[~is_pane & ~(is_lid & (eye == "[0, 0.5, 0]"))], floor(5, -0.1)])
    write_obj(project.assets / "m.obj", Wall=walls, Glass=tub[is_pane])
    said = project.write(f"{SCENE}eye = {eye}\nlook = [0, -0.5, 1]\nalbedo = 0.5").bake().err
    picture = project.view()
    project.edit("albedo", "window_mask = false\nalbedo").bake()
    assert not said
    plain = project.view()
    assert abs(picture - plain).mean() < 0.01 * plain.mean()


@pytest.mark.slow
def test_a_glass_partition_darkens_nothing(project, gl):
    """The far half is seen through a window, and yet it is no outside."""
    walls, pane = room([])
    partition = pierced(2, [(1, 2, -2, 2)]) + np.array([0, 0, 0.5])
    write_obj(project.assets / "m.obj", Wall=walls, Glass=np.concatenate([pane, partition]))
    project.write(f"{SCENE}eye = [-1, 0, -1]\nlook = [1, 0, 0]\nalbedo = 0.8").bake()
    picture = project.view()
    project.edit("albedo", "window_mask = false\nalbedo").bake()
    np.testing.assert_allclose(picture.mean(), project.view().mean(), rtol=0.005)
