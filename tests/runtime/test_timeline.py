import numpy as np
import pytest

from cavebake.runtime.display.projector import GpuProjector
from cavebake.runtime.session import stills
from support.desktop import virtual_display
from support.meshes import floor, write_obj
from support.project import Project, pixel_rays, read_exr, sky_directions, write_exr


@pytest.fixture(scope="module")
def drive(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("drive"))
    write_obj(project.assets / "m.obj", a=floor(9))
    for number in (1, 2, 10):
        write_exr(project.assets / f"frame{number}.exr", number * (1 + sky_directions(64)))
    project.write("""
        [scene.s]
        mesh = "m.obj"
        eye = [0, 1, 0]
        albedo = 0.5
        quality = "draft"
        [light]
        low.sky = { elevation = 36, azimuth = 0 }
        high.sky = { elevation = 44, azimuth = 0 }
        between.sky = { elevation = 40, azimuth = 0 }
        [timeline.maps]
        maps = "frame*.exr"
        interval = 0.5
        keys = [{ time = 0, heading = 0 }, { time = 1, heading = 180 }]
        [timeline.day]
        keys = [{ time = 0, light = "low" }, { time = 10, light = "high" }]
        [rig.r]
        surface = { dome = { radius = 3, aperture = 360 } }
        projector.p = { size = [8, 8], fov = 40, position = [0, 0, 0], look = [0, 0, -1] }
    """).bake()
    return project


def test_frames_fade_between_maps_while_the_heading_turns(drive):
    drive.run(
        "render",
        "--timeline",
        "maps",
        "--fps",
        4,
        "--size",
        "64x48",
        "--format",
        "exr",
        "-o",
        "frames",
    )
    frames = [read_exr(path) for path in sorted((drive.root / "frames").iterdir())]
    floors = [frame[-1, 32, 1] / (0.5 * (1 + 2 / 3)) for frame in frames]
    assert floors == pytest.approx([1, 1.5, 2, 6, 10], rel=0.02)
    # Heading 90 degrees clockwise from +Z faces the light's -X.
    np.testing.assert_allclose(
        frames[2][:20] / 2, 1 + pixel_rays(64, 48, 90, (-1, 0, 0))[:20], atol=0.02
    )


def test_the_sun_travels_between_two_skies(drive):
    halfway, between = (
        drive.view("--timeline", "day", "--time", 5, "--fov", 120),
        drive.view("--light", "between", "--fov", 120),
    )
    assert halfway.argmax() == between.argmax()
    np.testing.assert_allclose(halfway[-1], between[-1], rtol=0.03)


def test_a_rigs_frames(drive):
    drive.run("render", "--rig", "r", "--timeline", "maps", "--fps", 1, "-o", "walls")
    assert sorted(path.name for path in (drive.root / "walls" / "p").iterdir()) == [
        "00000.png",
        "00001.png",
    ]


@pytest.mark.slow
def test_the_viewer_plays_and_pauses(drive):
    with (
        virtual_display() as desktop,
        desktop.viewer(drive, "--timeline", "day", "--time", "0", "--size", "200x150"),
    ):
        desktop.wait_for(lambda picture: picture.any())
        desktop.changes("mousemove 50 50 key space sleep 2 key space")


def test_mistakes(drive, project):
    assert "Give -o a folder" in drive.refuses("render", "--timeline", "day", "-o", "a.png")
    assert "Add --timeline" in drive.refuses("render", "--time", 1, "-o", "a.png")
    project.write('light.noon.uniform = 1\ntimeline.t.keys = [{ time = 0, light = "non" }]')
    assert "Did you mean 'noon'?" in project.refuses("build")


@pytest.mark.parametrize("room", [10**6, 0])
def test_a_rigs_maps_are_read_once_if_there_is_room(drive, monkeypatch, room):
    uploads, upload = [], GpuProjector.__init__
    monkeypatch.setattr(GpuProjector, "__init__", lambda *both: uploads.append(upload(*both)))
    monkeypatch.setattr(stills, "_PIXELS_KEPT", room)
    drive.run("render", "--rig", "r", "--timeline", "maps", "--fps", 1, "-o", "walls")
    projectors, frames = [*(drive.build / "rigs" / "r").glob("*.h5")], [*drive.root.rglob("*.png")]
    assert len(uploads) == (len(projectors) if room else 2 * len(frames))
