"""A panel in the picture: its reflection against `legibility`'s, which the CPU gathers."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import binary_erosion, map_coordinates

from cavebake import read_artifact
from cavebake.artifacts.formats import Transfer
from cavebake.pipeline.studies import panel_view
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.runtime.reflections.efforts import SETTLED, Pace
from support.meshes import floor, quad
from support.panels import glass_room
from support.project import Project, read_until, sky_directions, write_exr
from support.scenes import matte, pbr, write_scene
from support.system import REPOSITORY
from support.trackers import free_port

LUMINANCE = [0.2126, 0.7152, 0.0722]
HALF_EYE_DISTANCE = 0.032
SIZE = (96, 64)

# They lie a metre apart along a corridor, and each is seen from its own place, at 45 degrees.
BRDFS = {
    "diffuse": "0.1",
    "haze": "{ haze = 0.05, haze_width = 12 }",
    "specular": "{ specular = 0.02 }",
    "measured": '"lobe.csv"',
    "covered": "{ diffuse = 0.004, haze = 0.012, haze_width = 12, specular = 0.002 }",
}
PLACES = {name: float(z) for z, name in enumerate(BRDFS)}
LIGHTS = """uniform = 1000
lamps = { "*" = 0 }
[light.sun]
sky = { elevation = 45, azimuth = 184.6 }
lamps = { "*" = 0 }
[light.high]
sky = { elevation = 70, azimuth = 184.6 }
lamps = { "*" = 0 }
[light.map]
map = "peaks.exr"
nits_per_unit = 1
lamps = { "*" = 0 }
[light.turned]
map = "turned.exr"
nits_per_unit = 1
lamps = { "*" = 0 }
[light.lamps]
uniform = 0
lamps = { "*" = 0, bulbs = [1, 0.8, 0.5], m3 = 0.5 }
[timeline.fade]
keys = [{ time = 0, light = "l" }, { time = 4, light = "map" }]
"""


@pytest.fixture(autouse=True)
def fewer_samples(monkeypatch):
    monkeypatch.setattr(panel_view, "_SAMPLES", 150_000)


def strip(x, far_x, y, far_y):
    """All along the corridor."""
    return quad((x, y, -3), (far_x, far_y, -3), (far_x, far_y, 6), (x, y, 6))


def write_skies(project):
    """Dusk with a sun and two floodlights. The left eye mirrors the first two. The map's sides are
    no powers of two."""
    directions = sky_directions(300)
    sky = 20 * (1.2 + directions)
    for place, nits in (((0.08, 1, -1), 3e5), ((0.2, 1, -0.85), 1e5), ((0.5, 1, 0.6), 1e5)):
        sky[directions @ place > np.linalg.norm(place) * np.cos(0.012)] = nits
    write_exr(project.assets / "peaks.exr", sky)
    write_exr(project.assets / "turned.exr", np.roll(sky, 150, axis=1))


@pytest.fixture(scope="module")
def corridor(tmp_path_factory, gl):
    """Half of its roof is glass, so a panel mirrors the sky for the left eye and the ceiling for
    the right. Only the left eye sees the bulbs mirrored, and only the right a glowing strip."""
    project = Project(tmp_path_factory.mktemp("corridor"))
    write_skies(project)
    rows = [
        (incidence, angle, 0.002 + 0.5 * np.exp(-(((angle - incidence) / 6) ** 2)))
        for incidence in (10, 40, 70)
        for angle in range(-80, 90, 2)
    ]
    np.savetxt(project.assets / "lobe.csv", rows, delimiter=",")
    keys = """eye = [0, 0.4, 0.4]
        look = [0, -1, -1]
        windows = ["m1"]
        window_ior = 1.5
        window_transmittance = [0.9, 0.8, 0.6]
        window_mask = true
        emission = { m3 = 2000 }
        lamp_groups = { bulbs = ["bulb*"] }
    """
    for name, z in PLACES.items():
        corners = [
            [-0.03, 0, z + 0.02],
            [0.03, 0, z + 0.02],
            [0.03, 0, z - 0.02],
            [-0.03, 0, z - 0.02],
        ]
        keys += f"""
            panel.{name} = {{ corners = {corners}, brdf = {BRDFS[name]}, resolution = [32, 20] }}
            lamp.bulb_{name} = {{ position = [0.064, 0.8, {z - 0.8}], intensity = 20 }}
        """
    ends = [quad((-1, -0.1, z), (1, -0.1, z), (1, 1, z), (-1, 1, z)) for z in (-3, 6)]
    walls = [strip(-1, 1, -0.1, -0.1), strip(-1, -1, -0.1, 1), strip(1, 1, -0.1, 1), *ends]
    lens = pbr((0.8, 0.7, 0.6), roughness=0, transmission={"transmissionFactor": 1})
    parts = (
        (np.concatenate([*walls, strip(-1, 0, 1, 1)]), matte(0.5)),
        (strip(0, 1, 1, 1), matte(1)),
        (floor(0.15, 0.01) + np.array([0, 0, PLACES["covered"]]), lens),
        (strip(-0.09, -0.06, 0.95, 0.95), matte(0)),
    )
    write_scene(project, keys, LIGHTS, *parts).bake()
    return project


class Onlooker:
    """Looks at one panel from a place in the scene, in stereo."""

    def __init__(self, project, frame_renderer, panel, head):
        from cavebake.maths.camera import Viewpoint
        from cavebake.runtime.session.state import State

        self.project = project
        self.frame_renderer = frame_renderer
        self.panel = panel
        self.cover_depth = 0.02 if panel == "covered" else 0.0  # along the line of sight
        entry = frame_renderer.selection.scene
        scene = frame_renderer.scene(entry)
        points = read_artifact(project.build / f"scenes/{entry.name}/panels/{panel}.h5")["points"]
        self.covered = np.isfinite(points[..., 0])
        self.points = points[self.covered]
        self.head = np.array(head)
        viewpoint = Viewpoint.looking(self.head - scene.origin, self.points.mean(axis=0) - head)
        self.axes = viewpoint.axes
        self.state = State(entry, None, viewpoint, lamps=((panel, (0, 0, 0)),))

    def eye(self, side):
        return self.head + HALF_EYE_DISTANCE * (-1 if side == "left" else 1) * self.axes[:, 0]

    def texels(self, side, light, size=SIZE, **changes):
        """The picture's luminance at the middle of each."""
        from cavebake.maths.camera import Camera

        state = replace(self.state, light=light, **changes)
        world = self.frame_renderer.world(state)
        eye = self.eye(side)
        local = (self.points - eye) @ self.axes
        places = local[:, :2] / -local[:, 2:]
        window = np.array([places.min(axis=0), places.max(axis=0)])
        window += 0.05 * np.array([[-1], [1]]) * np.ptp(window, axis=0)
        camera = Camera(eye - world.scene.origin, self.axes, window)
        picture = self.frame_renderer.resources.renderer.radiance(world, camera, size).read()
        x, y = ((places - window[0]) / np.ptp(window, axis=0) * size - 0.5).T
        return map_coordinates(picture[::-1] @ LUMINANCE, [y, x], order=1)

    def judged(self, side, light):
        eye = ",".join(map(str, self.eye(side)))
        options = "--panel", self.panel, "--light", light, "--lamp", f"{self.panel}=0"
        said = self.project.run("legibility", "--json", f"--eye={eye}", *options).out
        return json.loads(said)[self.panel]["reflected"]

    def in_sight(self, side):
        """Whether each texel is seen. Those just beside a hidden one share a pixel with it."""
        folder = self.frame_renderer.selection.folder
        transfer = folder.read(folder.transfer(self.state.scene.name), Transfer)
        offsets = self.points - self.eye(side)
        far = np.linalg.norm(offsets, axis=1)
        eyes = np.tile(self.eye(side) - transfer.origin, (len(far), 1))
        _, reached = TracedTransfer(transfer).scene.opaque.cast(eyes, offsets / far[:, None])
        is_seen = np.ones(self.covered.shape, bool)
        is_seen[self.covered] = reached > far - self.cover_depth
        return binary_erosion(is_seen, np.ones((3, 3)), border_value=True)[self.covered]


def frame_renderer_of(project, is_live=False):
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import select

    return FrameRenderer(replace(select(project.build), is_live=is_live))


@pytest.fixture(scope="module")
def looking_at(corridor):
    renderers = {is_live: frame_renderer_of(corridor, is_live) for is_live in (False, True)}
    yield lambda name, is_live=False: Onlooker(
        corridor, renderers[is_live], name, [0, 0.4, PLACES[name] + 0.4]
    )
    for frame_renderer in renderers.values():
        frame_renderer.release()


def both_eyes(onlooker, light, size=SIZE):
    """`legibility`'s figures, once the picture is seen to agree with them."""
    sides = "left", "right"
    judged = [onlooker.judged(side, light) for side in sides]
    drawn = [onlooker.texels(side, light, size)[onlooker.in_sight(side)].mean() for side in sides]
    print(onlooker.panel, light, judged, "are missed by", np.round(np.divide(drawn, judged) - 1, 4))
    assert drawn == pytest.approx(judged, rel=0.03)
    return judged


CASES = [
    (panel, light)
    for panel in BRDFS
    if panel != "covered"
    for light in ("l", "sun", "map", "lamps")
]
# A cover is drawn as any other surface is, which blurs the glints of lamps over a few pixels.
CASES += [("covered", light) for light in ("l", "high", "sun", "map")]
QUICK = {("diffuse", "map"), ("haze", "l"), ("specular", "sun"), ("specular", "lamps")}


@pytest.mark.parametrize(
    ("panel", "light"),
    [pytest.param(*case, marks=() if case in QUICK else pytest.mark.slow) for case in CASES],
)
def test_each_eye_sees_the_reflection_that_legibility_finds(looking_at, panel, light):
    left, right = both_eyes(looking_at(panel), light)
    if panel == "diffuse":
        assert left == pytest.approx(right, rel=0.01)
    else:
        assert left > 1.2 * right


@pytest.mark.slow
def test_the_examples_panel_agrees_too(tmp_path, gl, monkeypatch):
    """From the driver's seat. A mean needs fewer samples than a picture."""
    monkeypatch.setattr("cavebake.runtime.reflections.panels.SETTLED_SAMPLES", 16)
    project = Project(tmp_path)
    shutil.copytree(REPOSITORY / "assets", project.assets, dirs_exist_ok=True)
    project.run("build", "transfer:cabin", "panel:cabin/map", "light", "contents")
    frame_renderer = frame_renderer_of(project)
    onlooker = Onlooker(project, frame_renderer, "map", [0.3, 1.17, -0.12])
    onlooker.state = replace(onlooker.state, pace=Pace("off"))  # spares the trim its rays
    for light in ("overcast", "sunset", "noon", "night"):
        both_eyes(onlooker, light, (600, 340))
    frame_renderer.release()


def test_the_window_behind_a_lamp_does_not_dim_its_image(looking_at):
    """All of the bulb's image lies on the panel, which spreads its lux over its solid angle."""
    lux = 20 * np.dot([1, 0.8, 0.5], LUMINANCE) / (1.2**2 + 1.2**2 + 0.096**2)
    solid_angle = 0.06 * 0.04 * 0.4 / (0.4**2 + 0.4**2 + HALF_EYE_DISTANCE**2) ** 1.5
    judged = looking_at("specular").judged("left", "lamps")
    assert judged == pytest.approx(0.02 * lux / solid_angle, rel=0.03)


@pytest.mark.slow
def test_a_panel_follows_a_turn_and_a_fade(looking_at):
    onlooker = looking_at("haze")
    flat, peaks = (onlooker.texels("left", light).mean() for light in ("l", "map"))
    turned_back = onlooker.texels("left", "turned", turn=90).mean()
    assert turned_back == pytest.approx(peaks, rel=0.01)
    assert onlooker.texels("left", "turned").mean() < 0.5 * peaks
    (timeline,) = onlooker.frame_renderer.selection.contents.timelines
    faded = onlooker.texels("left", None, timeline=timeline, time=1).mean()
    assert faded == pytest.approx(0.75 * flat + 0.25 * peaks, rel=0.03)


def test_small_lights_in_a_map_leave_no_sparks(looking_at):
    """A diffuse panel is evenly lit, and its own rays would find each floodlight once in 10,000."""
    texels = looking_at("diffuse").texels("left", "map")
    assert texels.std() < 0.05 * texels.mean()


@pytest.mark.parametrize("effort", ["off", "medium"])
def test_a_moving_frame_has_the_same_mean(looking_at, effort):
    onlooker = looking_at("haze")
    moving = onlooker.texels("left", "sun", pace=Pace(effort, is_moving=True))
    assert moving.mean() == pytest.approx(onlooker.texels("left", "sun").mean(), rel=0.03)


@pytest.mark.slow
def test_at_rest_each_eye_settles_to_its_still(looking_at):
    live, still = looking_at("haze", is_live=True), looking_at("haze")
    for _ in range(SETTLED.broad.passes):
        live.frame_renderer.load(live.state)
        frames = [live.texels(side, "l") for side in ("left", "right")]
    assert not live.frame_renderer.is_unsettled
    for side, frame in zip(("left", "right"), frames, strict=True):
        np.testing.assert_array_equal(frame, still.texels(side, "l"))


@pytest.fixture(scope="module")
def room(tmp_path_factory, gl):
    project = glass_room(Project(tmp_path_factory.mktemp("panel")))
    picture = np.zeros((20, 20), np.uint8)
    picture[:10, :10] = 255
    Image.fromarray(picture).save(project.assets / "picture.png")
    rig = """
        [rig.r]
        surface.dome.radius = 3
        projector.p = { size = [32, 24], fov = 50, position = [0, 0, 0], look = [0, 1, -1] }
    """
    project.edit("black = 2", 'black = 2\nimage = "picture.png"')
    project.write(project.file.read_text() + rig).bake()
    return project


@pytest.mark.parametrize("light", ["flat", "noon"])
@pytest.mark.slow
def test_render_shows_the_picture_plus_the_converged_reflection(room, light):
    reflected = json.loads(room.run("legibility", "--light", light, "--json").out)["p"]["reflected"]
    view = room.view("--light", light, "--fov", 10, size="100x100") @ LUMINANCE
    assert view[55:68, 55:80].mean() == pytest.approx(2 + reflected, rel=0.02)
    assert view[33:45, 20:45].mean() == pytest.approx(400 + reflected, rel=0.02)
    assert view[55:68, 55:80].std() < 0.05 * reflected


@pytest.mark.slow
def test_an_embedding_program_sees_the_reflection_for_its_own_camera(corridor, looking_at):
    from cavebake.runtime import BakedScene
    from cavebake.runtime.gl.framebuffers import Framebuffer

    onlooker = looking_at("haze")
    scene = BakedScene(corridor.build)
    target = Framebuffer()
    for side in ("left", "right"):
        eye = onlooker.eye(side)
        view = np.eye(4)
        view[:3] = np.column_stack([onlooker.axes.T, -onlooker.axes.T @ eye])
        x, y, z = (onlooker.points.mean(axis=0) - eye) @ onlooker.axes
        narrow = [[60, 0, -60 * x / z, 0], [0, 60, -60 * y / z, 0], [0, 0, -1, -0.1], [0, 0, -1, 0]]
        target.begin((32, 32))
        scene.draw(view, narrow, light="l", tone_map=False)
        middle = onlooker.texels(side, "l").reshape(20, 32)[7:13, 12:20]
        assert (target.read() @ LUMINANCE).mean() == pytest.approx(middle.mean(), rel=0.03)
    scene.release()


@pytest.mark.slow
def test_a_lead_and_a_follower_run_with_a_panel(room):
    address = f"127.0.0.1:{free_port()}"
    leading = "view", "--offscreen", "--size", "16x12", "--scene", "s", "--lead", address
    with room.started(*leading) as lead:
        read_until(lead, "Leading")
        with room.started(
            "view", "--offscreen", "--follow", address, "--frames", "200"
        ) as follower:
            assert follower.communicate(timeout=120)[0] == "" and follower.returncode == 0
        assert lead.poll() is None
