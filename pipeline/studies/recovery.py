"""How long an eye that has looked at the sky needs, before it can read a display again."""

import numpy as np

from cavebake.maths.adaptation import FOVEA, AdaptationGoal, Eye
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import Vec, add_to_row, compiled, row, times
from cavebake.pipeline.tracing.emitters import Emitters, look_up
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky
from cavebake.shading.relight import sky_cells

_MOMENTS = np.r_[0, np.geomspace(0.01, 3600, 1300)]  # seconds


def recovery(dazzle: float, white: float, black: float, readable: float) -> float | None:
    """Seconds until the cones tell white from black as well as they would, adapted, at the
    contrast `readable`. None if they never do."""
    black = max(black, 1e-6)
    goal = AdaptationGoal(level := float(np.sqrt(max(white, black) * black)), level)
    settled, dazzled = Eye.settled(goal), Eye.settled(AdaptationGoal(max(dazzle, level), level))
    needed = settled.cone_response(level * readable**0.5) - settled.cone_response(
        level / readable**0.5
    )
    for seconds in _MOMENTS if white / black >= readable else ():
        eye = dazzled.after(seconds, goal)
        if eye.cone_response(white) - eye.cone_response(black) >= needed:
            return round(float(seconds), 2)
    return None


def brightest_sky(scene: RayScene, sky: Emitters, eye: Vec, masked: bool) -> float:
    """The highest log average, over a fovea, of the sky that the eye sees."""
    directions = sky_cells(8000)
    _sky_seen(scene, sky, masked, eye, directions, radiance := np.zeros(directions.shape))
    luminance = radiance @ LUMINANCE
    if not (seen := luminance > 0).any():
        return 0.0
    directions, logs = directions[seen], np.log(luminance[seen])
    near = directions[np.argsort(-logs)[:300]] @ directions.T > np.cos(FOVEA)
    return float(np.exp((near @ logs / near.sum(axis=1)).max()))


@compiled
def _sky_seen(
    scene: RayScene, sky: Emitters, masked: bool, eye: Vec, directions: Array, radiance: Array
) -> None:
    for n in range(len(directions)):
        tint = transmittance_from_sky(scene, masked, eye, row(directions, n))
        add_to_row(radiance, n, times(tint, look_up(sky, row(directions, n))[0]))
