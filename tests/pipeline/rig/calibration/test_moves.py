"""A tripod or a projector that moved between sets of photographs. The fit alone explains either."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import cv2
import numpy as np
import pytest

from benchmarks.sites import TrueSite
from cavebake.errors import UserError
from cavebake.maths.colour import linear_from_srgb, srgb_from_linear
from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
from cavebake.pipeline.rig.calibration.checks.tripod import compare_sets
from cavebake.pipeline.rig.calibration.decoding.shots import read_shots
from cavebake.pipeline.rig.calibration.results import remarks
from cavebake.pipeline.rig.optics.screen import surface_triangles
from support.optics import pixels_of
from support.project import Project

CORNERS = [[-2.2, 0.8, -3], [2.2, 0.8, -3], [2.2, 2.3, -3], [-2.2, 2.3, -3]]
LENS = {"size": [128, 64], "focal": 136}
WALL = TrueSite(
    [{"plane": {"corners": CORNERS}}],
    {
        "a": LENS | {"position": [-1, 1.55, 0.4], "look": [0, 0, -1]},
        "b": LENS | {"position": [1, 1.55, 0.4], "look": [0, 0, -1], "lumens": 2100},
    },
    [],
    66,
    (480, 240),
)
HERE = [0.3, 1.5, 1.2], [-0.05, 0, -1]
TAKES = {  # the camera's pose, and where projector a points
    "here": (HERE, 0),
    "nudged": ((HERE[0], [-0.06, 0, -1]), 0),
    "there": (([-0.4, 1.4, 1.4], [0.1, 0.02, -1]), 0),
    "stale": (([-0.4, 1.4, 1.4], [0.1, 0.02, -1]), -0.015),  # 51 mm on the wall
}


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    """Each projector's decoded set."""

    @cache
    def shots(take):
        pose, turn = TAKES[take]
        project = Project(tmp_path_factory.mktemp(take))
        turned = {"a": WALL.projector["a"] | {"look": [turn, 0, -1]}}
        site = replace(WALL, places=[pose], projector=WALL.projector | turned)
        site.rig(project.root)
        camera = "--baseline", 0, "--noise", 0.02, "--blur", 0.7, "--ambient", 20
        levels = ["--levels"] * (take == "here")
        project.run("simulate", *site.simulate_options(0), *camera, *levels, "-o", f"assets/{take}")
        keys = {"photographs": take}
        rig = site.photographed_rig(project.root, keys, surface=site.surface)
        with patch("cavebake.pipeline.rig.calibration.decoding.shots._SAMPLES", 1000):  # quicker
            return dict(zip("ab", read_shots(rig.calibration, rig.projector, False), strict=True))

    return shots


@pytest.fixture
def calibrate(taken, tmp_path):
    """Each place gives a take for each of its projectors. `marked` are the takes of the marks."""

    def run(*places, marked=("here",), change=lambda shot: shot):
        shots = []
        marks = []
        for number, place in enumerate(places):
            (tmp_path / "assets" / f"p{number}").mkdir(parents=True, exist_ok=True)
            shots += [change(replace(taken(t)[name], place=number)) for name, t in place.items()]
        for number, take in enumerate(marked):
            position, look = TAKES[take][0]
            focal = 240 / np.tan(np.radians(WALL.fov / 2))
            camera = {"size": WALL.size, "focal": focal, "position": position, "look": look}
            pixels = pixels_of(camera, np.array(CORNERS, float)).round().tolist()
            marks += [
                {"point": point, "pixel": pixel, "place": f"p{number}"}
                for point, pixel in zip(CORNERS, pixels, strict=True)
            ]
        keys = {"photographs": [f"p{number}" for number in range(len(places))], "marks": marks}
        rig = WALL.photographed_rig(tmp_path, keys, surface=WALL.surface)
        known = surface_triangles(rig, [])
        return calibrate_rig(read_evidence(rig.calibration, rig.projector, known, shots))

    return run


def relit(shot, light, noise=0.02, glow=0.0, shift=0.0, seed=0):
    """With another photograph of black, as JPEG: of the screen alone, `shift` pixels aside."""
    camera = {"size": WALL.size, "focal": 369.6, "position": HERE[0], "look": HERE[1]}
    corners = 8 * (pixels_of(camera, np.array(CORNERS, float)) + np.array([shift + 0.5, 0.5]))
    screen = np.zeros((8 * 240, 8 * 480), np.float32)
    cv2.fillConvexPoly(screen, np.int32(corners), 1)
    room = light * cv2.resize(screen, WALL.size, interpolation=cv2.INTER_AREA)
    room = cv2.GaussianBlur(room + glow * shot.backdrop.lit, (0, 0), 0.7)
    random = np.random.default_rng([shot.projector, seed])
    room += noise * np.sqrt(room + 0.04) * random.standard_normal(room.shape)
    codes = cv2.imdecode(cv2.imencode(".jpg", np.uint8(255 * srgb_from_linear(room)))[1], 0)
    return replace(shot, backdrop=replace(shot.backdrop, room=linear_from_srgb(codes / 255)))


def in_the_dark(shot):
    return relit(shot, 0)


def without_spill(shot):
    backdrop = in_the_dark(shot).backdrop
    ends = {"frame": backdrop.frame | backdrop.rim, "rim": np.zeros_like(backdrop.rim)}
    return replace(shot, backdrop=replace(backdrop, **ends))


def without_cut(shot):
    return replace(shot, backdrop=replace(shot.backdrop, rim=np.zeros_like(shot.backdrop.rim)))


def brightness_ratio(found):
    """It is 0.7. This camera resolves the halftones, so one set gives its curve only to 5%."""
    a, b = (fitted.figures["light"]["brightness"] for fitted in found.projectors)
    return b / a


@pytest.mark.parametrize(
    ("moved", "take"),
    [("a", "nudged"), ("b", "nudged"), pytest.param("b", "there", marks=pytest.mark.slow)],
)
def test_the_room_shows_which_set_moved(calibrate, moved, take):
    with pytest.raises(
        UserError, match=rf"The camera moved .* set that moved is \S*{take}.{moved}\."
    ):
        calibrate({"a": "here", "b": "here"} | {moved: take})


@pytest.mark.slow
def test_in_the_dark_the_screens_edge_shows_it(calibrate):
    with pytest.raises(UserError, match=r"screen's edge .* set that moved is \S*nudged.b\."):
        calibrate({"a": "here", "b": "nudged"}, change=in_the_dark)
    found = calibrate({"a": "here", "b": "here"}, change=in_the_dark)
    assert not found.notes and "too little of the room" in remarks(found.projectors[0])[-1]


@pytest.mark.parametrize(("light", "shift"), [(0.03, 1.3), (0.005, 4), (0.03, 60)])
def test_the_least_move_that_is_found(taken, light, shift):
    a, b = taken("here").values()
    assert compare_sets([relit(a, light), relit(b, light, shift=shift)]).moves


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((0.012, 0.05), (0.012, 0.05)),
        ((0.003, 0.02), (0.003, 0.02)),
        ((0.3, 0.01), (0.01, 0.01)),
        ((0.012, 0), (0.04, 0)),
        ((0.02, 0.02), (0, 0.02)),
        ((0, 0.002, 0.005), (0, 0.002, 0.005)),
        ((0.005, 0.002, 0.005), (0.005, 0.002, 0.005)),
        ((0.02, 0.002, 0.005), (0, 0.002, 0.005)),
    ],
    ids=["noisy", "dim", "dimmed", "no noise", "lights off", "glow", "glow and light", "glow, off"],
)
def test_no_light_or_noise_feigns_a_move(taken, first, second):
    a, b = taken("here").values()
    for seed in range(2):
        assert not compare_sets([relit(a, *first, seed=seed), relit(b, *second, seed=seed)]).moves


def test_a_domes_rim_turns_into_itself_and_ties_nothing(taken):
    def in_a_dome(shot):
        disc = 0.012 * (np.hypot(*(np.indices((240, 480)).T - [120, 240]).T) < 112)
        noise = np.random.default_rng(shot.projector).standard_normal(disc.shape)
        room = (disc + 0.02 * np.sqrt(disc + 0.04) * noise).clip(0)
        return replace(shot, backdrop=replace(shot.backdrop, room=room))

    found = compare_sets([*map(in_a_dome, taken("here").values())])
    assert not found.moves and not found.tied


def test_a_pair_finds_an_overlap_at_two_depths(taken):
    def pair(name, parallax):
        left = in_the_dark(taken("here")[name])
        matches = replace(left.matches, camera=left.matches.camera - [parallax, 0])
        return left, replace(left, camera=1, matches=matches)

    assert not compare_sets([*pair("a", 44), *pair("b", 44)]).moves
    assert "two depths" in compare_sets([*pair("a", 44), *pair("b", 44.3)]).moves[0].evidence


@pytest.mark.parametrize(
    ("first", "marked", "change", "words"),
    [
        ("a", ["here"], in_the_dark, "the screen's edge cuts its picture"),
        ("ab", ["here"], without_spill, "their overlap has shifted"),
        pytest.param(
            "a", ["here", "stale"], without_spill, "the marks are then", marks=pytest.mark.slow
        ),
        ("a", ["here"], without_cut, "against the screen in their photographs of black"),
        pytest.param(
            "a",
            ["here"],
            lambda shot: without_cut(shot) if shot.place else in_the_dark(shot),
            "the screen's edge is",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["spill", "overlap", "marks", "room light", "known edge"],
)
def test_a_projector_that_moved_between_two_places(calibrate, first, marked, change, words):
    places = dict.fromkeys(first, "here"), {"a": "stale", "b": "stale"}
    with pytest.raises(
        UserError, match=rf"projector moved between \S*here.a and \S*stale.a.*{words}"
    ):
        calibrate(*places, marked=marked, change=change)


@pytest.mark.slow
def test_two_places_that_agree_and_levels_for_one_projector(calibrate):
    found = calibrate({"a": "here"}, {"a": "there", "b": "there"}, marked=["here", "there"])
    assert not found.notes and brightness_ratio(found) == pytest.approx(0.7, rel=0.05)
    assert "Between its folders, its picture moved by less" in " ".join(
        remarks(found.projectors[0])
    )


@pytest.mark.slow
def test_a_moved_set_in_a_folder_of_its_own_keeps_its_brightness(calibrate):
    found = calibrate({"a": "here"}, {"b": "nudged"}, marked=["here", "nudged"])
    assert brightness_ratio(found) == pytest.approx(0.7, rel=0.05)
    assert "only if the camera kept one exposure" in found.notes[0]
