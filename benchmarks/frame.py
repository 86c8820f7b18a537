"""A frame of the car, beside the same triangles in one flat colour over the same sky."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from unittest.mock import patch

from cavebake.runtime.context import open_offscreen

from .harness import side_by_side

SIZE = (1920, 1080)


def frame(car: Path) -> None:
    open_offscreen()
    from OpenGL import GL

    from cavebake.runtime.camera import Camera
    from cavebake.runtime.gl.program import Program
    from cavebake.runtime.selection import select
    from cavebake.runtime.show import Show
    from cavebake.runtime.state import State

    show = Show(select(car / "build", "car", None, None, None, None))
    entry = show.selection.contents.scenes[0]
    scene, flat = show.scene(entry), Program("position.vert", "glass.frag")

    def draw_flat(camera: Camera) -> None:
        flat.use(clip_from_scene=scene.clip(camera), transmittance=(0.5, 0.5, 0.5))
        scene.draw_faces()

    def lit(state: State) -> None:
        show.radiance(state, SIZE)
        GL.glFinish()

    def unlit(state: State) -> None:
        with patch.object(scene, "draw_opaque", draw_flat):
            lit(state)

    print(GL.glGetString(GL.GL_RENDERER).decode())
    for light in show.selection.contents.lights:
        state, turns = (
            State(entry, light, show.first_viewpoint(entry, 100, SIZE), fov=100),
            count(1),
        )
        works: list[Callable[[], None]] = [lambda s=state: lit(s), lambda s=state: unlit(s)]  # type: ignore[misc]
        ours, plain = side_by_side(*works, turns=8)
        (turned,) = side_by_side(lambda s=state, t=turns: lit(replace(s, turn=next(t))))  # type: ignore[misc]
        print(
            f"A frame under {light}: {1000 * ours:.0f} ms, {ours / plain:.2f} times unlit; {1000 * turned:.0f} ms with a change of light"
        )
