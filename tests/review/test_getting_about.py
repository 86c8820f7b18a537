"""Named views, walking and pointing."""

import tomllib

import numpy as np
import pytest

from cavebake.pipeline.kernels.embree import Bvh
from cavebake.runtime.scene.obstacles import ways_from
from support.desktop import virtual_display
from support.files import Gltf
from support.meshes import box, floor, write_obj
from support.project import Project
from support.review import place_of, ray_to, viewer_of, walk_towards
from support.system import shared

VIEWS = """
[scene.s.view.hall]
eye = [-2, 1.6, -2]
look = [1, 0, 0]
[scene.s.view.gallery]
eye = [3, 3.6, 2]
look = [0, -0.2, -1]
"""


@pytest.fixture(scope="module")
def house(tmp_path_factory, gl):
    """8 m square. Open treads along +Z = 3 rise to a gallery without a rail, over x > 2."""
    project = Project(tmp_path_factory.mktemp("house"))
    shell = box((8, 5, 8), (0, 2.5, 0))
    treads = [box((0.22, 0.04, 1), (-0.375 + 0.25 * n, 0.18 + 0.2 * n, 3)) for n in range(10)]
    write_obj(
        project.assets / "m.obj",
        Floor=floor(4),
        Walls=shell[shell[..., 1].max(axis=1) > 0],
        Stair=np.concatenate([*treads, box((2, 0.1, 8), (3, 1.95, 0))]),
        Screen=box((0.002, 2.4, 2), (-1, 1.2, -1)),
        Table=box((1, 0.75, 1), (-3, 0.375, -3.4)),
        Door=box((0.04, 2.4, 1), (-1, 1.2, 0.5)),
    )
    scene = 'mesh = "m.obj"\nquality = "draft"\nemission = { Screen = 1 }\n'
    other = f"[scene.t]\n{scene}eye = [1, 1, 1]\n"
    project.write(f"[scene.s]\n{scene}{VIEWS}{other}").bake()
    return project


def test_the_nearest_place_on_a_triangle_is_trimeshs():
    import trimesh

    random = np.random.default_rng(0)
    triangles, points = random.normal(size=(200, 3, 3)), random.normal(size=(3, 3))
    for point, ways in zip(points, ways_from(triangles, points), strict=True):
        nearest = trimesh.triangles.closest_point(triangles, np.tile(point, (200, 1)))
        np.testing.assert_allclose(ways, point - nearest, atol=1e-9)


def test_a_named_view_is_its_eye_and_its_look(house):
    given = "--eye=3,3.6,2", "--look=0,-0.2,-1"
    np.testing.assert_array_equal(house.view("--view=gallery"), house.view(*given))
    np.testing.assert_array_equal(house.view("--view=hall"), house.view())
    traced = house.reference("--view=gallery", samples=4)
    np.testing.assert_array_equal(traced, house.reference(*given, samples=4))
    assert "Did you mean 'hall'" in house.refuses("render", "--view=hal", "-o", "a.png")
    assert "Leave out" in house.refuses("render", "--view=hall", *given, "-o", "a.png")


def test_a_models_camera_is_a_view(project, gl):
    model = Gltf()
    model.json["cameras"] = [{"type": "perspective", "perspective": {"yfov": 1, "znear": 0.1}}]
    turned = [0, np.sin(0.1), 0, np.cos(0.1)]
    model.json["nodes"] += [
        {"name": "Hero", "camera": 0, "translation": [0, 0, 2], "rotation": turned}
    ]
    model.json["scenes"][0]["nodes"] += [1]
    model.write(project.assets)
    project.write('[scene.s]\nmesh = "m.gltf"\nquality = "draft"').bake()
    given = "--eye=0,0,2", f"--look={-np.sin(0.2)},0,{-np.cos(0.2)}"
    np.testing.assert_allclose(project.view("--view=Hero"), project.view(*given), atol=1e-4)


def test_the_viewer_steps_through_views_prints_one_and_keeps_it_in_the_next_scene(house, capsys):
    with viewer_of(house.build) as viewer:
        for key in "vv":
            viewer.press(key)
        np.testing.assert_allclose(place_of(viewer), [3, 3.6, 2], atol=1e-6)
        capsys.readouterr()
        viewer.press("enter")
        (view,) = tomllib.loads(capsys.readouterr().out)["scene"]["s"]["view"].values()
        assert view == {"eye": [3, 3.6, 2], "look": [0, -0.1961, -0.9806]}
        axes = viewer.state.viewpoint.axes
        viewer.press("n")
        assert viewer.state.scene.name == "t"
        np.testing.assert_allclose(place_of(viewer), [3, 3.6, 2], atol=1e-6)
        np.testing.assert_allclose(viewer.state.viewpoint.axes, axes, atol=1e-9)


def test_a_walker_stops_at_a_thin_wall_passes_a_door_and_flies_on_a_key(house):
    with viewer_of(house.build) as viewer:
        track = walk_towards(viewer, -2, -1)
        assert np.linalg.norm(track[10] - track[0]) == pytest.approx(1.4 / 3)
        assert -1.25 < walk_towards(viewer, 0, -1, seconds=2)[-1, 0] < -1.1
        viewer.hold("w", 5.0)  # one long frame
        assert place_of(viewer)[0] < -1.1
        walk_towards(viewer, -2, 0.5)
        assert walk_towards(viewer, 0, 0.5)[-1, 0] > -0.1
        walk_towards(viewer, 0, -1)
        viewer.press("f")
        assert walk_towards(viewer, -2, -1)[-1, 0] < -1.9


def test_a_walker_climbs_a_stair_smoothly_and_does_not_fall_off_the_gallery(house):
    with viewer_of(house.build) as viewer:
        walk_towards(viewer, -2, 3)
        up = walk_towards(viewer, 3, 3)
        assert up[-1, 1] == pytest.approx(3.6) and abs(np.diff(up[:, 1])).max() < 0.07
        walk_towards(viewer, 3, -2)
        np.testing.assert_allclose(
            walk_towards(viewer, 0, -2, seconds=3)[-1], [1.85, 3.6, -2], atol=0.05
        )
        for x, z in (3, 3), (-2, 3):
            walk_towards(viewer, x, z)
        assert place_of(viewer)[1] == pytest.approx(1.6)


def test_a_view_over_a_table_is_no_trap(house):
    with viewer_of(house.build) as viewer:
        viewer.press("f")
        walk_towards(viewer, -3, -3.4)
        viewer.press("f")
        np.testing.assert_allclose(walk_towards(viewer, -3, -1)[-1], [-3, 1.6, -1], atol=0.05)


def test_pointing_names_measures_and_jumps(house):
    from support.review import radiance_in

    with viewer_of(house.build, size=(640, 480)) as viewer:
        plain = radiance_in(viewer)
        viewer.press("x", ray_to(viewer, [-1, 1, -1]))
        assert dict(viewer.state.caption)["material"] == "Screen"
        for point in ([1, 0, -3.5], [1.6, 0, -2.7]):
            viewer.press("m", ray_to(viewer, point))
        assert dict(viewer.state.caption)["distance"] == "1.0000 m"
        is_marked = radiance_in(viewer)[..., 0] > 2 * plain[..., 0]
        assert 20 < is_marked.sum() < 500
        viewer.press("z", ray_to(viewer, [-1, 1, -1]))
        np.testing.assert_allclose(place_of(viewer), [-2, 1.6, -2], atol=1e-6)
        viewer.press("z", ray_to(viewer, [-3.95, 0, 1]))
        np.testing.assert_allclose(place_of(viewer), [-3.82, 1.6, 1], atol=0.01)


def test_a_wand_points_from_where_it_is_held(house):
    from cavebake.artifacts.formats import WandEntry
    from cavebake.maths.geometry import turn_about_x
    from cavebake.runtime.tracking.packets import WandReport
    from cavebake.runtime.tracking.poses import TrackedPose
    from cavebake.runtime.tracking.wand import Wand

    wand = Wand(WandEntry(True, buttons=["jump"]))
    with viewer_of(house.build, wand=wand) as viewer:
        pose = TrackedPose(np.array([-0.5, -0.6, 0]), turn_about_x(-45))
        viewer.displays.frames_left = 1
        viewer.on_time_passing = lambda _: wand.take(WandReport({0: True}), pose)
        viewer.run()
        np.testing.assert_allclose(place_of(viewer), [-1, 1.6, -2.5], atol=1e-3)
        assert viewer.state.beam is not None


@pytest.mark.slow
def test_the_mouse_points_in_a_window(house):
    with virtual_display() as desktop, desktop.viewer(house, "--size", "260x160") as viewer:
        desktop.wait_for(lambda picture: picture.any())
        desktop.changes("mousemove 240 80 click 3")
        desktop.changes("mousemove 100 150 key x")
        desktop.send("key Escape")
        said = viewer.communicate(timeout=60)[0]
    assert said.index("material: Screen") < said.index("material: Floor")


@pytest.mark.slow
def test_a_walk_through_the_fzk_house_goes_upstairs_and_through_no_wall(project, gl):
    from cavebake import read_artifact

    model = shared("data/rooms/AC14-FZK-Haus.ifc")
    project.run("init", ".", "--mesh", model)
    views = tomllib.loads(project.file.read_text())["scene"]["AC14-FZK-Haus"]["view"]
    assert {"wohnen", "bad", "buero", "galerie"} < views.keys()
    assert [path.name for path in project.assets.iterdir()] == ["cavebake.toml"]
    without_views, _, _ = project.file.read_text().partition("[scene.AC14-FZK-Haus.view")
    project.write(without_views).edit("walkable = true", 'quality = "draft"\nbands = 2').bake()
    mesh = read_artifact(project.build / "scenes/AC14-FZK-Haus/mesh.h5")
    angles = np.radians(np.arange(170, 450, 15))
    spiral = [7.41, 3.1] + 0.52 * np.c_[np.cos(angles), np.sin(angles)]
    # Into an outer wall first; then round to the foot of the stair, up it, and along the gallery.
    way = [(9, -3), (6, 1.5), (6, 3.6), (6.85, 3.6), *spiral, (6.5, 3.65), (3, 5)]
    with viewer_of(project.build) as viewer:
        points = np.c_[way, np.zeros(len(way))] @ mesh["scene_from_file"].T
        track = np.vstack([walk_towards(viewer, x, z, seconds=6) for x, _, z in points])
    assert track[-1, 1] == pytest.approx(2.7 + 1.6, abs=0.02)
    steps = np.diff(track, axis=0)
    is_move = np.linalg.norm(steps, axis=1) > 1e-6
    bvh = Bvh(mesh["positions"], mesh["faces"])
    for below in (0, 0.8):  # the eye, and the hips
        assert (bvh.distances(track[:-1][is_move] - [0, below, 0], steps[is_move]) > 1).all()
