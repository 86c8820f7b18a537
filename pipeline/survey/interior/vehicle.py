"""A car's front, and its driver's seat."""

import re

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import UP, Array, lengths, unit
from cavebake.pipeline.kernels.embree import MISS, Bvh
from cavebake.pipeline.survey.interior.body import Body, cast, roominess
from cavebake.pipeline.tracing.sampling import even_directions, unit_cube

_FRONT = r"steering|lenkrad|dashboard|head.?(light|lamp)|bonnet|hood\b"
_WHEEL = r"steering.?wheel|lenkrad"
_LONG, _SYMMETRIC, _ROUND = 1.45, 0.7, 0.3  # length over width; shares, as `Body` has them
_CANDIDATES, _RAYS = 1024, 128
_HEADS = 0.8, 0.9  # of a closed car's height
_OVER_AN_OPEN_CAR = 1.05
_SEATED = 0.3  # of that height: the least drop from a head to a cushion


def is_vehicle(body: Body) -> bool:
    axes = body.long_axes
    is_long = (
        body.span(axes[0]) > _LONG * body.span(axes[1]) and body.span(axes[0]) > 2 * body.size[1]
    )
    has_signs = _middle_of(body.mesh, _FRONT) is not None or body.roundness(axes) > _ROUND
    return bool(is_long and has_signs and body.symmetry(axes) > _SYMMETRIC)


def cabin_points(body: Body, count: int) -> Array:
    """Where a head has most room; in an open car, where the body is hollowed deepest."""
    axes, (along, across, up), height = body.long_axes, unit_cube(_CANDIDATES, 3).T, body.size[1]
    spans = [0.6 * body.span(axes[0]), 0.5 * body.span(axes[1])]
    floor = (
        body.middle(axes)
        + (np.column_stack([along, across]) - 0.5) * spans @ axes
        - UP * height / 2
    )
    heads = floor + np.outer(np.interp(up, [0, 1], _HEADS) * height, UP)
    distances = cast(body.solid, heads, np.vstack([UP, -UP, even_directions(_RAYS)]))[1]
    above, below = distances[:, :2].T
    is_seated = np.isfinite(above + below) & (below > _SEATED * height) & (above > 0.04 * height)
    if is_seated.mean() > 0.02:
        room = is_seated * roominess(distances, float(lengths(body.size)))
        return heads[np.argsort(-room, kind="stable")[:count]]
    heads = floor + _OVER_AN_OPEN_CAR * height * UP
    below = cast(body.solid, heads, -UP[None])[1][:, 0]
    is_hollow = (below > 0.5 * height) & (below < height)
    return (
        np.median(heads[is_hollow], axis=0, keepdims=True) if is_hollow.mean() > 0.05 else heads[:0]
    )


def drivers_seat(body: Body, walls: Bvh, head: Array) -> tuple[Array, Array]:
    """The eye and the way ahead: behind a wheel that has a name, else well forward."""
    ahead, (above, below) = _front(body, walls, head), body.headroom(head)
    height = min(above + below, 0.8 * body.size[1]) if np.isfinite(above) else below
    places = [(head + step * height * ahead, 0.75) for step in np.linspace(1.5, -0.5, 21)]
    if (wheel := _middle_of(body.mesh, _WHEEL)) is not None:
        wheel = wheel - body.centre
        wheel[1] = head[1]
        places = [(wheel - step * height * ahead, 0.35) for step in (0.65, 0.75, 0.55)] + places
    for place, room in places:  # that it needs towards the road and the dashboard, in heights
        clear = cast(walls, place, unit(ahead - np.outer(np.linspace(0, 0.8, 17), UP)))[1][0]
        is_over_a_seat = 0.4 * height < body.headroom(place)[1] < height + 0.2 * body.size[1]
        if is_over_a_seat and clear.min() > room * height and np.isfinite(clear[-1]):
            return place, ahead
    return head, ahead


def _front(body: Body, walls: Bvh, head: Array) -> Array:
    """Where the parts named for the front lie. Else a bonnet is longer than a boot, and a head
    sees more through the windscreen than past the seats."""
    axes = body.long_axes
    axis, middle = axes[0], body.middle(axes)
    if (front := _middle_of(body.mesh, _FRONT)) is not None:
        return axis * np.copysign(1, (front - body.centre - middle) @ axis)
    directions, top = even_directions(1 << 13), body.points[body.points[:, 1] > 0.3 * body.size[1]]
    is_sky = cast(walls, head, directions)[0][0] == MISS
    ahead, behind = (is_sky[directions @ way > 0.85].mean() for way in (axis, -axis))
    offset = (np.mean(top, axis=0) - middle) @ axis / body.span(axis) if len(top) else 0
    return axis * np.copysign(1, ahead - behind - 5 * offset)


def _middle_of(mesh: Mesh, pattern: str) -> Array | None:
    materials, parts = (
        np.array([bool(re.search(pattern, name, re.IGNORECASE)) for name in names])
        for names in ([material.name for material in mesh.materials], mesh.parts)
    )
    faces = mesh.faces[materials[mesh.face_material] | parts[mesh.face_part]]
    return np.median(mesh.positions[faces[:, 0]], axis=0) if len(faces) else None
