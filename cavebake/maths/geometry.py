"""Vectors and frames: metres, right-handed, Y up."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

UP = np.array([0.0, 1.0, 0.0])
TINY = 1e-20  # keeps a divisor from zero; a float32 holds it, and anything of ours over it


def lengths(vectors: Array) -> Array:
    """(..., 3) to (...)."""
    return np.asarray(np.sqrt(dots(vectors, vectors)))


def dots(a: Array, b: Array) -> Array:
    """(..., 3) and (..., 3) to (...)."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def unit(vectors: ArrayLike) -> Array:
    """(..., 3) scaled to length 1. A zero vector stays zero."""
    vectors = np.asarray(vectors)
    length = lengths(vectors)[..., None]
    return np.asarray(vectors / np.where(length > 0, length, 1))


def area_normals(positions: Array, faces: Array) -> Array:
    """(F, 3): each triangle's counter-clockwise normal, as long as its area."""
    a, b, c = (positions[faces[:, corner]] for corner in range(3))
    return np.asarray(np.cross(b - a, c - a) / 2)


def world_from_camera(look: ArrayLike, up: ArrayLike = UP) -> Array:
    """(3, 3) with the columns right, up and back: OpenGL's camera axes.

    Looking straight up or down is reached by tilting a camera that faced -Z.
    """
    forward = unit(np.asarray(look, float))
    right = np.cross(forward, unit(np.asarray(up, float)))
    right = unit(right) if lengths(right) > 1e-9 else np.array([1.0, 0.0, 0.0])
    return np.column_stack([right, np.cross(right, forward), -forward])


def turn_about_y(degrees: float) -> Array:
    """(3, 3), counter-clockwise seen from above."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, 0, s], [0, 1, 0], [-s, 0, c]])


def turn_about_x(degrees: float) -> Array:
    """(3, 3) that lifts -Z towards +Y."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[1, 0, 0], [0, c, -s], [0, s, c]])


def axes_of(yaw: float, pitch: float, roll: float) -> Array:
    """Right, up and back, after turning right, looking up and leaning right, in degrees."""
    c, s = np.cos(np.radians(roll)), np.sin(np.radians(roll))
    return turn_about_y(-yaw) @ turn_about_x(pitch) @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])


def angles_of(axes: Array) -> list[float]:
    """The inverse of `axes_of`."""
    x, y, z = -axes[:, 2]
    yaw, pitch = np.degrees([np.arctan2(x, -z), np.arctan2(y, np.hypot(x, z))]).tolist()
    rolled = axes_of(yaw, pitch, 0).T @ axes
    return [yaw, pitch, float(np.degrees(np.arctan2(rolled[0, 1], rolled[0, 0])))]


def latlong_directions(height: int, width: int, rows: slice = slice(None)) -> Array:
    """(H, W, 3): the direction at each pixel's centre. The middle of the map is +Z."""
    polar = np.pi * (np.arange(height)[rows, None] + 0.5) / height
    azimuth = 2 * np.pi * (np.arange(width)[None, :] + 0.5) / width
    x = np.sin(polar) * np.sin(azimuth)
    y = np.cos(polar)
    z = -np.sin(polar) * np.cos(azimuth)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def latlong_solid_angles(height: int, width: int) -> Array:
    """(H,): of one pixel in each row."""
    return -np.diff(np.cos(np.linspace(0, np.pi, height + 1))) * 2 * np.pi / width


def fisheye_places(rays: Array) -> Array:
    """(..., 3) with z ahead to (..., 2), as far from the middle as the ray's angle in radians."""
    aside = rays[..., :2]
    return np.asarray(unit(aside) * np.arctan2(lengths(aside), rays[..., 2])[..., None])


def fisheye_rays(places: Array) -> Array:
    """The inverse of `fisheye_places`."""
    angle = lengths(places)[..., None]
    return np.concatenate([places * np.sinc(angle / np.pi), np.cos(angle)], axis=-1)


def quads(grid: Array) -> Array:
    """(rows, columns, ...) to (triangles, 3, ...)."""
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, *grid.shape[2:])
