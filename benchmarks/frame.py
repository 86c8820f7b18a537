"""A frame of the car, beside the same triangles in one flat colour over the same sky."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.harness import side_by_side
from cavebake.runtime.gl.context import open_offscreen

SIZE = (1920, 1080)


def frame(car: Path) -> None:
    open_offscreen()
    from OpenGL import GL

    from cavebake.maths.camera import Camera
    from cavebake.runtime.gl.program import Program
    from cavebake.runtime.reflections.efforts import Pace
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import Request, select
    from cavebake.runtime.session.state import State

    frame_renderer = FrameRenderer(select(car / "build", Request(scene="car")))
    entry = frame_renderer.selection.contents.scenes[0]
    scene, flat = frame_renderer.scene(entry), Program("position.vert", "glass.frag")

    def draw_flat(culled: bool, camera: Camera, *_: object) -> None:
        flat.use(clip_from_scene=scene.clip(camera), transmittance=(0.5, 0.5, 0.5))
        scene.geometry.draw_faces(scene.clip(camera) if culled else np.zeros((4, 4)))

    def lit(state: State) -> None:
        frame_renderer.radiance(state, SIZE)
        GL.glFinish()

    def unlit(state: State, culled: bool) -> None:
        with patch.object(scene, "draw_surfaces", partial(draw_flat, culled)):
            lit(state)

    def turning(state: State, turns: Iterator[int]) -> None:
        lit(replace(state, turn=next(turns)))

    print(GL.glGetString(GL.GL_RENDERER).decode())
    for light in frame_renderer.selection.contents.lights:
        viewpoint = frame_renderer.first_viewpoint(entry, 100, SIZE)
        state = State(entry, light, viewpoint, fov=100, pace=Pace(is_moving=True))
        ours, whole, culled = side_by_side(
            partial(lit, state), partial(unlit, state, False), partial(unlit, state, True), turns=8
        )
        turned, still = side_by_side(
            partial(turning, state, count(1)), partial(lit, replace(state, pace=Pace()))
        )
        print(
            f"A frame under {light}: {1000 * ours:.0f} ms, {ours / whole:.2f} times the mesh unlit, "
            f"{ours / culled:.2f} times its part in view; {1000 * turned:.0f} ms with a change of light, "
            f"and {1000 * still:.0f} ms with that as a still picture"
        )
