"""Where points land, for each eye of a moving, tilted head."""

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import center_of_mass, label
from scipy.spatial.transform import Rotation

from support.meshes import quad, write_obj
from support.optics import pixels_of, toml_of
from support.project import Project, read_exr, write_exr

WALL = [[-4, -4, -2], [4, -4, -2], [4, 4, -2], [-4, 4, -2]]
SCENE = '[scene.s]\nmesh = "m.obj"\neye = [0, 0, 0]\nlook = [0, 0, -1]\nquality = "draft"\nbands = 1\n{}\n[light.dark]\nuniform = 0\n[rig.r]\nviewer = [0, 0, 0]\nlevelling = 0\n'
POINTS = np.array([[-0.25, 0.15, -1], [0.3, 0.3, -2], [-0.2, -0.9, -4], [2, -1, -9]])
PROJECTORS = {
    "left": {
        "size": [640, 480],
        "focal": 420,
        "position": [-0.3, 0.2, 0.2],
        "look": [0.15, -0.1, -1],
        "up": [0.1, 1, 0],
        "eye": "left",
    },
    "right": {
        "size": [640, 480],
        "focal": 450,
        "position": [0.2, 0, -4.2],
        "look": [-0.1, 0, 1],
        "eye": "right",
    },
}
HEADS = [
    pytest.param([0, 0, 0], [0, 0, 0], marks=pytest.mark.slow),
    ([0.2, -0.1, 0.3], [20, -15, 35]),
    pytest.param([-0.3, 0.15, -0.1], [-30, 10, -60], marks=pytest.mark.slow),
]


def square(middle, half):
    return quad(
        *(np.add(middle, [x * half, y * half, 0]) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1)))
    )


def eye_of(head, facing, side):
    right = Rotation.from_euler("YXZ", np.multiply(facing, [-1, 1, -1]), degrees=True).apply(
        [1, 0, 0]
    )
    return head + {"left": -0.032, "right": 0.032}[side] * right


def on_wall(eye, points):
    return eye + (points - eye) * ((-2 - eye[2]) / (points[..., 2:] - eye[2]))


def posed(head, facing):
    head, facing = (",".join(map(str, values)) for values in (head, facing))
    return f"--rig r --scene s --tone-map none --head {head} --facing {facing}".split()


def rigged(
    project,
    projectors,
    scene_keys="emission = { a = 1 }",
    rig_keys=f"surface.plane.corners = {WALL}",
):
    tables = "".join(
        f"[rig.r.projector.{name}]\n{toml_of(keys)}" for name, keys in projectors.items()
    )
    project.write(f"{SCENE.format(scene_keys)}{rig_keys}\n{tables}").bake()
    return project


@pytest.fixture(scope="module")
def dots(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("dots"))
    write_obj(
        project.assets / "m.obj", a=np.concatenate([square(p, -0.012 * p[2]) for p in POINTS])
    )
    return rigged(project, PROJECTORS)


@pytest.mark.parametrize(("head", "facing"), HEADS)
def test_points_land_on_both_paths(dots, head, facing):
    direct, resampled = (dots.drives(*posed(head, facing), *more) for more in ([], ["--two-pass"]))
    for side, keys in PROJECTORS.items():
        assert dots.dataset(f"rigs/r/{side}.h5", "homography").size
        expected = pixels_of(keys, on_wall(eye_of(head, facing, side), POINTS))
        for image in (direct[side][..., 1], resampled[side][..., 1]):
            blobs, count = label(image > 0)
            found = np.array(center_of_mass(image, blobs, range(1, count + 1)))[:, ::-1]
            misses = np.linalg.norm(found[:, None] - expected, axis=2).min(axis=0)
            assert count == 4 and misses.max() < 0.5
            assert ((image > 0.1) & (image < 0.9)).sum() > 30  # anti-aliased
        assert 0 < abs(direct[side] - resampled[side]).sum() < 0.1 * direct[side].sum()


def test_one_pass_is_the_papers_matrix(dots):
    from cavebake.maths.camera import Camera
    from cavebake.runtime.display.faces import through_homography

    eye = np.array([0.2, 0.1, 0.3])
    corners = np.array(WALL, float) * [0.25, 0.25, 1]
    face = through_homography(dots.dataset("rigs/r/left.h5", "homography"), (640, 480), eye)
    ours = Camera(eye, face.axes, face.window).clip_from_world(0.1)[[0, 1, 3]]
    places = (pixels_of(PROJECTORS["left"], corners) + 0.5) / [320, -240] + [-1, 1]
    g = cv2.findHomography(corners[:, :2], places)[0]
    p = np.array([[2.3, 0, -eye[0], 0], [0, 2.3, -eye[1], 0], [0, 0, -1, 0]])
    theirs = g @ p @ np.vstack([np.column_stack([np.eye(3), -eye]), [0, 0, 0, 1]])
    np.testing.assert_allclose(ours / ours[2, 2], theirs / theirs[2, 2], atol=1e-4)


@pytest.mark.slow
def test_a_line_runs_straight_across_a_corner(project, gl):
    write_obj(
        project.assets / "m.obj",
        a=quad((-9, -1.03, -5), (9, 1.97, -5), (9, 2.03, -5), (-9, -0.97, -5)),
    )
    flat = {"size": [400, 300], "fov": 70, "position": [0, 0, 0]}
    wide = {
        "size": [500, 400],
        "lens": "fisheye",
        "fov": 120,
        "position": [0.2, -0.3, 0],
        "look": [0, 0, -1],
        "eye": "right",
    }
    projectors = {
        "a": flat | {"look": [-1, 0, -1], "eye": "left"},
        "b": flat | {"look": [1, 0, -1], "eye": "left"},
        "c": wide,
    }
    walls = ", ".join(
        f"{{ plane.corners = {[[x, -3, 0.5], [0, -3, -2.5], [0, 3, -2.5], [x, 3, 0.5]]} }}"
        for x in (-3, 3)
    )
    rigged(project, projectors, rig_keys=f"surface = [{walls}]\neye_distance = 0")
    assert [project.dataset(f"rigs/r/{n}.h5", "homography").size for n in "abc"] == [12, 12, 0]
    for eye in ("left", "right"):
        options = f"--scene s --head 0.4,0.3,0.2 --eye {eye} --size 400x300 --fov 70 -o seen.png"
        project.run("simulate", *options.split())
        seen = (np.asarray(Image.open(project.root / "seen.png"))[..., 1] / 255) ** 2.2
        columns = np.flatnonzero(seen.sum(axis=0) > 0.5 * np.median(seen.sum(axis=0)))
        rows = np.arange(300) @ seen[:, columns] / seen[:, columns].sum(axis=0)
        assert (
            np.ptp(columns) > 350
            and abs(np.polyval(np.polyfit(columns, rows, 1), columns) - rows).max() < 0.6
        )


def test_coarse_pixels_average_what_they_cover(project, gl):
    """A fisheye that is close to one wall and far from another shows stripes that it cannot resolve."""
    write_exr(
        project.assets / "sky.exr",
        np.tile(np.arange(2048) // 4 % 2, (1024, 1))[..., None] * np.ones(3),
    )
    lens = 'size = [240, 240], lens = "fisheye", fov = 120, position = [1.5, 0, -1.5], look = [-1, 0, -0.6]'
    project.write(
        f'[light.l]\nmap = "sky.exr"\n[rig.r]\nviewer = [0, 0, 0]\nlevelling = 0\nsurface.plane.corners = {WALL}\nprojector.p = {{ {lens} }}'
    ).bake()
    warp = project.dataset("rigs/r/p.h5", "warp")[118:122]
    period = np.radians(360 * 8 / 2048) / abs(
        np.gradient(np.arctan2(warp[..., 0], -warp[..., 2]), axis=1) + 1e-9
    )
    drive = project.drives("--rig", "r", "--tone-map", "none")["p"][118:122, :, 0]
    lit = warp[..., 3] > 0
    assert drive[lit & (period > 0.5) & (period < 1.1)].std() < 0.12
    assert drive[lit & (period > 5)].std() > 0.35


def test_stereo_packings_and_seats(project, gl):
    write_obj(project.assets / "m.obj", a=square([0, 0, -1], 0.05))
    keys = {"size": [400, 300], "focal": 400, "position": [0, 0, 0], "look": [0, 0, -1]}
    rigged(project, {"p": keys}, "emission = { a = 1 }\nseats = [[0.1, 0, 0]]")

    side, stacked, coloured = (
        project.drives(*posed([0, 0, 0], [0, 0, 0]), "--stereo", mode)["p"]
        for mode in ("side-by-side", "top-bottom", "anaglyph")
    )
    for image, expected in (
        (side[:, :200, 1], (102.7, 149.5)),
        (side[:, 200:, 1], (96.3, 149.5)),
        (stacked[:150, :, 1], (205.9, 74.5)),
        (stacked[150:, :, 1], (193.1, 74.5)),
        (coloured[..., 0], (205.9, 149.5)),
        (coloured[..., 2], (193.1, 149.5)),
        (project.drives(*posed([0, 0, 0], [0, 0, 0]), "--seat", 1)["p"][..., 1], (159.5, 149.5)),
    ):
        np.testing.assert_allclose(center_of_mass(image)[::-1], expected, atol=0.3)


ROUGH = {
    f"{kind}-{eye}": {
        "size": [640, 480],
        "focal": focal,
        "position": [0.2 * sign, 0.1, 0],
        "look": [aim * sign, 0.02 * sign, -1],
        "up": [0.04 * sign, 1, 0],
        "eye": eye,
    }
    | ({"inset": True} if kind == "inset" else {})
    for kind, focal, aim in (("wide", 400, -0.09), ("inset", 1300, -0.085))
    for eye, sign in (("left", -1), ("right", 1))
}


def lit_by(drives, head, facing, points):
    """For each projector, whether it shows each point."""
    shows = {}
    for name, keys in ROUGH.items():
        u, v = (
            pixels_of(keys, on_wall(eye_of(head, facing, keys["eye"]), points))
            .round()
            .astype(int)
            .T
        )
        inside = (u >= 0) & (u < 640) & (v >= 0) & (v < 480)
        shows[name] = inside & (drives[name][v.clip(0, 479), u.clip(0, 639), 1] > 0.5)
    return shows


def test_insets_agree_between_the_eyes(project, gl):
    write_obj(project.assets / "m.obj", a=square([0, 0, -0.8], 3))
    head = np.array([0.05, 0, 0])
    facing = [0, 0, 10]
    drives = rigged(project, ROUGH).drives(*posed(head, facing))
    points = np.random.default_rng(0).uniform([-0.3, -0.22, -0.8], [0.35, 0.25, -0.8], (20_000, 3))
    shows = lit_by(drives, head, facing, points)
    one_eye = (shows["inset-left"] != shows["inset-right"]).mean()
    wrong = max((shows[f"inset-{eye}"] == shows[f"wide-{eye}"]).mean() for eye in ("left", "right"))
    fixed = lit_by(dict.fromkeys(ROUGH, np.ones((480, 640, 3))), head, facing, points)
    assert shows["inset-left"].mean() > 0.2 and one_eye <= 0.01 and wrong <= 0.015
    assert (fixed["inset-left"] != fixed["inset-right"]).mean() > 0.05  # the plain fixed boundary


@pytest.mark.slow
def test_a_mono_inset_is_brighter_unless_matched(project, gl):
    lens = "size = [160, 120], position = [0, 0, 0], look = [0, 0, -1]"
    for keys, ratio in (("levelling = 0", (325 / 100) ** 2), ("match_insets = true", 1)):
        project.write(f"""
            [rig.r]
            viewer = [0, 0, 0]
            surface.plane.corners = {WALL}
            projector.wide = {{ {lens}, focal = 100 }}
            projector.inset = {{ {lens}, focal = 325, inset = true }}
            {keys}
        """).bake()
        project.run(
            "simulate", "--pattern", "white", "--size", "90x60", "--fov", 60, "-o", "seen.exr"
        )
        seen = read_exr(project.root / "seen.exr")[..., 1]
        assert seen[30, 45] / seen[30, 5] == pytest.approx(ratio, rel=0.02)


def test_frame_masking_blackens_only_what_one_eye_sees_before_the_screen(project, gl):
    write_obj(
        project.assets / "m.obj", a=np.concatenate([square([0, 3, -0.5], 3), square([0, 0, -6], 9)])
    )
    lens = {"size": [400, 300], "focal": 400, "position": [0, 0, 0], "look": [0, 0, -1]}
    rigged(
        project,
        {eye: lens | {"eye": eye} for eye in ("left", "right")},
        rig_keys=f"surface.plane.corners = {WALL}\nframe_masking = true",
    )
    drives = project.drives(*posed([0, 0, 0], [0, 0, 0]))
    disparity = 0.064 * (2 / 0.5 - 1) * 200  # pixels
    for image in (drives["left"][..., 1], drives["right"][:, ::-1, 1]):
        assert (image[50] < 0.5).argmin() == pytest.approx(disparity, abs=1.5)
        assert image[50, 45:].min() > 0.99 and image[200:290].min() > 0.99
