"""Which sides are inside, outside or hidden, and how much each one matters."""

from dataclasses import dataclass

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.jit import compiled, dot, row
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.sampling import even_directions
from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.tracing.window_mask import HIDDEN, INSIDE, OPEN, OUTSIDE
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.enclosure import Enclosure
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.pipeline.transfer.layout.walks import Walks, walk
from cavebake.threads import for_spans, submit

# The kinds of visit: from the seats and from outside, each before and after a window; and how many
# more come from within the enclosure than from without.
_DIRECT, _BEYOND, _EXTERIOR, _PEEPED, _ENCLOSED = range(_KINDS := 5)
_FACES_A_PIECE = 1 << 15


@dataclass(frozen=True)
class Sides:
    region: Array  # (2 F,) uint8: as in `window_mask.py`
    mask: Array  # the same, but an OPEN side that surely lies outside the enclosure is OUTSIDE
    importance: Array  # (2 F,) float32: about how much of the view depends on the side
    exposure: Array  # (2 F,) float32: the same for its area; about 1 in plain view
    fans: Array  # (F, 3): corners with one number share a vertex and a normal; ^ 1 is the back
    rounded: Array  # the same across soft creases, so that small facets keep company


def survey(scene: HostScene, views: Views, walks: int, enclosure: Enclosure | None) -> Sides:
    """With an enclosure, only what lies within it is INSIDE."""
    angles = tuning.SMOOTH_DEGREES, tuning.SOFT_CREASE
    numbering = submit(lambda: [smooth_fans(scene.surface, degrees) for degrees in angles])
    visits = _visits(scene, views, walks, enclosure)
    fans, rounded = numbering.result()
    _spread(visits, rounded, scene.areas)
    regions, masks = np.empty((2, len(visits)), np.uint8)
    importances, exposures = np.empty((2, len(visits)), np.float32)

    def judge(faces: slice) -> None:
        own = slice(2 * faces.start, 2 * faces.stop)
        is_inside, importance = _judged(visits[own, :_ENCLOSED], len(views.heads) > 0)
        region = np.where(is_inside, INSIDE, np.where(importance > 0, OUTSIDE, HIDDEN))
        masks[own] = regions[own] = region
        if enclosure:
            regions[own], masks[own] = _enclosed(region, visits[own, _ENCLOSED])
        per_area = 4 * np.pi * views.distance**2 / scene.areas[faces]
        importances[own], exposures[own] = importance, importance * per_area.repeat(2)

    for_spans(judge, len(scene.areas), _FACES_A_PIECE)
    return Sides(regions, masks, importances, exposures, fans, rounded)


def _visits(scene: HostScene, views: Views, walks: int, enclosure: Enclosure | None) -> Array:
    """(2 F, _KINDS). Without a seat, the lines of sight are those from outside."""
    visits = np.zeros((2 * len(scene.areas), _KINDS), np.float32)

    def counted(lines: tuple[Array, Array], before: int, after: int) -> Walks:
        found = walk(scene, *lines)
        found.tally(~found.is_past_window, visits[:, before])
        found.tally(found.is_past_window, visits[:, after])
        return found

    seen = outer = counted(views.sight_lines(walks), _DIRECT, _BEYOND)
    if len(views.heads):
        outer = counted(views.from_outside(walks // 2), _EXTERIOR, _PEEPED)
    if not enclosure:
        return visits
    votes = visits[:, _ENCLOSED]
    outer.tally(outer.is_in_own_space, votes, -1)
    # Weighed so that a wall gets as many on its inner side as on its outer one.
    inner = walk(scene, enclosure.points(walks // 4), even_directions(walks // 4))
    inner.tally(inner.is_in_own_space, votes, enclosure.area / (4 * np.pi * views.radius**2))
    if len(views.heads):
        is_within = enclosure.holds(scene, views.heads).repeat(walks // len(views.heads))
        seen.tally(seen.is_in_own_space & is_within[:, None], votes, tuning.BENEFIT_OF_DOUBT)
    return visits


def _enclosed(region: Array, votes: Array) -> tuple[Array, Array]:
    """`Sides.region` and `Sides.mask`. Where no walk could tell, no light is taken away."""
    region = np.where(region == INSIDE, OPEN, region)
    region[(votes > 0) & (region != HIDDEN)] = INSIDE
    return region, np.where((votes < 0) & (region == OPEN), OUTSIDE, region)


def _judged(visits: Array, is_seated: bool) -> tuple[Array, Array]:
    """Whether each side is inside, and its importance."""
    direct, beyond, exterior, peeped = visits.T
    if not is_seated:  # what lies beyond a window is then the inside
        return beyond > tuning.BENEFIT_OF_DOUBT * direct, direct + beyond
    inside = tuning.BENEFIT_OF_DOUBT * (direct + tuning.OUTSIDE_IMPORTANCE * peeped)
    importance = direct + beyond + tuning.OUTSIDE_IMPORTANCE * (exterior + peeped)
    return inside > beyond + exterior, importance


def _spread(visits: Array, fans: Array, areas: Array) -> None:
    """Even out the visits per area over smoothly joined sides."""
    fan_areas = np.full(int(fans.max()) // 2 + 1, TINY)
    sums = np.empty((2 * len(fan_areas), _KINDS), np.float32)
    for ring in range(tuning.SMOOTHING_RINGS):
        sums.fill(0)
        _spread_once(fans, areas, ring == 0, fan_areas, sums, visits)


@compiled
def _spread_once(
    fans: Array, areas: Array, is_first: bool, fan_areas: Array, sums: Array, visits: Array
) -> None:
    """The first time, it also sums the fans' areas."""
    for face in range(len(fans)):
        for fan in fans[face]:
            fan_areas[fan >> 1] += areas[face] * is_first
            for back in range(2):
                total, own = sums[np.uint64(fan ^ back)], visits[2 * face + back]
                for kind in range(_KINDS):
                    total[kind] += own[kind]
    for face in range(len(fans)):
        i, j, k = fans[face, 0], fans[face, 1], fans[face, 2]
        third = areas[face] / 3
        a, b, c = third / fan_areas[i >> 1], third / fan_areas[j >> 1], third / fan_areas[k >> 1]
        for back in range(2):
            one, two, three = sums[i ^ back], sums[j ^ back], sums[k ^ back]
            for kind in range(_KINDS):
                visits[2 * face + back, kind] = a * one[kind] + b * two[kind] + c * three[kind]


def smooth_fans(surface: Surface, degrees: float) -> Array:
    vertices = surface.faces.ravel()
    newest = np.full(len(surface.positions), -1, np.int32)
    links = np.empty((len(vertices), 2), np.int32)
    fans = np.empty(len(vertices), np.int32)
    normals, least = surface.attributes.reshape(len(vertices), -1), np.cos(np.radians(degrees))
    _number_fans(vertices, normals, least, newest, links, fans)
    return fans.reshape(-1, 3)


@compiled
def _number_fans(
    vertices: Array, normals: Array, least: float, newest: Array, links: Array, fans: Array
) -> None:
    """Each corner's front gets 2 n or 2 n + 1: the two sides of the n-th (vertex, normal).

    A fan's links are its first corner, and the vertex's fan before it.
    """
    count = 0
    for corner, vertex in enumerate(vertices):
        fan, cosine = newest[vertex], 1.0
        while fan >= 0:
            cosine = dot(row(normals, corner), row(normals, links[fan, 0]))
            if abs(cosine) >= least:
                break
            fan = links[fan, 1]
        if fan < 0:
            links[count, 0], links[count, 1], newest[vertex] = corner, newest[vertex], count
            fan, cosine, count = count, 1.0, count + 1
        fans[corner] = 2 * fan + (cosine < 0)
