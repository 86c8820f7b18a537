"""Sites as installers have them. The truth's lenses are OpenCV's."""

import re
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image

from benchmarks.sites import SITES, spoil_cameras, write_rig
from cavebake.artifacts import store
from cavebake.artifacts.formats import Calibration
from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
from cavebake.pipeline.rig.calibration.decoding.shots import read_shots
from support.optics import pixels_of
from support.project import Project, read_exr
from support.system import FIXTURES

pytestmark = pytest.mark.slow  # each photographs a site, and calibrates it in full

CAMERA = "--noise", 0.02, "--blur", 0.7, "--ambient", 10


def photographed(name, folder):
    site = SITES[name]
    truth = Project(folder / "truth")
    site.rig(truth.root)
    for place in range(len(site.places)):
        target = folder / "assets" / f"place{place}"
        truth.run("simulate", *site.simulate_options(place), *CAMERA, "-o", target)
    return site, Project(folder)


def built(site, project, keys, *known, **more):
    rig = site.photographed_rig(project.root, keys, *known, **more)
    said = project.bake()
    found = store.read(project.build / "calibrations/r.h5", Calibration)
    return found, *site.registration(project.root, rig, found), said


def white_seen(project, truth, *view):
    """What the true projectors make of this project's signals."""
    signals = project.root / "signals"
    project.run("render", "--pattern", "white", "-o", signals)
    truth.run("simulate", "--signals", signals, *view, "-o", "seen.exr")
    return read_exr(truth.root / "seen.exr")[..., 1]


def unevenness(nits):
    return abs(nits / np.median(nits) - 1).max()


@pytest.fixture(scope="module")
def wall(tmp_path_factory):
    return photographed("flat-wall", tmp_path_factory.mktemp("wall"))


def test_a_flat_wall_needs_no_lens(wall, gl):
    site, project = wall
    found, rms, used, said = built(site, project, site.pair_keys)
    assert found.surface == "a plane" and rms <= 0.3 and used > 0.99 and not said.err
    assert "give its throw_ratio" in said.out
    assert project.dataset("rigs/r/a.h5", "homography").size
    assert not project.dataset("rigs/r/a.h5", "position").size
    view = "--at", "0,1.5,0", "--fov", 65, "--size", "120x36"
    assert unevenness(white_seen(project, Project(project.root / "truth"), *view)) < 0.02
    project.write(project.file.read_text() + "screen_gain = { ramp = 0.6 }")
    assert "Give that projector its throw_ratio" in project.refuses("build", "bake")


def test_what_the_user_knows_gives_the_pose_on_a_flat_wall(wall):
    site, project = wall
    found, rms, *_ = built(site, project, site.pair_keys, "focal", screen_gain={"ramp": 0.6})
    for fitted in found.projectors:
        true = site.projector[fitted.name]["position"]
        np.testing.assert_allclose(fitted.figures["position"], true, atol=0.05)
        assert site.standard_scores(fitted).max() < 3 and rms <= 0.3


def test_a_cave_from_two_places(tmp_path, gl):
    site, project = photographed("cave", tmp_path)
    found, rms, used, said = built(site, project, site.pair_keys)
    assert found.surface == "3 planes" and rms <= 0.3 and used > 0.99
    assert "Nothing confirms that 'front' stood still" in said.err
    assert re.search(r"right: [\d.]+ px RMS\. That is only how well its lens fits", said.out)
    view = "--at", "0,1.5,0.5", "--fov", 200, "--size", "200x60"
    nits = white_seen(project, Project(tmp_path / "truth"), *view)
    assert unevenness(nits) < 0.02

    raised = site.projector["front"] | {"position": [0, 1.553, -5.1]}
    moved = Project(tmp_path / "moved")
    replace(site, projector={"front": raised}).rig(moved.root)
    moved.run("simulate", *site.simulate_options(1), *CAMERA, "-o", "taken")
    shutil.rmtree(project.assets / "place1" / "front")
    shutil.copytree(moved.root / "taken" / "front", project.assets / "place1" / "front")
    refusal = project.refuses("build", "bake")
    assert re.search(r"moved between .*place0.front.* and .*place1.front.* of black", refusal)

    shutil.rmtree(project.assets / "place1" / "front")
    assert "place1 shares no part of a picture" in project.refuses("build", "bake")


@pytest.mark.parametrize(
    ("name", "words"), [("cylinder", "a smooth surface"), ("corner", "3 planes")]
)
def test_errors_of_the_cameras_change_no_shape_and_show_in_the_standard_errors(
    tmp_path, name, words
):
    """benchmarks.calibration tries ten seeds."""
    site, project = photographed(name, tmp_path)
    spoil_cameras(project.assets / "place0/cameras.yml", project.assets / "off.yml", 0)
    rig = site.photographed_rig(tmp_path, site.pair_keys | {"cameras": "off.yml"})
    found = calibrate_rig(read_evidence(rig.calibration, rig.projector))
    assert found.surface == words and not found.notes
    scores = np.concatenate([site.standard_scores(fitted) for fitted in found.projectors])
    assert np.mean(scores < 3) >= 0.9 and scores.max() > 0.1
    assert all(fitted.figures["uncertainty"]["focal"] < 4 for fitted in found.projectors)


def from_photographs(project, position, cameras="photographs/cameras.yml"):
    keys = {"photographs": "photographs", "cameras": cameras, "position": position}
    write_rig(project.root, calibration=keys, projector={n: {"size": [160, 100]} for n in "ab"})
    return project.bake()


def test_the_field_report_of_a_cylinder_that_became_planes(field, project):
    truth = field("auto-shape-camera-error")
    view = "--at", "-0.25,1.6,0.8", "--fov", 90, "--size", "640x360"
    truth.run("simulate", "--gray-codes", *view, "-o", project.assets / "photographs")
    from_photographs(project, [-0.25, 1.6, 0.8], str(truth.root / "worse.yml"))
    found = store.read(project.build / "calibrations/r.h5", Calibration)
    assert found.surface == "a smooth surface"
    np.testing.assert_allclose(found.projectors[0].figures["position"], [0.2, 2.3, 0.3], atol=0.02)


def test_a_picture_that_spills_ends_at_the_screens_edge(field, project, gl):
    truth = field("spill-rim")
    view = "--at", "-0.25,1.6,0.8", "--fov", 90, "--size", "640x360"
    truth.run("simulate", "--gray-codes", *view, "-o", project.assets / "photographs")
    assert "spills past the screen" in from_photographs(project, [-0.25, 1.6, 0.8]).out
    truth.bake()
    for name in "ab":
        ours, real = (one.dataset(f"rigs/r/{name}.h5", "warp") for one in (project, truth))
        on_screen = (real[..., 3] > 0) & (real[..., 2] > -3.4)
        near = cv2.dilate(on_screen.astype(np.uint8), np.ones((7, 7), np.uint8)) > 0
        assert (~near).sum() > 300 and not ours[~near, 3].any()
        assert ours[on_screen, 3].all()
    brightest = []
    for one in (project, truth):
        nits = white_seen(one, truth, "--at", "0,1.55,0", "--fov", 60, "--size", "400x240")
        brightest.append(nits.max() / np.median(nits[80:160]))
    assert brightest[0] <= min(brightest[1], 1.02)


@pytest.fixture(scope="module")
def phone(tmp_path_factory):
    """Two unlike projectors on the flat wall, from one camera that is held upside down."""
    site = SITES["flat-wall"]
    folder = tmp_path_factory.mktemp("phone")
    lights = {"a": {"gamma": 2.6, "vignetting": 0.8}, "b": {"gamma": 1.8, "lumens": 2100}}
    truth = Project(folder / "truth")
    write_rig(
        truth.root, surface=site.surface, projector={n: site.projector[n] | lights[n] for n in "ab"}
    )
    view = "--at", "0.4,1.3,0.6", "--look", "-0.1,0.05,-1", "--fov", 75, "--size", "600x400"
    truth.run(
        "simulate", "--gray-codes", "--levels", "--baseline", 0, *view, *CAMERA, "-o", "taken"
    )
    exif = Image.Exif()
    exif[0x0112] = 3
    for path in (truth.root / "taken").rglob("*.png"):
        (target := folder / "assets/taken" / path.parent.name).mkdir(parents=True, exist_ok=True)
        Image.open(path).rotate(180).save(target / f"{path.stem}.jpg", quality=92, exif=exif)
    points = np.array([[-2, 0.8, -3], [2, 0.8, -3], [2, 2.3, -3], [-2, 2.3, -3]], float)
    camera = {
        "size": [600, 400],
        "focal": 300 / np.tan(np.radians(37.5)),
        "position": [0.4, 1.3, 0.6],
        "look": [-0.1, 0.05, -1],
    }
    pixels = pixels_of(camera, points).round()
    marks = [
        {"pixel": a.tolist(), "point": b.tolist()} for a, b in zip(pixels, points, strict=True)
    ]
    return site, Project(folder), {"photographs": "taken", "marks": marks}


def test_a_phone_and_four_marks_give_warp_response_and_brightness(phone, gl):
    site, project, keys = phone
    found, rms, used, said = built(site, project, keys, surface=site.surface)
    assert rms < 0.3 and used > 0.99 and not said.err
    a, b = (fitted.figures["light"] for fitted in found.projectors)
    assert (a["gamma"], b["gamma"]) == pytest.approx((2.6, 1.8), rel=0.02)
    assert b["brightness"] / a["brightness"] == pytest.approx(0.7, rel=0.02)
    view = "--at", "0,1.5,0", "--fov", 65, "--size", "120x36"
    truth = Project(project.root / "truth")
    assert unevenness(white_seen(project, truth, *view)) < 0.03
    project.edit("a = { size", "a = { gamma = 2.2, size")  # a key wins, also with its default
    assert project.bake().ran == {"rig:r"}
    assert unevenness(white_seen(project, truth, *view)) > 0.05


def test_marks_that_cannot_be_right_are_named(phone):
    site, project, keys = phone
    rig = site.photographed_rig(project.root, keys, surface=site.surface)
    shots = read_shots(rig.calibration, rig.projector, False)
    marks = keys["marks"]
    crossed = [marks[n] | {"point": marks[m]["point"]} for n, m in enumerate((1, 0, 2, 3))]
    for wrong, words in (
        (crossed, "No camera sees the marks so"),
        ([mark | {"point": [n, 1, -3]} for n, mark in enumerate(marks)], "in a line"),
        ([*marks[:3], marks[3] | {"pixel": [900, 20]}], "lies outside"),
        (marks[:3], "Give it 4 or more"),
    ):
        with pytest.raises(UserError, match=words):
            rig = site.photographed_rig(project.root, keys | {"marks": wrong}, surface=site.surface)
            wall = np.array([[[-9.0, 0, -3], [9, 0, -3], [0, 9, -3]]])
            calibrate_rig(read_evidence(rig.calibration, rig.projector, wall, shots))
    site.photographed_rig(project.root, {"photographs": "taken"}, surface=site.surface)
    assert "One camera needs `marks`" in project.refuses("build", "bake")
    site.photographed_rig(project.root, keys)
    assert "give the rig its `surface`" in project.refuses("build", "bake")


def test_mitsubas_photographs_of_a_white_corner(tmp_path):
    """With light between the walls, room light, vignetting, a curve and JPEG.
    `python -m benchmarks.calibration fixture` made them."""
    site = SITES["corner"]
    project = Project(tmp_path)
    shutil.unpack_archive(FIXTURES / "white-corner.zip", project.assets)
    site = replace(site, projector={"b": site.projector["b"]})
    found, rms, used, _ = built(site, project, site.pair_keys)
    assert found.surface == "3 planes" and rms < 0.5 and used > 0.98
    light = found.projectors[0].figures["light"]
    assert light["gamma"] == pytest.approx(1.9, abs=0.05)
    assert light["vignetting"] == pytest.approx(0.75, abs=0.05)
