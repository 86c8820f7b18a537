"""What a key or a wand's button does to a viewer, with or without a window."""

from dataclasses import replace

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import lengths
from cavebake.runtime.gl.framebuffers import Size
from cavebake.runtime.session.frame_renderer import FrameRenderer
from cavebake.runtime.session.state import State
from cavebake.runtime.viewer import controls

_SECONDS_TO_CROSS = 8.0


def walking_speed(frame_renderer: FrameRenderer, state: State) -> float:
    """Metres a second."""
    if not state.scene:
        return 0.0
    return (
        float(lengths(np.ptp(frame_renderer.scene(state.scene).bounds, axis=0))) / _SECONDS_TO_CROSS
    )


def pressed(frame_renderer: FrameRenderer, state: State, key: str, size: Size) -> State:
    """Another scene or seat starts from its own viewpoint."""
    after = controls.pressed(state, key, frame_renderer.selection)
    if (after.scene, after.seat) == (state.scene, state.seat):
        return after
    return replace(
        after, viewpoint=frame_renderer.first_viewpoint(after.scene, after.fov, size, after.seat)
    )


def dimmed(frame_renderer: FrameRenderer, state: State, key: str) -> tuple[State, str]:
    """With the chosen dimmer, as `--lamp` takes it."""
    world = frame_renderer.world(state)
    if not (names := world.scene.lamps.table.names if world.scene else []):
        raise UserError("The scene has no lamps. Add a [scene.NAME.lamp.NAME] table.")
    state = controls.dimmed(state, key, names, world.light.levels(names))
    chosen = state.chosen_lamp % len(names)
    level = frame_renderer.world(state).light.levels(names)[chosen]
    return state, f"{names[chosen]}={','.join(f'{x:.3g}' for x in level)}"
