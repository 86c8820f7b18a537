"""A small trace from points in view. It decides the spacing, bands, effort and portals."""

from typing import NamedTuple

import numpy as np

from cavebake.maths import harmonics
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import WHITE, compiled, row, scaled
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import diffuse, sample
from cavebake.pipeline.tracing.sampling import hashed, shifted, sobol_bits
from cavebake.pipeline.tracing.scene import RayScene, flat_point, intersect, spawn_ray
from cavebake.pipeline.tracing.window_mask import passes_opening, passes_window, window_tint
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.views import Views
from cavebake.threads import for_spans

_LINES_A_PIECE = 1 << 11


@by_reference
class Pilot(NamedTuple):
    points: Array  # (N, 3)
    normals: Array
    directions: Array  # (N, rays, 3)
    distances: Array  # (N, rays); infinite for the sky, NaN where the window mask shut it out
    indoors: Array  # (N,) whether the point was seen through no window
    masked: Array  # (N,) whether the window mask holds for it
    solid_angles: Array  # (N,) that each point stands for

    @property
    def sky(self) -> Array:
        return np.isinf(self.distances)

    @property
    def openness(self) -> float:
        """The fraction of rays from indoors that reach the sky."""
        return float(self.sky[self.indoors].mean()) if self.indoors.any() else 1.0


def run_pilot(scene: HostScene, views: Views, lines: int, masked: bool) -> Pilot:
    rays = tuning.PILOT_RAYS
    found = Pilot(
        np.full((lines, 3), np.nan),
        np.empty((lines, 3)),
        np.empty((lines, rays, 3), np.float32),
        np.empty((lines, rays)),
        np.zeros(lines, bool),
        np.zeros(lines, bool),
        np.full(lines, 4 * np.pi / lines),
    )
    given = scene.rays, len(views.heads) > 0, masked, *views.sight_lines(lines), sobol_bits(rays, 2)
    for_spans(lambda span: _probe(*given, span.start, span.stop, found), lines, _LINES_A_PIECE)
    return Pilot._make(array[~np.isnan(found.points[:, 0])] for array in found)


@compiled
def _probe(
    scene: RayScene, seated: bool, masked: bool, eyes: Array, sights: Array, sobol: Array,
    start: int, stop: int, pilot: Pilot,
) -> None:  # fmt: skip
    for line in range(start, stop):
        eye, sight = row(eyes, line), row(sights, line)
        seen = intersect(scene, eye, sight)
        if seen.face == MISS:
            continue
        pilot.indoors[line] = indoors = passes_window(scene, eye, sight, seen.distance) != seated
        is_masked = masked and indoors and not passes_opening(scene, eye, sight, seen.distance)
        bsdf = diffuse(flat_point(spawn_ray(scene, seen.side, seen.u, seen.v)), WHITE)
        point, normal, origin = pilot.points[line], pilot.normals[line], bsdf.point.origin
        point[0], point[1], point[2] = origin
        normal[0], normal[1], normal[2] = bsdf.point.normal
        pilot.masked[line] = is_masked
        for ray in range(pilot.distances.shape[1]):
            a, b = shifted(sobol[ray, 0], hashed(line, 0)), shifted(sobol[ray, 1], hashed(line, 1))
            wi, own = sample(bsdf, scaled(sight, -1.0), a, b).wi, pilot.directions[line]
            own[ray, 0], own[ray, 1], own[ray, 2] = wi
            hit = intersect(scene, origin, wi)
            is_shut_out = (
                hit.face == MISS and max(window_tint(scene, is_masked, origin, wi, hit)) == 0
            )
            pilot.distances[line, ray] = np.nan if is_shut_out else hit.distance


def bands_needed(pilot: Pilot, target: float, stations: Array) -> int:
    """The smaller the patch of sky that a lit point sees, the more bands it takes to resolve. In a
    building, the room with the smallest windows decides.

    A patch that is the fraction f of the hemisphere is about sqrt(f) radians in radius.
    """
    seen, room = pilot.sky.sum(axis=1), np.zeros(len(pilot.points), np.int64)
    if has_rooms := len(stations) > 1:
        room = lengths(pilot.points[:, None] - stations).argmin(axis=1)
    # Weighted by the light that each point gets, which pairs of rays estimate without bias.
    pairs, rays = np.bincount(room, seen * (seen - 1)), np.bincount(room, seen)
    patches = pairs[rays > 0] / ((tuning.PILOT_RAYS - 1) * rays[rays > 0])
    bands = tuning.BANDS_ACROSS / np.sqrt(max(min(patches, default=0), TINY) * target)
    most = harmonics.MAX_BANDS if has_rooms or target < tuning.FINE_TARGET else tuning.USUAL_BANDS
    return int(np.clip(np.ceil(bands), tuning.FEWEST_BANDS, most))


def effort_needed(pilot: Pilot, target: float) -> float:
    """Behind small openings most light has bounced off a few bright places, and is noisier."""
    effort = (
        np.sqrt(tuning.USUAL_OPENNESS / pilot.openness) if pilot.openness else tuning.SEALED_EFFORT
    )
    effort = float(np.clip(effort, 1, max(tuning.MOST_EFFORT / target, 1)))
    return effort * tuning.DARK_EXTRA if effort >= tuning.DOUBLING_EFFORT else effort
