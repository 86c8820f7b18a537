"""A rig as the simulator sees it from the viewer's place, with the left eye."""

from collections.abc import Iterator

import cv2
import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.images.writing import png_of
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import (
    Array,
    fisheye_places,
    latlong_directions,
    unit,
    world_from_camera,
)
from cavebake.pipeline.charts import colour_map
from cavebake.pipeline.engine.child_render import rig_signals
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.rig.optics.site import Site
from cavebake.pipeline.rig.simulation.exposure import photograph, white_of
from cavebake.pipeline.rig.simulation.scenes import for_eye, shown
from cavebake.pipeline.rig.simulation.view import View

_SIDE = 640


def rig_pictures(folder: BuildFolder, name: str, rig: Rig) -> Iterator[tuple[str, bytes]]:
    site = Site.built(rig, folder.calibration(name))
    view = View(site, _camera(site), samples=1)
    count, finest = np.zeros(view.surface.shape), np.zeros(view.surface.shape)
    for reach in map(view.reach, for_eye(site, "left")):
        count, finest = count + (reach.density > 0), np.maximum(finest, reach.density)
    inner = cv2.erode((count > 0).astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
    for kind, options in (
        ("before", {"pattern": "white", "no_blend": True, "hot_spots": 0}),
        ("grid", {"pattern": "grid"}),
        ("after", {"pattern": "white"}),
    ):
        with rig_signals(folder, {"rig": name, **options}) as signals:
            nits = shown(view, signals, "left")
        low, high = np.percentile(nits[inner] @ LUMINANCE, [1, 99]) if inner.any() else (0, 0)
        spread = f"{low:.3g} to {high:.3g} cd/m\u00b2"
        yield kind, png_of(photograph(nits, white_of(nits)), luminance=spread)
    lit = np.where(count > 0, 1, np.nan)
    yield (
        "coverage",
        colour_map(count * np.where(view.surface, 1, np.nan), "Projectors", whole=True),
    )
    yield "pixels", colour_map(1000 / np.sqrt(np.maximum(finest, 1e-9)) * lit, "mm")
    yield "brightness", colour_map(nits @ LUMINANCE * lit, "cd/m\u00b2", lowest=0)


def _camera(site: Site) -> Optics:
    """A fisheye that just takes in all that is lit."""

    def fisheye(size: list[int], fov: float, look: Array) -> Optics:
        pose = {
            "position": [*site.rig.viewer],
            "look": look.tolist(),
            "up": world_from_camera(look)[:, 1].tolist(),
        }
        return Optics.model_validate({"size": size, "lens": "fisheye", "fov": fov} | pose)

    ahead = np.array([0.0, 0.0, -1.0])
    around = View(site, fisheye([128, 128], 360, ahead), samples=1)
    lit = np.any([around.reach(name).density > 0 for name in site.rig.projector], axis=0)
    if not len(directions := unit(around.points[lit, :3] - site.rig.viewer)):
        return fisheye([_SIDE, _SIDE], 180, ahead)
    looks = np.concatenate([[ahead, [0, 1, 0]], latlong_directions(37, 72).reshape(-1, 3)])
    widest = np.arccos(np.clip(looks @ directions.T, -1, 1)).max(axis=1)
    will_do = widest < widest.min() + 0.15  # ahead, or else up, is easier to read than the tightest
    look = looks[np.argmax(will_do) if will_do[:2].any() else np.argmin(widest)]
    places = fisheye_places(directions @ world_from_camera(look) * [1, 1, -1])
    across, high = np.minimum(np.degrees(abs(places).max(axis=0)) + 4, 180)
    return fisheye(
        [_SIDE, round(_SIDE * min(high / across, 1))], float(2 * max(across, high)), look
    )
