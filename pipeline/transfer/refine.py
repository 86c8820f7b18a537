"""Splitting long edges, so that light stored at vertices can show a shadow. No crack opens: an
edge is split for every face that has it."""

from collections.abc import Callable

import numpy as np

from cavebake.geometry import Array, dots, lengths, unit

from ..mesh.soup import NORMAL
from ..mesh.topology import edge_keys, half_edges
from .surface import Surface

# Corners are 0, 1, 2 and the middle of edge k, from corner k to the next, is 3 + k.
# Faces are first turned so that a lone split edge is edge 0, and a lone whole one is edge 2.
_CHILDREN = {
    "one": [[0, 3, 2], [3, 1, 2]],
    "two, cut to 2": [[3, 1, 4], [0, 3, 2], [3, 4, 2]],
    "two, cut from 0": [[3, 1, 4], [0, 3, 4], [0, 4, 2]],
    "three": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
}
_TURNS = np.array([0, 0, 1, 0, 2, 2, 1, 0])  # by the bits of the split edges


def refine(
    surface: Surface, allowance: Array, longest: Callable[[Array, Array], Array], budget: int
) -> Surface:
    """Split until no edge of face f exceeds allowance[f] * longest(start, end), or `budget` new
    faces are spent. The worst edges go first, so a spent budget still leaves an even mesh."""
    most_faces = len(surface.faces) + budget
    while True:
        wanted = np.flatnonzero(np.isfinite(allowance))
        starts, ends = half_edges(surface.faces[wanted])
        a, b = surface.positions[starts], surface.positions[ends]
        excess = lengths(b - a) / (longest(a, b) * np.repeat(allowance[wanted], 3))
        worst = excess.max(initial=0)
        keys = np.unique(edge_keys(starts, ends)[excess > max(1, worst / 2)])
        if not len(keys) or len(surface.faces) + 2 * len(keys) > most_faces:
            break
        surface, parents = _split(surface, keys)
        allowance = allowance[parents]
    surface.attributes[..., NORMAL] = unit(surface.attributes[..., NORMAL])
    return surface


def by_angle(eye: Array, nearest: float, degrees: float) -> Callable[[Array, Array], Array]:
    """Edges may span `degrees` from the eye; nothing counts as closer than `nearest`."""

    def longest(a: Array, b: Array) -> Array:
        edge = b - a
        closest = np.clip(dots(eye - a, edge) / np.maximum(dots(edge, edge), 1e-30), 0, 1)
        distance = lengths(a + closest[:, None] * edge - eye)
        return np.asarray(np.radians(degrees) * np.maximum(distance, nearest))

    return longest


def _split(surface: Surface, keys: Array) -> tuple[Surface, Array]:
    """Split the edges with these sorted keys. Also returns each new face's old one."""
    middles = (surface.positions[keys >> 32] + surface.positions[keys & 0xFFFFFFFF]) / 2
    positions = np.concatenate([surface.positions, middles])
    face_keys = edge_keys(*half_edges(surface.faces)).reshape(-1, 3)
    place = np.minimum(np.searchsorted(keys, face_keys), len(keys) - 1)
    is_split = keys[place] == face_keys
    touched = is_split.any(axis=1)
    whole, cut = np.flatnonzero(~touched), np.flatnonzero(touched)

    turned = cut[:, None], (np.arange(3) + _TURNS[is_split[cut] @ [1, 2, 4]][:, None]) % 3
    vertices = np.hstack([surface.faces[turned], len(surface.positions) + place[turned]])
    values = surface.attributes[turned]
    values = np.hstack([values, (values + np.roll(values, -1, axis=1)) / 2])

    count, points = is_split[cut].sum(axis=1), positions[vertices]
    shorter_to_2 = lengths(points[:, 3] - points[:, 2]) < lengths(points[:, 4] - points[:, 0])
    cases = count == 1, (count == 2) & shorter_to_2, (count == 2) & ~shorter_to_2, count == 3
    faces, attributes, parents = [surface.faces[whole]], [surface.attributes[whole]], [whole]
    for chosen, children in zip(cases, _CHILDREN.values(), strict=True):
        faces.append(vertices[chosen][:, children].reshape(-1, 3).astype(np.int32))
        attributes.append(values[chosen][:, children].reshape(-1, *surface.attributes.shape[1:]))
        parents.append(np.repeat(cut[chosen], len(children)))
    parent = np.concatenate(parents)
    split = Surface(
        positions, np.concatenate(faces), np.concatenate(attributes), surface.material[parent]
    )
    return split, parent
