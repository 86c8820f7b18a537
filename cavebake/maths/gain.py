"""A screen's gain as a table. runtime/shaders/hot_spots.glsl reads it in the same way.

A table of one row goes by the angle between the view and the projector's ray, which a front screen
mirrors; its columns are even steps of the sine of half that angle. Otherwise rows are even steps of
the sine of the incidence, and columns of the scattering angle. The gain is then the first channel,
plus the second times the cosine of the azimuth between ray and view.
"""

import numpy as np

from cavebake.maths.geometry import Array, dots, lengths, unit


def gain_of(table: Array, normals: Array, rays: Array, views: Array) -> Array:
    """Unit vectors (N, 3): the screen's normals, from the lens to it, and from it to the eye."""
    along_ray = dots(rays, normals)
    along_view = dots(views, normals)
    ray_aside = rays - along_ray[:, None] * normals
    view_aside = views - along_view[:, None] * normals
    if len(table) == 1:
        chord = np.hypot(lengths(ray_aside - view_aside), abs(along_ray) - abs(along_view))
        return np.interp(chord / 2, np.linspace(0, 1, table.shape[1]), table[0, :, 0])
    mean, swing = _bilinear(table, lengths(ray_aside), lengths(view_aside)).T
    return mean + swing * dots(unit(ray_aside), unit(view_aside))


def _bilinear(table: Array, down: Array, across: Array) -> Array:
    top, lower_share = _cell(down, len(table))
    left, right_share = _cell(across, table.shape[1])

    def along(row: Array) -> Array:
        return table[row, left] * (1 - right_share) + table[row, left + 1] * right_share

    return along(top) * (1 - lower_share) + along(top + 1) * lower_share


def _cell(places: Array, count: int) -> tuple[Array, Array]:
    """For places from 0 to 1 among so many nodes: the node before each, and the next's weight."""
    steps = np.clip(places, 0, 1 - 1e-6) * (count - 1)
    before = steps.astype(int)
    return before, (steps - before)[:, None]
