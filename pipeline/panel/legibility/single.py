"""One panel under one light, by the same gather that the viewer runs."""

from typing import Any

import numpy as np

from cavebake.artifacts.formats import Light
from cavebake.kernels.jit import Vec, add_to_row, compiled, row, times
from cavebake.maths.adaptation import FOVEA, AdaptationGoal, Eye
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.shading.relight import sky_cells
from cavebake.tracing.emitters import Emitters, lit_by, look_up
from cavebake.tracing.scene import RayScene
from cavebake.tracing.window_mask import transmittance_from_sky

from .panel_view import COLUMNS, PanelView

_SAMPLES = 1_200_000
_MOMENTS = np.r_[0, np.geomspace(0.01, 3600, 1300)]  # seconds


def evaluate(view: PanelView, light: Light, readable: float) -> dict[str, Any]:
    """`readable` is the contrast that the eye must get back to."""
    placed, sky, baked = view.placed, lit_by(light), view.placed.baked.lit_by(light.lighting)
    texels, each = placed.seen_from(view.eye), max(_SAMPLES // len(placed.points), 8)
    _, sources = placed.gather(texels, sky, baked, range(each), by_window=True)
    figures = {
        key: value.item()
        for key, value in view.figures(view.by_region(sources.sum(axis=1))[None]).items()
    }
    region, falloff = figures.pop("region"), figures.pop("falloff")
    names = [*placed.panel.window_names, "surfaces", "an opening"]
    glare = sources[view.regions == region].mean(axis=0)
    shares = {
        names[n]: round(glare[n] / glare.sum(), 3)
        for n in np.argsort(-glare)
        if glare[n] > 1e-3 * glare.sum()
    }
    white, black = (
        falloff * level + figures["worst_reflected"]
        for level in (placed.panel.white, placed.panel.black)
    )
    bright = _brightest_sky(placed.scene.rays, sky, texels.eye, texels.masked)
    return figures | {
        "worst_region": [region % COLUMNS, region // COLUMNS],
        "window": next((name for name in shares if name != "surfaces"), None),
        "sources": shares,
        "brightest_sky": bright,
        "recovery": recovery(bright, white, black, readable),
        "visible": float(np.mean(view.regions >= 0)),
        "eye": view.eye_in_file,
    }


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


def _brightest_sky(scene: RayScene, sky: Emitters, eye: Vec, masked: bool) -> float:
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
