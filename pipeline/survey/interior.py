"""Finding a model's inside by casting rays: a place for the eye, a way to look, and the windows."""

import re
from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.kernels.embree import MISS, Bvh
from cavebake.maths.geometry import Array, lengths
from cavebake.tracing.sampling import even_directions, unit_cube

from ..mesh.surface.measure import bulk_bounds
from .glass import glass_names

# Tried in turn, since what is called a window is often its frame.
_NAMES = (
    r"glass|glazing|glas\b|scheibe|verre|vitr|vetro|vidrio|cristal",
    r"windscreen|windshield|window|fenster|sunroof",
)
_FRONT = r"steering|lenkrad|dashboard|head.?(light|lamp)|bonnet|hood\b"
_WHEEL = r"steering.?wheel|lenkrad"
_CANDIDATES, _TRIES, _FIRST_RAYS, _RAYS = 2048, 4, 128, 1 << 14
_LOWEST_ROOM = 0.6  # metres
_VEHICLE = 1.5  # length over width
_DOWNWARDS = np.array([0, -0.25, 0])
_ENCLOSED = 0.7  # of directions meet the model
_CLEAR = 0.4  # of the rays through a window reach the sky
_LEAST_WINDOW = 0.001  # of all directions


@dataclass(frozen=True)
class Interior:
    eye: Array  # metres, in the scene
    look: Array
    windows: list[str]
    open_sky: float  # the fraction of directions that reach the sky through no window


def find_interior(mesh: Mesh) -> Interior | None:
    bounds = bulk_bounds(mesh.positions)
    centre = bounds.mean(axis=0)
    groups = _likely_glass(mesh)
    solid = Bvh(mesh.positions - centre, mesh.faces)
    for eye in _roomiest_points(solid, bounds - centre):
        windows = next(filter(None, (_windows_among(g, mesh, centre, eye) for g in groups)), {})
        open_sky = float(np.mean(_cast(solid, eye, even_directions(_RAYS))[0] == MISS))
        # Not the hollow of a solid part, where it is dark, nor a slot in a small one.
        if windows or (open_sky > _LEAST_WINDOW and _headroom(solid, eye).sum() > _LOWEST_ROOM):
            break
    else:
        return None
    glazed = np.logical_or.reduce([np.zeros(len(mesh.faces), bool), *windows.values()])
    walls = Bvh(mesh.positions - centre, mesh.faces[~glazed])
    size = np.ptp(bounds, axis=0)
    lengthwise = np.eye(3)[0 if size[0] > size[2] else 2]
    if windows and max(size[0], size[2]) > _VEHICLE * min(size[0], size[2]):
        ahead = _front_of_vehicle(mesh, glazed, centre, lengthwise)
        eye = _at_window_height(solid, walls, _front_seat(mesh, solid, centre, eye, ahead))
    else:
        eye = _at_window_height(solid, walls, eye)
        ahead = _towards_daylight(walls, eye, [lengthwise, -lengthwise])
    return Interior(eye + centre, ahead + _DOWNWARDS, list(windows), open_sky)


def _cast(bvh: Bvh, origins: Array, directions: Array) -> tuple[Array, Array]:
    """Every direction from every origin: (origins, directions)."""
    starts, aims = np.broadcast_arrays(np.atleast_2d(origins)[:, None], directions)
    faces, distances = bvh.cast(starts.reshape(-1, 3), aims.reshape(-1, 3))
    return faces.reshape(starts.shape[:2]), distances.reshape(starts.shape[:2])


def _roomiest_points(solid: Bvh, bounds: Array) -> Array:
    """Of the points with a floor, a roof and walls, those with most room about them."""
    size = bounds[1] - bounds[0]
    points = bounds[0] + size * unit_cube(_CANDIDATES, 3)
    directions = np.vstack([[(0, 1, 0), (0, -1, 0)], even_directions(_FIRST_RAYS)])
    distances = _cast(solid, points, directions)[1]
    met = np.isfinite(distances)
    logs = np.log(np.clip(distances, 1e-9, lengths(size)))
    room = np.exp((logs * met).sum(axis=1) / np.maximum(met.sum(axis=1), 1)) * met.mean(axis=1) ** 4
    room *= met[:, 0] & met[:, 1] & (met.mean(axis=1) > _ENCLOSED)
    best = np.argsort(-room, kind="stable")[:_TRIES]
    return points[best[room[best] > 0.15 * size[1]]]


def _headroom(solid: Bvh, eye: Array) -> Array:
    """The distances to the roof and to the floor."""
    return _cast(solid, eye, np.array([(0, 1, 0), (0, -1, 0)]))[1][0]


def _likely_glass(mesh: Mesh) -> list[dict[str, Array]]:
    """Groups of names, the likeliest first, each name with its faces."""
    materials = np.array([material.name for material in mesh.materials], object)
    by_material = {name: (materials == name)[mesh.face_material] for name in materials if name}

    def faces_of(name: str) -> Array:
        return (
            by_material[name] if name in by_material else mesh.face_part == mesh.parts.index(name)
        )

    groups = [{name: faces_of(name) for name in glass_names(mesh)}]
    is_cut_out = np.array([material.cutoff > 0 for material in mesh.materials])[mesh.face_material]
    for pattern in (re.compile(words, re.IGNORECASE) for words in _NAMES):
        for named in (
            {name: faces for name, faces in by_material.items() if pattern.search(name)},
            {n: mesh.face_part == i for i, n in enumerate(mesh.parts) if pattern.search(n)},
        ):
            groups.append({n: faces for n, faces in named.items() if not is_cut_out[faces].all()})
    return [group for group in groups if group]


def _windows_among(
    group: dict[str, Array], mesh: Mesh, centre: Array, eye: Array
) -> dict[str, Array]:
    """Those through which the eye sees the sky: not a headlamp, and not a wine glass."""
    positions, directions = mesh.positions - centre, even_directions(_RAYS)
    behind = _cast(
        Bvh(positions, mesh.faces[~np.logical_or.reduce([*group.values()])]), eye, directions
    )[1]
    windows = {}
    for name, faces in group.items():
        through = _cast(Bvh(positions, mesh.faces[faces]), eye, directions)[1] < behind
        sky = np.count_nonzero(through & np.isinf(behind))
        if sky > max(_CLEAR * through.sum(), _LEAST_WINDOW * _RAYS):
            windows[name] = faces
    return windows


def _at_window_height(solid: Bvh, walls: Bvh, eye: Array) -> Array:
    """Between half and four fifths of the way to the roof, where most sky lies level."""
    above, below = _headroom(solid, eye)
    heights = np.linspace(0.5, 0.8, 13) * (above + below) - below
    places, directions = eye + heights[:, None] * [0, 1, 0], even_directions(_RAYS)
    sky = (_cast(walls, places, directions[abs(directions[:, 1]) < 0.05])[0] == MISS).mean(axis=1)
    return np.asarray(places[sky >= 0.9 * sky.max()].mean(axis=0))


def _towards_daylight(walls: Bvh, eye: Array, axes: list[Array]) -> Array:
    directions = even_directions(_RAYS)
    level_sky = (_cast(walls, eye, directions)[0][0] == MISS) & (abs(directions[:, 1]) < 0.25)
    return np.asarray(
        max(axes, key=lambda axis: np.count_nonzero(level_sky & (directions @ axis > 0.7)))
    )


def _front_of_vehicle(mesh: Mesh, glazed: Array, centre: Array, axis: Array) -> Array:
    """Where the parts named for the front lie; else where the body outreaches its glass."""
    if (front := _middle_of(mesh, _FRONT)) is None:
        glass = mesh.positions[mesh.faces[glazed]].reshape(-1, 3)
        front = 2 * centre - (glass.min(axis=0) + glass.max(axis=0)) / 2
    return axis if (front - centre) @ axis >= 0 else -axis


def _front_seat(mesh: Mesh, solid: Bvh, centre: Array, eye: Array, ahead: Array) -> Array:
    """Behind the wheel, if it has a name; else as far forward as there is room for a head."""
    height = _headroom(solid, eye).sum()
    places = [eye + step * height * ahead for step in np.linspace(1.5, 0, 16)]
    if (wheel := _middle_of(mesh, _WHEEL)) is not None:
        above_wheel = wheel - centre + [0, 0.25 * height, 0]
        places = [above_wheel - step * height * ahead for step in (0.55, 0.45, 0.35)] + places
    for place in places:
        (_, distances), gap = _cast(solid, place, ahead[None]), _headroom(solid, place)
        if distances[0, 0] > 0.4 * height and 0.5 * height < gap.sum() < np.inf:
            return np.asarray(place)
    return eye


def _middle_of(mesh: Mesh, pattern: str) -> Array | None:
    materials, parts = (
        np.array([bool(re.search(pattern, name, re.IGNORECASE)) for name in names])
        for names in ([material.name for material in mesh.materials], mesh.parts)
    )
    faces = mesh.faces[materials[mesh.face_material] | parts[mesh.face_part]]
    return np.median(mesh.positions[faces[:, 0]], axis=0) if len(faces) else None
