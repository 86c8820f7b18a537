"""The car on a wall: each path, hot-spot correction, memory over many frames, and loading."""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from cavebake.adaptation import Goal
from cavebake.runtime.context import open_offscreen

from .cases import write_project
from .harness import in_child, side_by_side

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

    from cavebake.runtime.camera import Camera
    from cavebake.runtime.gl.program import Program
    from cavebake.runtime.projector import Correction
    from cavebake.runtime.selection import select
    from cavebake.runtime.show import Show
    from cavebake.runtime.state import State
    from cavebake.runtime.tone import Tone

    show, size = Show(select(car / "build", "car", None, "wall", None, None)), (1920, 1080)
    entry = show.selection.scene
    state = State(entry, "overcast", show.first_viewpoint(entry, 90, size), fov=93)
    scene, flat = show.scene(entry), Program("position.vert", "glass.frag")

    def frame(**correction: object) -> None:
        show.readings(["p"])
        show.images(
            replace(state, correction=Correction(**correction)), "p", size, Tone(Goal(1, 9))
        )
        GL.glFinish()

    def draw_flat(camera: Camera, partition: None) -> None:
        flat.use(clip_from_scene=scene.clip(camera), transmittance=(0.5, 0.5, 0.5))
        scene.draw_faces()

    def unlit() -> None:
        with patch.object(scene, "draw_opaque", draw_flat):
            show.radiance(state, size)
        GL.glFinish()

    one, two, plain, bare = side_by_side(
        frame, partial(frame, two_pass=True), partial(frame, hot_spots=0), unlit, turns=12
    )
    print(
        f"One pass: {1000 * one:.0f} ms, {one / bare:.2f} times the mesh unlit; two passes: {two / bare:.2f} times"
    )
    print(f"Hot-spot correction adds {one / plain - 1:.1%} to the one-pass frame")
    show.release()


def loading(car: Path) -> None:
    from OpenGL import GL

    from cavebake.runtime.selection import select
    from cavebake.runtime.show import Show

    selection = select(car / "build", "car", None, "wall", None, None)
    show, folder = Show(selection), selection.folder

    def ours() -> None:
        show.scene(selection.scene), show.projector("p")
        GL.glFinish()
        show.residents.release()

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
