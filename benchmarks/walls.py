"""The car on a wall: each path, hot-spot correction, memory over many frames, and loading."""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.cases import write_project
from benchmarks.harness import in_child, side_by_side
from cavebake.maths.adaptation import AdaptationGoal
from cavebake.runtime.gl.context import open_offscreen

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

    from cavebake.maths.camera import Camera
    from cavebake.runtime.display.settings import Correction
    from cavebake.runtime.display.tone import Tone
    from cavebake.runtime.gl.program import Program
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import Request, select
    from cavebake.runtime.session.state import State

    frame_renderer, size = (
        FrameRenderer(select(car / "build", Request(scene="car", rig="wall"))),
        (1920, 1080),
    )
    entry = frame_renderer.selection.scene
    assert entry
    state = State(entry, "overcast", frame_renderer.first_viewpoint(entry, 90, size), fov=93)
    scene, flat = frame_renderer.scene(entry), Program("position.vert", "glass.frag")

    def frame(**correction: Any) -> None:
        frame_renderer.readings(["p"])
        frame_renderer.images(
            replace(state, correction=Correction(**correction)),
            "p",
            size,
            Tone(AdaptationGoal(1, 9)),
        )
        GL.glFinish()

    def draw_flat(camera: Camera, *_: object) -> None:
        flat.use(clip_from_scene=scene.clip(camera), transmittance=(0.5, 0.5, 0.5))
        scene.geometry.draw_faces(np.zeros((4, 4)))

    def unlit() -> None:
        with patch.object(scene, "draw_surfaces", draw_flat):
            frame_renderer.radiance(state, size)
        GL.glFinish()

    one, two, plain, bare = side_by_side(
        frame, partial(frame, two_pass=True), partial(frame, hot_spots=0), unlit, turns=12
    )
    print(
        f"One pass: {1000 * one:.0f} ms, {one / bare:.2f} times the mesh unlit; two passes: {two / bare:.2f} times"
    )
    print(f"Hot-spot correction adds {one / plain - 1:.1%} to the one-pass frame")
    frame_renderer.release()


def loading(car: Path) -> None:
    from OpenGL import GL

    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import Request, select

    selection = select(car / "build", Request(scene="car", rig="wall"))
    frame_renderer, folder = FrameRenderer(selection), selection.folder

    def ours() -> None:
        assert selection.scene
        frame_renderer.scene(selection.scene), frame_renderer.projector("p")
        GL.glFinish()
        frame_renderer.gpu_cache.release()

    def plain() -> None:
        names = GL.glGenBuffers(2)
        for name, path in zip(
            names, (folder.transfer("car"), folder.projector("wall", "p")), strict=True
        ):
            GL.glBindBuffer(GL.GL_COPY_WRITE_BUFFER, name)
            GL.glBufferData(GL.GL_COPY_WRITE_BUFFER, np.fromfile(path, np.uint8), GL.GL_STATIC_DRAW)
        GL.glFinish()
        GL.glDeleteBuffers(2, names)

    loaded, read = side_by_side(ours, plain, turns=8)
    print(f"Loading: {1000 * loaded:.0f} ms, {loaded / read:.2f} times a plain read and upload")


def memory(car: Path) -> None:
    (track := car / "sway.csv").write_text("time,x,y,z\n0,0,1.6,0\n3,0.3,1.5,0.1\n")
    view = [
        "-m",
        "cavebake",
        "view",
        "--offscreen",
        "--status",
        "--rig",
        "small",
        "--scene",
        "car",
        "--tracker",
        track,
    ]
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
