"""A CAVE from several places, whose front projector may have moved in between.

The matches are worked out with OpenCV's lens, and the room is dark. So nothing but the geometry
can show a move.
"""

import cv2
import numpy as np
import pytest

from benchmarks.sites import SITES, spoil_cameras
from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
from cavebake.pipeline.rig.calibration.decoding.backdrop import Backdrop
from cavebake.pipeline.rig.calibration.decoding.levels import Levels
from cavebake.pipeline.rig.calibration.decoding.matches import Matches
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.results import remarks
from cavebake.pipeline.rig.optics.screen import surface_triangles
from support.optics import axes_of, pixels_of, save_matrices

CAVE = SITES["cave"]
FOCAL = 240 / np.tan(np.radians(CAVE.fov / 2))
BASELINE = 0.5
NOISE = 0.03  # pixels
GRID = np.mgrid[2:254:22j, 2:254:22j].reshape(2, -1).T
WALLS = {"left": (0, -1.5), "front": (2, -1.5), "right": (0, 1.5)}  # an axis, and a place on it

PLACES = {
    "west": CAVE.places[0],  # it sees the left wall and the front
    "east": CAVE.places[1],  # the front and the right
    "middle": ([0.9, 1.5, 1.2], [-0.75, 0, -1]),  # all three
}
# Each shifts the front picture by 53 mm.
SLID = {"position": [0.053, 1.5, -5.1]}
TURNED = {"look": [0.053 / 3.6, 0, 1]}


def camera_at(place, side=0):
    position, look = PLACES[place]
    keys = {"size": CAVE.size, "focal": FOCAL, "position": position, "look": look}
    return keys | {"position": position + side * BASELINE * axes_of(keys)[0]}


def lit_points(name, keys, pixels):
    axis, level = WALLS[name]
    rays = np.column_stack([pixels - 127.5, np.full(len(pixels), keys["focal"])]) @ axes_of(keys)
    return keys["position"] + rays * (level - keys["position"][axis]) / rays[:, [axis]]


def matches_of(name, keys, camera, random):
    points = lit_points(name, keys, GRID)
    pixels = pixels_of(camera, points)
    steps = [pixels_of(camera, lit_points(name, keys, GRID + step)) - pixels for step in np.eye(2)]
    is_seen = ((pixels > 0) & (pixels < CAVE.size)).all(axis=1)
    is_seen &= (points - camera["position"]) @ camera["look"] > 0
    is_seen &= (abs(points - [0, 1.5, 0]) < 1.5001).all(axis=1)
    noisy = pixels + random.normal(0, NOISE, pixels.shape)
    return Matches(noisy, GRID, np.linalg.inv(np.dstack(steps)), np.where(is_seen, NOISE, np.inf))


def shots_of(folder, places, move):
    """The front projector has moved for the last place."""
    random = np.random.default_rng(0)
    nothing = np.zeros((24, 24), bool)
    dark = Backdrop(np.zeros(nothing.shape, np.float32), nothing, nothing, nothing, 1.0)
    levels = Levels(np.zeros((2, 1, 1)), 0.0, np.zeros(0))
    for projector, (name, keys) in enumerate(CAVE.projector.items()):
        for number, place in enumerate(places):
            is_moved = name == "front" and place == places[-1]
            for side in range(2):
                own = keys | move if is_moved else keys
                matches = matches_of(name, own, camera_at(place, side), random)
                seen = matches[matches.known]
                edges = [np.column_stack([seen.camera, along]) for along in seen.projector.T]
                white = folder / place / name / "white.png"
                white.parent.mkdir(exist_ok=True)
                cv2.imwrite(str(white), np.zeros(CAVE.size[::-1], np.uint8))
                if len(seen.sigma) > 100:
                    yield Shot(
                        projector, number, side, white, CAVE.size, matches, edges, levels, dark
                    )


def marks_of(place, with_front):
    x = 1.5 if place == "east" else -1.5
    points = [[x, 0.3, 0.5], [x, 2.7, 0.5], [x, 0.2, -1.5], [x, 2.8, -1.5]]
    points += [[0, 0.3, -1.5], [0, 2.7, -1.5]] if with_front else []
    pixels = pixels_of(camera_at(place), np.array(points)).round().tolist()
    return [{"point": a, "pixel": b, "place": place} for a, b in zip(points, pixels, strict=True)]


@pytest.fixture
def calibrate(tmp_path):
    def run(places, move=None, marks=None, spoilt=False, shape="auto", **keys):
        for place in places:
            (tmp_path / "assets" / place).mkdir(parents=True, exist_ok=True)
        matrix = np.array([[FOCAL, 0, 239.5], [0, FOCAL, 209.5], [0, 0, 1]])
        lenses = {"M1": matrix, "M2": matrix, "D1": np.zeros((1, 5)), "D2": np.zeros((1, 5))}
        shift = np.array([[-BASELINE], [0], [0]])
        cameras = save_matrices(tmp_path / "assets/cameras.yml", **lenses, R=np.eye(3), T=shift)
        if spoilt:
            spoil_cameras(cameras, cameras, 0)
        position, look = PLACES[places[0]]
        placing = {"marks": marks} if marks else {"position": position, "look": look}
        table = {"photographs": places, "cameras": "cameras.yml", "shape": shape} | placing
        rig = CAVE.photographed_rig(tmp_path, table, **keys)
        known = surface_triangles(rig, []) if rig.surface else None
        shots = [*shots_of(tmp_path / "assets", places, move or {})]
        return calibrate_rig(read_evidence(rig.calibration, rig.projector, known, shots))

    return run


def refused(calibrate, places, *arguments, **keys):
    """Returns the millimetres that the refusal names, if it does."""
    with pytest.raises(UserError, match=rf"{places[0]}.front and \S*{places[-1]}.front") as error:
        calibrate(places, *arguments, **keys)
    words = str(error.value).split()
    return float(words[words.index("mm") - 1]) if "mm" in words else None


def width_of(found):
    """Between the side walls' middles."""
    x = found.triangles[..., 0].mean(axis=1)
    return x.max() - x.min()


@pytest.mark.parametrize("move", [SLID, pytest.param(TURNED, marks=pytest.mark.slow)])
def test_a_move_that_a_narrower_cave_explains_is_not_ruled_out(calibrate, move):
    found = calibrate(["west", "east"], move)
    assert width_of(found) == pytest.approx(3 - 0.053, abs=0.015)
    (note,) = found.notes
    assert "Nothing confirms that 'front' stood still" in note and "west and east" in note
    assert "any size" in note and "a second projector from both places" in note
    left, _, right = found.projectors
    assert right.figures["uncertainty"]["position"] is None
    assert "meets the others is not known" in remarks(right)[0]
    assert left.figures["uncertainty"]["position"]


@pytest.mark.parametrize("spoilt", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_second_picture_confirms_a_sound_join(calibrate, spoilt):
    found = calibrate(["east", "middle"], spoilt=spoilt)
    assert not found.notes
    front = found.projectors[1]
    assert 0 < front.figures["undetectable_move"] < 0.02
    assert "moved by less than" in " ".join(remarks(front))
    assert all(fitted.figures["uncertainty"]["position"] for fitted in found.projectors)


@pytest.mark.slow
@pytest.mark.parametrize("move", [SLID, TURNED, {"position": [0.02, 1.5, -5.1]}])
def test_a_second_picture_shows_a_move(calibrate, move):
    """With "auto" the misfit would first have a spline tried, which takes ten times as long."""
    refused(calibrate, ["east", "middle"], move, shape="planes")


@pytest.mark.slow
def test_a_large_move_is_refused_before_its_tracks_pass_for_outliers(calibrate):
    assert refused(calibrate, ["east", "middle"], {"position": [0.3, 1.5, -5.1]}) is None


@pytest.mark.parametrize("move", [TURNED, pytest.param(SLID, marks=pytest.mark.slow)])
def test_marks_at_the_shared_picture_show_a_move(calibrate, move):
    marks = marks_of("west", True) + marks_of("east", True)
    assert refused(calibrate, ["west", "east"], move, marks) == pytest.approx(53, rel=0.2)


@pytest.mark.slow
def test_marks_say_how_large_a_move_they_would_miss(calibrate):
    """Those on a side wall alone see a slide only as a change of distance."""
    limits = []
    for with_front, move in ((False, SLID), (True, None)):
        marks = marks_of("west", with_front) + marks_of("east", with_front)
        (note,) = calibrate(["west", "east"], move, marks).notes
        limits.append(float(note.split("up to about ")[1].split()[0]))
    assert limits[0] > 53 > limits[1]


@pytest.mark.slow
def test_a_known_surface_shows_a_move(calibrate):
    move = refused(calibrate, ["west", "east"], SLID, surface=CAVE.surface)
    assert move == pytest.approx(53, rel=0.2)


@pytest.mark.slow
def test_a_surface_that_was_measured_a_centimetre_wrong_feigns_none(calibrate):
    corners = np.array([wall["plane"]["corners"] for wall in CAVE.surface]) * [3.01 / 3, 1, 1]
    surface = [{"plane": {"corners": wall}} for wall in corners.tolist()]
    assert calibrate(["west", "east"], surface=surface).surface == "the rig's own surface"
