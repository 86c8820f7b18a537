"""Values that are allowed, but far more often a slip of unit than meant."""

import math
from collections.abc import Iterator

import numpy as np

from cavebake.errors import diagnose_angle
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.project.schema import Project

_LONGEST_TIMELINE = 400 * 86400  # seconds: a year's daylight, and some more
_LARGEST_ROOM = 100.0  # metres
_FURTHEST_EYE = 0.5  # metres from a tracker's marker
_LONGEST_SMOOTHING = 2.0  # seconds
_MOST_STRETCH = 0.1  # the logarithm of a pixel's width over its height
_MOST_SHIFT = 3.0  # widths or heights
# Degrees across the image. Throw ratios of 15 and 0.19 give 4 and 138.
_NARROWEST = 1.0
_WIDEST = {"pinhole": 160.0, "fisheye": 720.0}


def diagnose_project(project: Project) -> Iterator[str]:
    for name, timeline in project.timeline.items():
        last = timeline.keys[-1].time if timeline.keys else 0
        if last > _LONGEST_TIMELINE:
            yield (
                f"timeline.{name} lasts {last / 86400 / 365:,.0f} years. Its times are seconds "
                "from its start, not Unix times: subtract the first from each."
            )
    for name, rig in project.rig.items():
        yield from (f"rig.{name}.{warning}" for warning in _diagnose_rig(rig))


def _diagnose_rig(rig: Rig) -> Iterator[str]:
    tracker = rig.tracker
    yield from _too_long("tracker.origin", math.hypot(*tracker.origin or ()), _LARGEST_ROOM)
    yield from _too_long("tracker.eye_offset", math.hypot(*tracker.eye_offset), _FURTHEST_EYE)
    if tracker.smoothing > _LONGEST_SMOOTHING:
        yield f"tracker.smoothing is in seconds, so the picture lags by {tracker.smoothing:g} s."
    yield from diagnose_angle("content.fov", rig.content.fov if rig.content else None)
    for name, screen in rig.screen.items():
        middle, axes, sides = screen.picture()
        label = f"screen.{name}"
        stretch = (sides[0] / screen.size[0]) / (sides[1] / screen.size[1])
        yield from _too_long(f"{label}'s width", sides[0], _LARGEST_ROOM)
        if np.cross(*axes) @ (rig.viewer - middle) <= 0:
            yield (
                f"{label} faces away from the viewer. List its corners counter-clockwise, as "
                "seen from the front."
            )
        elif abs(math.log(stretch)) > _MOST_STRETCH:
            yield (
                f"{label} has pixels {stretch:.2f} times as wide as high. Check `size`, and start "
                "the corners at the picture's own bottom left, also on a monitor that is turned."
            )


def diagnose_surface(rig: Rig) -> Iterator[str]:
    for piece in rig.surface:
        if piece.plane:
            diagonal = math.dist(piece.plane.corners[0], piece.plane.corners[2])
            yield from _too_long("The plane's diagonal", diagonal, 2 * _LARGEST_ROOM)
        if piece.dome:
            yield from _too_long("The dome's radius", piece.dome.radius, _LARGEST_ROOM)
            yield from diagnose_angle("The dome's aperture", piece.dome.aperture)
        if cylinder := piece.cylinder:
            yield from _too_long("The cylinder's radius", cylinder.radius, _LARGEST_ROOM)
            yield from _too_long("The cylinder's height", cylinder.height, _LARGEST_ROOM)
            yield from diagnose_angle("The cylinder's arc", cylinder.arc)


def diagnose_optics(name: str, keys: Optics) -> Iterator[str]:
    yield from diagnose_angle(f"The fov of '{name}'", keys.fov)
    yield from diagnose_angle(f"The image_circle of '{name}'", keys.image_circle)
    if keys.focal:
        meaning = "in pixels, not millimetres"
        yield from _odd_width(f"focal of '{name}'", keys, keys.focal[0], meaning)
    elif keys.throw_ratio:
        meaning = "the distance over the image's width"
        focal = keys.throw_ratio * keys.size[0]
        yield from _odd_width(f"throw_ratio of '{name}'", keys, focal, meaning)
    if max(map(abs, keys.lens_shift)) > _MOST_SHIFT:
        yield f"The lens_shift of '{name}' is in widths and heights, not per cent: 50% is 0.5."


def _odd_width(what: str, keys: Optics, focal: float, meaning: str) -> Iterator[str]:
    half = keys.size[0] / 2 / focal
    degrees = 2 * math.degrees(half if keys.lens == "fisheye" else math.atan(half))
    if not _NARROWEST < degrees < _WIDEST[keys.lens]:
        yield f"The {what} makes its image {degrees:,.3g} degrees wide. It is {meaning}."


def _too_long(what: str, metres: float, most: float) -> Iterator[str]:
    if metres > most:
        yield f"{what} is {metres:,.4g} m. A rig is in metres: 1 mm is 0.001."
