"""Warnings about a bake: an eye in an unlikely place, and a view that no light reaches."""

from collections.abc import Iterator

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.errors import some_of
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.project.units import METRES_PER_UNIT, unit_name
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.sampling import (
    even_directions,
)
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.pipeline.transfer.settings import Settings
from cavebake.shading.glazing import Glazing
from cavebake.shading.lamps import LampGroup

_DIRECTIONS = 1024
_OWN_COORDINATES = "It is in the mesh file's own coordinates"


def diagnose_seats(
    mesh: Mesh, settings: Settings, scene: HostScene, origin: Array, bounds: Array
) -> Iterator[str]:
    """`bounds` and the scene are in metres from `origin`."""
    size, metres = float(lengths(bounds[1] - bounds[0])), float(lengths(mesh.scene_from_file[0]))
    touching = tuning.TOUCHING * min(size, tuning.LARGEST_SIZE)
    seats = [("`eye`" if n == 0 else f"Seat {n}", p, True) for n, p in enumerate(settings.seats)]
    corners = [("A corner of `walkable`", point, False) for point in settings.walkable]
    for label, written, is_head in (*seats, *corners):
        place = mesh.scene_from_file @ written
        outside = float(lengths(place - origin - np.clip(place - origin, *bounds)))
        directions = even_directions(_DIRECTIONS)
        gap = float(
            scene.distances(np.tile(place - origin, (len(directions), 1)), directions).min()
        )
        if outside > tuning.FAR * size:
            fault = f"{outside:,.0f} m from a model that is {size:.3g} m across"
        elif is_head and gap < touching:
            fault = f"{1000 * gap:.2g} mm from a surface"
        elif is_head and metres <= METRES_PER_UNIT["in"] and 0 < lengths(place) < touching:
            fault = f"{1000 * lengths(place):.2g} mm from the model's origin"
        else:
            continue
        hint = _in_another_unit(np.array(written), place, metres, bounds + origin)
        yield f"{label} is {fault}. {_OWN_COORDINATES}, here {unit_name(metres)}.{hint}"


def _in_another_unit(written: Array, place: Array, metres: float, bounds: Array) -> str:
    room = np.ptp(bounds, axis=0).max()
    for name in ("m", "mm", "cm", "in"):
        factor = METRES_PER_UNIT[name] / metres
        fits = lengths(factor * place - np.clip(factor * place, *bounds)) < room
        if fits and written.any() and not np.isclose(factor, 1):
            meant = ", ".join(f"{value:g}" for value in factor * written)
            return f" If you meant {name}, write [{meant}]."
    return ""


def diagnose_mask(scene: HostScene, views: Views, settings: Settings) -> Iterator[str]:
    if not (settings.window_mask and len(views.heads)):
        return
    lines = views.sight_lines(_DIRECTIONS)
    unglazed_sky = np.mean(
        np.isinf(scene.distances(*lines)) & np.isinf(scene.windows.distances(*lines))
    )
    if unglazed_sky > tuning.LARGEST_CRACK:
        yield (
            f"In {unglazed_sky:.0%} of directions the eye sees the sky through no window, and "
            "window_mask = true shuts that light out. Remove it, so that only cracks are closed, "
            "or check `eye` (it is in the mesh file's own coordinates)."
        )


def diagnose_lamps(groups: list[LampGroup]) -> Iterator[str]:
    """By direct light, since a trace of bounced light leaks where hidden sides share a vector."""
    if dark := [group.name for group in groups if group.points and not group.seen]:
        yield (
            f"No light from {some_of(dark)} reaches the view. Check that the lamp is not inside a "
            "part, and its `look`. Its `position` is in the mesh file's own coordinates."
        )


def cause_of_darkness(glazing: Glazing, settings: Settings, is_all_black: bool) -> str:
    if is_all_black:
        cause = "every surface is black. Check `albedo` and the materials"
    elif not len(glazing.panes):
        cause = (
            "the eye is shut in, and the scene has no `windows`. Name the glass there (`cavebake "
            "inspect` proposes it), or check that `eye` is not inside a part"
        )
    elif not glazing.tints.any() and settings.window_transmittance:
        cause = "window_transmittance is 0. Raise it"
    elif not glazing.tints.any():
        cause = "the windows' own material passes no light. Set window_transmittance"
    else:
        cause = (
            "no window lets light in. Check that `windows` names every skin of the glass, that no "
            "opaque part covers it, and that `eye` is not inside a part"
        )
    return f"The picture will be black, since {cause}."
