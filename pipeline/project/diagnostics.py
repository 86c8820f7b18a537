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
_NARROWEST = 1.0  # degrees; throw ratios of 15 and 0.19 give 4 and 138
_WIDEST_PINHOLE = 160.0


def diagnose_project(project: Project) -> Iterator[str]:
    for name, timeline in project.timeline.items():
        if timeline.keys and (last := timeline.keys[-1].time) > _LONGEST_TIMELINE:
            yield (
                f"timeline.{name} lasts {last / 86400 / 365:,.0f} years. Its times are seconds "
                "from its start, not Unix times: subtract the first from each."
            )
    for name, rig in project.rig.items():
        yield from (f"rig.{name}.{doubt}" for doubt in _of_rig(rig))


def _of_rig(rig: Rig) -> Iterator[str]:
    tracker = rig.tracker
    yield from _too_long("tracker.origin", math.hypot(*tracker.origin or ()), _LARGEST_ROOM)
    yield from _too_long("tracker.eye_offset", math.hypot(*tracker.eye_offset), 0.5)
    if tracker.smoothing > 2:
        yield f"tracker.smoothing is in seconds, so the picture lags by {tracker.smoothing:g} s."
    yield from diagnose_angle("content.fov", rig.content.fov if rig.content else None)
    for name, screen in rig.screen.items():
        middle, axes, sides = screen.picture()
        label = f"screen.{name}"
        yield from _too_long(f"{label}'s width", sides[0], _LARGEST_ROOM)
        if np.cross(*axes) @ (rig.viewer - middle) <= 0:
            yield (
                f"{label} faces away from the viewer. List its corners counter-clockwise, as "
                "seen from the front."
            )
        elif abs(math.log(stretch := sides[0] / sides[1] * screen.size[1] / screen.size[0])) > 0.1:
            yield (
                f"{label} has pixels {stretch:.2f} times as wide as high. Check `size`, and start "
                "the corners at the picture's own bottom left, also on a monitor that is turned."
            )


def diagnose_surface(rig: Rig) -> Iterator[str]:
    for piece in rig.surface:
        if piece.plane:
            corners = piece.plane.corners
            yield from _too_long(
                "The plane's diagonal", math.dist(*corners[::2]), 2 * _LARGEST_ROOM
            )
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
    if focal := keys.focal[0] if keys.focal else keys.size[0] * (keys.throw_ratio or 0):
        half = keys.size[0] / 2 / focal
        across = 2 * math.degrees(half if keys.lens == "fisheye" else math.atan(half))
        if not _NARROWEST < across < (720 if keys.lens == "fisheye" else _WIDEST_PINHOLE):
            key, unit = (
                ("focal", "in pixels, not millimetres")
                if keys.focal
                else ("throw_ratio", "the distance over the image's width")
            )
            yield f"The {key} of '{name}' makes its image {across:,.3g} degrees wide. It is {unit}."
    if max(map(abs, keys.lens_shift)) > 3:
        yield f"The lens_shift of '{name}' is in widths and heights, not per cent: 50% is 0.5."


def _too_long(what: str, metres: float, most: float) -> Iterator[str]:
    if metres > most:
        yield f"{what} is {metres:,.4g} m. A rig is in metres: 1 mm is 0.001."
