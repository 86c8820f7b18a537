"""A rig as the simulator sees it from the viewer's place, with the left eye."""

from collections.abc import Iterator

import cv2
import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.images.writing import png_of
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import (
    UP,
    Array,
    fisheye_places,
    latlong_directions,
    unit,
    world_from_camera,
)
from cavebake.pipeline.charts import colour_map
from cavebake.pipeline.engine.child_render import rendered_folder
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.rig.optics.site import Site
from cavebake.pipeline.rig.simulation.exposure import photograph, white_of
from cavebake.pipeline.rig.simulation.scenes import for_eye, shown
from cavebake.pipeline.rig.simulation.view import View

_SIDE = 640  # pixels
_SURVEY_SIZE = [128, 128]  # of the first look all around
_AHEAD = np.array([0.0, 0.0, -1.0])
_WORTH_A_PLAIN_LOOK = 0.15  # radians: ahead or up is easier to read than a view this much tighter
_MARGIN = 4  # degrees around what is lit
_EDGE_BRUSH = np.ones((5, 5), np.uint8)  # the figures leave out the pixels this near an edge


def rig_pictures(folder: BuildFolder, name: str, rig: Rig) -> Iterator[tuple[str, bytes]]:
    """One for each key of `RIG_PICTURES`."""
    site = Site.built(rig, folder.calibration(name))
    view = View(site, _camera(site), samples=1)
    projectors = np.zeros(view.surface.shape)
    finest_density = np.zeros(view.surface.shape)
    for projector in for_eye(site, "left"):
        density = view.illumination(projector).density
        projectors += density > 0
        finest_density = np.maximum(finest_density, density)
    is_lit = projectors > 0
    is_inner = cv2.erode(is_lit.astype(np.uint8), _EDGE_BRUSH) > 0

    def simulated(**options: object) -> Array:
        with rendered_folder(folder, {"rig": name, **options}) as signals:
            return shown(view, signals, "left")

    def photographed(nits: Array) -> bytes:
        luminance = nits[is_inner] @ LUMINANCE
        low, high = np.percentile(luminance, [1, 99]) if len(luminance) else (0, 0)
        spread = f"{low:.3g} to {high:.3g} cd/m\u00b2"
        return png_of(photograph(nits, white_of(nits)), luminance=spread)

    yield "before", photographed(simulated(pattern="white", no_blend=True, hot_spots=0))
    yield "grid", photographed(simulated(pattern="grid"))
    white = simulated(pattern="white")
    yield "after", photographed(white)

    coverage = np.where(view.surface, projectors, np.nan)
    yield "coverage", colour_map(coverage, "Projectors", whole=True)
    pitch_mm = 1000 / np.sqrt(np.where(is_lit, finest_density, np.nan))
    yield "pixels", colour_map(pitch_mm, "mm")
    brightness = np.where(is_lit, white @ LUMINANCE, np.nan)
    yield "brightness", colour_map(brightness, "cd/m\u00b2", lowest=0)


def _camera(site: Site) -> Optics:
    """A fisheye that just takes in all that is lit."""
    around = View(site, _fisheye(site, _SURVEY_SIZE, 360, _AHEAD), samples=1)
    is_lit = np.any([around.illumination(name).density > 0 for name in site.rig.projector], axis=0)
    if not is_lit.any():
        return _fisheye(site, [_SIDE, _SIDE], 180, _AHEAD)
    directions = unit(around.points[is_lit, :3] - site.rig.viewer)
    look = _central_look(directions)
    places = fisheye_places(directions @ world_from_camera(look) * [1, 1, -1])
    half_width, half_height = np.minimum(np.degrees(abs(places).max(axis=0)) + _MARGIN, 180)
    size = [_SIDE, round(_SIDE * min(half_height / half_width, 1))]
    return _fisheye(site, size, float(2 * max(half_width, half_height)), look)


def _central_look(directions: Array) -> Array:
    """The look from which the furthest of these directions is least far off."""
    plain_looks = [_AHEAD, UP]
    looks = np.concatenate([plain_looks, latlong_directions(37, 72).reshape(-1, 3)])
    widest = np.arccos(np.clip(looks @ directions.T, -1, 1)).max(axis=1)
    will_do = widest[: len(plain_looks)] < widest.min() + _WORTH_A_PLAIN_LOOK
    return np.asarray(looks[will_do.argmax() if will_do.any() else widest.argmin()])


def _fisheye(site: Site, size: list[int], fov: float, look: Array) -> Optics:
    keys = {
        "size": size,
        "lens": "fisheye",
        "fov": fov,
        "position": [*site.rig.viewer],
        "look": look.tolist(),
        "up": world_from_camera(look)[:, 1].tolist(),
    }
    return Optics.model_validate(keys)
