import numpy as np
import pytest
from PIL import Image

from support.meshes import box, quad, write_obj
from support.project import Project, sky_directions, write_exr

HEAD = np.array([0.5, 1.2, -0.7])


@pytest.fixture(scope="module")
def rig(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("rig"))
    write_exr(project.assets / "sky.exr", 1 + sky_directions(256))
    write_obj(project.assets / "room.obj", a=box((4, 3, 4), (0, 1.5, 0)))
    # A black board, two metres from the eye along +X, and above and left of straight ahead.
    write_obj(
        project.assets / "board.obj", a=quad((12, 5, -1), (12, 5, 0), (12, 6, 0), (12, 6, -1))
    )
    project.write("""
        [scene.board]
        mesh = "board.obj"
        eye = [10, 5, 0]
        look = [1, -0.5, 0]
        albedo = 0
        quality = "draft"
        [light.compass]
        map = "sky.exr"
        [rig.r]
        surface = "room.obj"
        viewer = [0, 1.6, 0]
        levelling = 0
        [rig.r.projector.wide]
        size = [320, 300]
        lens = "fisheye"
        fov = 300
        image_circle = 290
        position = [0, 1, 0.2]
        look = [0, 0.3, -1]
        [rig.r.projector.narrow]
        size = [200, 120]
        fov = 40
        position = [-1, 2, 1]
        look = [0.6, 0, -1]
    """).bake()
    return project


def maps(rig, name):
    return rig.dataset(f"rigs/r/{name}.h5", "warp")[..., :3], rig.dataset(
        f"rigs/r/{name}.h5", "blend"
    )


@pytest.mark.parametrize("head", [HEAD, np.array([-1.9, 0.1, 1.8]), None])
def test_each_pixel_shows_the_direction_from_the_head_to_its_point(rig, head):
    option = [] if head is None else ["--head", ",".join(map(str, head))]
    drives = rig.drives("--rig", "r", "--tone-map", "none", *option)
    assert set(drives) == {"wide", "narrow"}
    for name, drive in drives.items():
        points, blend = maps(rig, name)
        lit = blend > 0
        directions = points[lit] - ([0, 1.6, 0] if head is None else head)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        # One row of the map is 0.012 radians, and at its poles it can do no better than half that.
        # A pixel is a mean, which falls short of a unit vector by the square of the angle it spans.
        pixel = np.linalg.norm(np.gradient(points, axis=(0, 1)), axis=3).max(axis=0)[lit]
        span = pixel / np.linalg.norm(points[lit] - ([0, 1.6, 0] if head is None else head), axis=1)
        assert (
            abs(drive[lit] / blend[lit, None] - 1 - directions).max(axis=1) < 0.007 + span**2 / 4
        ).all()
        assert np.median(span) < 0.03
        assert not drive[~lit].any()


def test_the_scene_stands_still_in_the_rig_while_the_head_moves(rig):
    options = "--rig", "r", "--scene", "board", "--tone-map", "none", "--head", "0.5,1.2,-0.7"
    drive = rig.drives(*options)["wide"]
    (points, blend) = maps(rig, "wide")
    ahead = (blend > 0) & (points[..., 2] < -1)
    directions = points[ahead] - HEAD
    on_board = HEAD + directions * ((-2 - HEAD[2]) / directions[:, 2:])
    outside = abs(on_board[:, :2] - [-0.5, 2.1]).max(axis=1) - 0.5
    radiance = drive[ahead].sum(axis=1) / blend[ahead]
    # A pixel is the mean over its footprint, so those on the board's edge are mixed.
    pixel = np.linalg.norm(np.gradient(points, axis=(0, 1)), axis=3).max(axis=0)[ahead]
    assert (outside < -pixel).sum() > 300
    assert radiance[outside < -pixel].max() < 0.01
    assert radiance[outside > pixel].min() > 1


def test_white_is_the_blend_mask_and_a_png_is_its_signal(rig):
    drives = rig.drives("--rig", "r", "--pattern", "white")
    rig.run("render", "--rig", "r", "--pattern", "white", "-o", "signals")
    for name, drive in drives.items():
        blend = maps(rig, name)[1]
        assert ((blend > 0.1) & (blend < 0.9)).any()
        np.testing.assert_allclose(drive[..., 1], blend, atol=1e-6)
        signal = np.asarray(Image.open(rig.root / "signals" / f"{name}.png"))[..., 1]
        rounding = signal - 255 * blend ** (1 / 2.2)
        assert abs(rounding).max() < 1 and abs(rounding.mean()) < 0.02  # dithered


def test_the_grids_red_line_is_the_heads_horizon(rig):
    drive = rig.drives("--rig", "r", "--pattern", "grid", "--head", "0,2.2,0")["narrow"]
    red = drive[..., 0] > 1.1 * drive[..., 2]
    green = drive[..., 1] > 1.1 * drive[..., 2]  # where the line straight ahead crosses it
    assert (red | green).any(axis=0).all()
    assert red.any(axis=0).mean() > 0.9
    np.testing.assert_allclose(maps(rig, "narrow")[0][red, 1], 2.2, atol=0.02)
