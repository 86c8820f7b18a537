"""How long an eye that has looked at the sky needs, before it can read a display again."""

import numpy as np

from cavebake.maths.adaptation import FOVEA, AdaptationGoal, Eye
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, add_to_row, compiled, row, times
from cavebake.pipeline.tracing.environment import Environment, evaluate_sky
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky
from cavebake.shading.relight import sky_cells

_MOMENTS = np.r_[0, np.geomspace(0.01, 3600, 1300)]  # seconds
_DIRECTIONS = 8000  # about two degrees apart
_GAZES = 300  # the brightest of them, at which the eye is tried


def recovery(dazzle: float, white: float, black: float, readable: float) -> float | None:
    """Seconds until the cones tell white from black as well as they would, adapted, at the
    contrast `readable`. None if they never do."""
    black = max(black, 1e-6)
    if white / black < readable:
        return None
    level = float(np.sqrt(max(white, black) * black))
    goal = AdaptationGoal(level, level)
    settled = Eye.settled(goal)
    dazzled = Eye.settled(AdaptationGoal(max(dazzle, level), level))
    ratio = readable**0.5
    needed = settled.cone_response(level * ratio) - settled.cone_response(level / ratio)
    for seconds in _MOMENTS:
        eye = dazzled.after(seconds, goal)
        if eye.cone_response(white) - eye.cone_response(black) >= needed:
            return round(float(seconds), 2)
    return None


def brightest_sky(scene: RayScene, sky: Environment, eye: Vec, masked: bool) -> float:
    """The highest log average, over a fovea, of the sky that the eye sees."""
    directions = sky_cells(_DIRECTIONS)
    radiance = np.zeros(directions.shape)
    _sky_seen(scene, sky, masked, eye, directions, radiance)
    luminance = radiance @ LUMINANCE
    is_seen = luminance > 0
    if not is_seen.any():
        return 0.0
    directions = directions[is_seen]
    logs = np.log(luminance[is_seen])
    gazes = directions[np.argsort(-logs)[:_GAZES]]
    in_fovea = gazes @ directions.T > np.cos(FOVEA)
    return float(np.exp((in_fovea @ logs / in_fovea.sum(axis=1)).max()))


@compiled
def _sky_seen(
    scene: RayScene, sky: Environment, masked: bool, eye: Vec, directions: Array, radiance: Array
) -> None:
    for index in range(len(directions)):
        direction = row(directions, index)
        transmittance = transmittance_from_sky(scene, masked, eye, direction)
        add_to_row(radiance, index, times(transmittance, evaluate_sky(sky, direction)[0]))
