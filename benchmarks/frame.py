"""A frame of the car, beside the same triangles in one flat colour over the same sky."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING
from unittest.mock import patch

import numpy as np

from benchmarks.harness import side_by_side
from cavebake.maths.camera import Camera
from cavebake.runtime.gl.context import open_offscreen
from cavebake.runtime.reflections.efforts import Pace
from cavebake.runtime.session.selection import Request, select
from cavebake.runtime.session.state import State

if TYPE_CHECKING:
    from cavebake.runtime.gl.program import Program
    from cavebake.runtime.scene.gpu_scene import GpuScene

SIZE = (1920, 1080)


def unlit(scene: "GpuScene", is_culled: bool) -> AbstractContextManager[object]:
    """Meanwhile its surfaces are drawn in one flat colour: all of them, or those in view."""
    flat = _flat_program()

    def draw(camera: Camera, *_: object, blended: bool = False) -> None:
        if not blended:
            flat.use(clip_from_scene=scene.clip(camera))
            scene.geometry.draw_faces(scene.clip(camera) if is_culled else np.zeros((4, 4)))

    return patch.object(scene, "draw_surfaces", draw)


@cache
def _flat_program() -> "Program":
    from cavebake.runtime.gl.program import Program

    return Program("pane.vert", "glass.frag")  # which is black unless it is REFLECTING


def frame(car: Path) -> None:
    open_offscreen()
    from OpenGL import GL

    from cavebake.runtime.session.frame_renderer import FrameRenderer

    frame_renderer = FrameRenderer(select(car / "build", Request(scene="car")))
    entry = frame_renderer.selection.contents.scenes[0]

    def lit(state: State) -> None:
        frame_renderer.radiance(state, SIZE)
        GL.glFinish()

    def flat(state: State, is_culled: bool) -> None:
        with unlit(frame_renderer.scene(entry), is_culled):
            lit(state)

    def turning(state: State, turns: Iterator[int]) -> None:
        lit(replace(state, turn=next(turns)))

    print(GL.glGetString(GL.GL_RENDERER).decode())
    for light in frame_renderer.selection.contents.lights:
        viewpoint = frame_renderer.first_viewpoint(entry, 100, SIZE)
        state = State(entry, light, viewpoint, fov=100, pace=Pace(is_moving=True))
        ours, whole, culled = side_by_side(
            partial(lit, state), partial(flat, state, False), partial(flat, state, True), turns=8
        )
        turned, still = side_by_side(
            partial(turning, state, count(1)), partial(lit, replace(state, pace=Pace()))
        )
        print(
            f"A frame under {light}: {1000 * ours:.0f} ms, {ours / whole:.2f} times the mesh unlit, "
            f"{ours / culled:.2f} times its part in view; {1000 * turned:.0f} ms with a change of light, "
            f"and {1000 * still:.0f} ms with that as a still picture"
        )
