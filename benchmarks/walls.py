"""The car on a wall: each path, hot-spot correction, memory over many frames, and loading."""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import write_project
from benchmarks.frame import SIZE, unlit
from benchmarks.harness import in_child, side_by_side
from cavebake.maths.adaptation import AdaptationGoal
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.display.tone import Tone
from cavebake.runtime.gl.context import open_offscreen
from cavebake.runtime.session.selection import Request, select
from cavebake.runtime.session.state import State

ON_THE_WALL = Request(scene="car", rig="wall")
RIG = """
[rig.wall]
surface.plane.corners = [[-1.1, 1, -1], [1.1, 1, -1], [1.1, 2.2, -1], [-1.1, 2.2, -1]]
screen_gain = { ramp = 0.6, at = 32 }
projector.p = { size = [1920, 1080], throw_ratio = 1, position = [0, 1.6, -3.1], look = [0, 0, 1], mirrored = true }
[rig.small]
surface.dome.radius = 3
projector.p = { size = [160, 160], lens = "fisheye", fov = 180, position = [0, 0, 0], look = [0, 1, -1] }
"""


def paths(car: Path) -> None:
    from OpenGL import GL

    from cavebake.runtime.session.frame_renderer import FrameRenderer

    frame_renderer = FrameRenderer(select(car / "build", ON_THE_WALL))
    entry = frame_renderer.selection.scene
    assert entry
    state = State(entry, "overcast", frame_renderer.first_viewpoint(entry, 90, SIZE), fov=93)
    tone = Tone(AdaptationGoal(1, 9))

    def frame(**correction: Any) -> None:
        frame_renderer.readings(["p"])
        frame_renderer.images(replace(state, correction=Correction(**correction)), "p", SIZE, tone)
        GL.glFinish()

    def flat() -> None:
        with unlit(frame_renderer.scene(entry), is_culled=False):
            frame_renderer.radiance(state, SIZE)
        GL.glFinish()

    one, two, plain, bare = side_by_side(
        frame, partial(frame, two_pass=True), partial(frame, hot_spots=0), flat, turns=12
    )
    print(
        f"One pass: {1000 * one:.0f} ms, {one / bare:.2f} times the mesh unlit; "
        f"two passes: {two / bare:.2f} times"
    )
    print(f"Hot-spot correction adds {one / plain - 1:.1%} to the one-pass frame")
    frame_renderer.release()


def loading(car: Path) -> None:
    from OpenGL import GL

    from cavebake.runtime.session.frame_renderer import FrameRenderer

    selection = select(car / "build", ON_THE_WALL)
    frame_renderer = FrameRenderer(selection)
    files = selection.folder.transfer("car"), selection.folder.projector("wall", "p")

    def ours() -> None:
        assert selection.scene
        frame_renderer.scene(selection.scene)
        frame_renderer.projector("p")
        GL.glFinish()
        frame_renderer.gpu_cache.release()

    def plain() -> None:
        names = GL.glGenBuffers(2)
        for name, path in zip(names, files, strict=True):
            GL.glBindBuffer(GL.GL_COPY_WRITE_BUFFER, name)
            GL.glBufferData(GL.GL_COPY_WRITE_BUFFER, np.fromfile(path, np.uint8), GL.GL_STATIC_DRAW)
        GL.glFinish()
        GL.glDeleteBuffers(2, names)

    loaded, read = side_by_side(ours, plain, turns=8)
    print(f"Loading: {1000 * loaded:.0f} ms, {loaded / read:.2f} times a plain read and upload")


def memory(car: Path) -> None:
    (track := car / "sway.csv").write_text("time,x,y,z\n0,0,1.6,0\n3,0.3,1.5,0.1\n")
    view = ["-m", "cavebake", "view", "--offscreen", "--status", "--tracker", track]
    view += ["--rig", "small", "--scene", "car"]
    short, long = (in_child([*view, "--frames", frames], car)[1] for frames in (100, 1100))
    print(f"Peak memory: {1000 * short:.0f} MB after 100 frames, {1000 * long:.0f} MB after 1,100")


def main(*names: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        car = write_project(Path(scratch), ["car"], ["overcast"])
        with (car / "assets" / "cavebake.toml").open("a") as file:
            file.write(RIG)
        in_child(["-m", "cavebake", "build", "bake"], car)
        if "memory" in names or not names:
            memory(car)  # first: a child starts with its parent's peak
        open_offscreen()
        for part in (paths, loading):
            if part.__name__ in names or not names:
                part(car)


if __name__ == "__main__":
    main(*sys.argv[1:])
