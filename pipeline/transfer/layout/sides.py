"""Which sides are inside, outside or hidden, and how much each one matters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.sampling import even_directions
from cavebake.pipeline.tracing.window_mask import HIDDEN, INSIDE, OPEN, OUTSIDE
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.enclosure import Enclosure
from cavebake.pipeline.transfer.layout.fans import Fans
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.pipeline.transfer.layout.walks import Walks, walk
from cavebake.threads import for_spans, in_order, submit

# The kinds of visit: from the seats and from outside, each before and after a window; from other
# rooms; and how many more come from within the enclosure than from without.
_DIRECT, _BEYOND, _EXTERIOR, _PEEPED, _ELSEWHERE, _ENCLOSED = range(_KINDS := 6)
_FACES_A_PIECE = 1 << 15


@dataclass(frozen=True)
class Sides:
    region: Array  # (2 F,) uint8: as in `window_mask.py`
    mask: Array  # the same, but an OPEN side that surely lies outside the enclosure is OUTSIDE
    importance: Array  # (2 F,) float32: about how much of the view depends on the side
    exposure: Array  # (2 F,) float32: the same for its area; about 1 in plain view
    fans: Array  # (2 F, 3), as in `fans.py`


def survey(
    scene: HostScene, is_touched: Array, views: Views, walks: int, enclosure: Enclosure | None
) -> Sides:
    """With an enclosure, only what lies within it is INSIDE."""
    numbering = submit(lambda: Fans.of(scene.surface))
    visits = _visits(scene, views, walks, enclosure)
    fans = numbering.result()
    # The other sides will be hidden, whatever stands between them.
    is_visited = visits[:, :_ENCLOSED] @ np.ones(_ENCLOSED, np.float32) > 0
    is_near = fans.sides_near(is_visited, tuning.SMOOTHING_RINGS)
    fans.part(scene, is_touched, is_near)
    near = np.flatnonzero(is_near)
    visits[near] = _spread(visits.take(near, 0), fans.rounded.take(near, 0), scene.areas[near >> 1])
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
    return Sides(regions, masks, importances, exposures, fans.smooth)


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
    if len(views.elsewhere):
        counted(views.from_elsewhere(walks // 2), _ELSEWHERE, _ELSEWHERE)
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
    direct, beyond, exterior, peeped, elsewhere = visits.T
    elsewhere = tuning.ELSEWHERE_IMPORTANCE * elsewhere
    if not is_seated:  # what lies beyond a window is then the inside
        return beyond > tuning.BENEFIT_OF_DOUBT * direct, direct + beyond + elsewhere
    inside = tuning.BENEFIT_OF_DOUBT * (direct + tuning.OUTSIDE_IMPORTANCE * peeped)
    importance = direct + beyond + elsewhere + tuning.OUTSIDE_IMPORTANCE * (exterior + peeped)
    return inside > beyond + exterior, importance


def _spread(visits: Array, fans: Array, areas: Array) -> Array:
    """Evens out the visits per area over smoothly joined sides."""
    if not len(fans):
        return visits
    every_third = np.arange(0, fans.size + 1, 3, dtype=np.int32)
    joins = sparse.csr_array((np.ones(fans.size, np.float32), fans.ravel(), every_third))
    areas = areas.astype(np.float32)
    fan_areas = 3 * (joins.T @ areas) + np.float32(TINY)

    def spread_kind(own: Array) -> Array:
        for _ in range(tuning.SMOOTHING_RINGS if own.any() else 0):
            own = areas * (joins @ (joins.T @ own / fan_areas))
        return own

    return np.column_stack([*in_order(spread_kind, np.ascontiguousarray(visits.T))])
