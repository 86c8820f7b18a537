import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from support.panels import glass_room
from support.project import Project, read_until, wait_until
from support.trackers import free_port


@pytest.fixture(scope="module")
def room(tmp_path_factory, gl):
    project = glass_room(Project(tmp_path_factory.mktemp("panel")))
    picture = np.zeros((20, 20), np.uint8)
    picture[:10, :10] = 255
    Image.fromarray(picture).save(project.assets / "picture.png")
    rig = "[rig.r]\nsurface.dome.radius = 3\nprojector.p = { size = [32, 24], fov = 50, position = [0, 0, 0], look = [0, 1, -1] }\n"
    project.edit("black = 2", 'black = 2\nimage = "picture.png"').write(
        project.file.read_text() + rig
    ).bake()
    return project


@pytest.fixture
def live(room):
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import select
    from cavebake.runtime.session.state import State

    shows = [
        FrameRenderer(replace(select(room.build, "s", "flat", None, None, None), is_live=True))
        for _ in range(2)
    ]
    entry = shows[0].selection.scene
    yield shows, State(entry, "flat", shows[0].first_viewpoint(entry, 10, (1, 1)), fov=10)
    for frame_renderer in shows:
        frame_renderer.release()


@pytest.mark.parametrize("light", ["flat", "noon"])
def test_render_shows_the_picture_plus_the_converged_reflection(room, light):
    reflected = json.loads(room.run("legibility", "--light", light, "--json").out)["p"]["reflected"]
    view = room.view("--light", light, "--fov", 10, size="100x100") @ [0.2126, 0.7152, 0.0722]
    assert view[55:68, 55:80].mean() == pytest.approx(2 + reflected, rel=0.02)
    assert view[33:45, 20:45].mean() == pytest.approx(400 + reflected, rel=0.02)
    assert view[55:68, 55:80].std() < 0.05 * reflected


def test_frames_go_on_while_the_gather_is_stuck_and_it_refines_when_still(live, monkeypatch):
    from cavebake.pipeline.tracing.gather import BakedPanel

    ((frame_renderer, _), state), free, gather = live, threading.Event(), BakedPanel.gather
    frame_renderer.load(state)
    monkeypatch.setattr(
        BakedPanel, "gather", lambda *arguments: free.wait(60) and gather(*arguments)
    )
    moved, gatherer = (
        replace(state, head=np.array([0.01, 0, 0])),
        frame_renderer.scene_loader.panels.gatherer,
    )
    first = gatherer.best(0).job
    for _ in range(5):
        frame_renderer.load(moved)
        assert frame_renderer.radiance(moved, (20, 20)).read().max() > 400
    assert gatherer.best(0).job == first
    free.set()
    wait_until(lambda: gatherer.best(0).job != first and gatherer.best(0).samples == 128)
    assert frame_renderer.is_unsettled
    frame_renderer.load(moved)
    assert not frame_renderer.is_unsettled


def test_nodes_pool_their_samples(live):
    from cavebake.runtime.panels.sharing import Sharing

    shows, state = live
    for frame_renderer in shows:
        frame_renderer.load(state)
    lead, follower = (frame_renderer.scene_loader.panels for frame_renderer in shows)
    wait_until(lambda: lead.gatherer.own[0].samples == follower.gatherer.own[0].samples == 128)
    (sharing := Sharing()).take_part(
        lead, b"node", json.loads(json.dumps(Sharing().own_part(follower)))
    )
    Sharing().take_total(follower, json.loads(json.dumps(sharing.total(lead))))
    own, pooled = follower.gatherer.own[0], follower.gatherer.best(0)
    assert pooled.samples == 256 and np.array_equal(pooled.colours, lead.gatherer.best(0).colours)
    assert pooled.colours.mean() == pytest.approx(own.colours.mean(), rel=0.01)
    assert not np.allclose(pooled.colours, own.colours, rtol=0.01)


def test_a_lead_and_a_follower_run_with_a_panel(room):
    address = f"127.0.0.1:{free_port()}"
    with room.started(
        "view", "--offscreen", "--size", "16x12", "--scene", "s", "--lead", address
    ) as lead:
        read_until(lead, "Leading")
        with room.started(
            "view", "--offscreen", "--follow", address, "--frames", "200"
        ) as follower:
            assert follower.communicate(timeout=120)[0] == "" and follower.returncode == 0
        assert lead.poll() is None
