"""Reflections from frame to frame, and from wall to wall."""

import time
from dataclasses import replace

import numpy as np
import pytest

from cavebake.runtime.reflections.efforts import EFFORTS, SETTLED, Governor, Pace
from support.meshes import box, floor, sphere, write_obj
from support.project import Project, sky_directions, wait_until, write_exr
from support.scenes import pbr, write_scene

SIZE = (96, 72)
RIG = """
[rig.r]
surface = "room.obj"
viewer = [0, 0, 0]
projector.left = { size = [96, 96], fov = 90, position = [0, 0, 0], look = [-1, 0, 0] }
projector.front = { size = [96, 96], fov = 90, position = [0, 0, 0], look = [0, 0, -1] }
"""


@pytest.fixture(scope="module")
def glossy(gl, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("glossy"))
    write_exr(project.assets / "sky.exr", np.exp(2 * sky_directions(32)))
    write_obj(project.assets / "room.obj", a=box())
    ball = 0.4 * sphere() + [-0.5, 0.4, 1.5], pbr(metallic=1, roughness=0), {"NORMAL": sphere()}
    parts = (floor(30), pbr(metallic=1, roughness=0.4)), ball
    write_scene(project, "eye = [0, 0.6, 0]", f'map = "sky.exr"\n{RIG}', *parts).bake()
    return project


def started(project, is_live):
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import Request, select
    from cavebake.runtime.session.state import State

    selection = replace(select(project.build, Request(scene="s", light="l")), is_live=is_live)
    renderer = FrameRenderer(selection)
    state = State(selection.scene, "l", renderer.first_viewpoint(selection.scene, 90, SIZE))

    def frame(side=None, **changes):
        renderer.load(now := replace(state, **changes))
        return renderer.radiance(now, SIZE, side).read()

    return renderer, frame


@pytest.mark.slow
def test_a_view_at_rest_settles_to_the_still_and_starts_anew_with_the_light(glossy):
    still, (renderer, frame) = started(glossy, False)[1], started(glossy, True)
    for turn in (0, 90):
        for number in range(SETTLED.broad.passes - 1):  # with a tremor, and another eye between
            frame("left", turn=turn)
            frame(turn=turn, head=np.full(3, 0.002 * (number % 2)))
            assert renderer.is_unsettled
        np.testing.assert_array_equal(frame(turn=turn), still(turn=turn))
        assert not renderer.is_unsettled


def test_a_moving_frame_owes_nothing_to_those_before_it(glossy):
    (_, frame), moving = started(glossy, True), Pace(is_moving=True)
    for effort in EFFORTS:
        frame(pace=Pace(effort, True), turn=50)
        frame()
    np.testing.assert_array_equal(frame(pace=moving), glossy.view("--live", size="96x72"))


@pytest.mark.parametrize("options", [(), ("--live",)])
def test_two_walls_agree_at_their_seam(glossy, options):
    drives = glossy.drives(
        "--rig", "r", "--scene", "s", "--tone-map", "none", "--no-blend", *options
    )
    left, front = drives["left"][52:, -1], drives["front"][52:, 0]
    assert abs(left - front).mean() < (0.08 if options else 0.04) * front.mean()


def test_the_governor_finds_the_effort_that_holds_the_frame_rate():
    for costs, expected in (
        ({"low": 0.01, "medium": 0.012, "high": 0.05, "full": 0.2}, "medium"),
        ({"low": 0.2, "medium": 0.4}, "low"),
        (dict.fromkeys(EFFORTS, 1 / 60), "full"),
    ):
        governor, efforts = Governor("auto"), []
        for frame in range(1000):
            governor.take(costs[governor.effort] + (frame % 100 == 0))  # a stall now and then
            efforts.append(governor.effort)
        assert set(efforts[200:]) == {expected}


def test_a_named_effort_is_kept():
    governor = Governor("high")
    for _ in range(100):
        governor.take(1.0)
    assert governor.effort == "high"


def test_the_viewer_settles_and_then_stops_drawing(glossy):
    options = "view", "--offscreen", "--size=64x48", "--log=log.jsonl"
    with glossy.started(*options) as viewer:
        log = glossy.root / "log.jsonl"
        wait_until(
            lambda: log.exists() and len(log.read_text().splitlines()) > SETTLED.broad.passes
        )

        def is_idle():
            before = log.stat().st_size
            time.sleep(0.5)
            return log.stat().st_size == before

        wait_until(is_idle)
        assert viewer.poll() is None
