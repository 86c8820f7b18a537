"""The images of point lamps in panes and in mirror-like gloss.

A point's image is smaller than a texel. So it is spread over each sample's footprint, by
Epanechnikov's kernel, which keeps its energy.
"""

import math

import numpy as np

from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.kernels.jit import (
    compiled,
    cross,
    dot,
    minus,
    normalised,
    row,
    scaled,
    times,
)
from cavebake.pipeline.studies.facets import DISCS, FOOTPRINTS, SmoothFacets
from cavebake.pipeline.studies.tally import Tally, add_from_lamps
from cavebake.pipeline.tracing.direct_light import World
from cavebake.pipeline.tracing.lamps import (
    Lamps,
    LampSample,
    incident_light,
    point_intensity,
    point_sphere,
)
from cavebake.pipeline.tracing.material import DELTA_PDF
from cavebake.pipeline.tracing.sampling import reflect
from cavebake.pipeline.tracing.scene import RayScene

_LOBES = 4.0  # times alpha: the angle that holds most of a lobe


def add_lamp_images(world: World, facets: SmoothFacets, tally: Tally) -> None:
    """To a row for each facet."""
    turns = 2 * lengths(facets.slope_steps).max(axis=1)  # of the mirror direction, in a step
    spreads = np.hypot(FOOTPRINTS * turns, _LOBES * facets.alphas)
    _add_images(world.scene, world.lamps, facets, spreads, tally)


@compiled
def _add_images(
    scene: RayScene, lamps: Lamps, facets: SmoothFacets, spreads: Array, tally: Tally
) -> None:
    for facet in range(len(spreads)):
        origin = row(facets.origins, facet)
        wi = reflect(row(facets.normals, facet), row(facets.wo, facet))
        weight = times(row(facets.weights, facet), row(facets.reflectances[facet], 2))
        for point in range(len(lamps.points)):
            centre, radius = point_sphere(lamps, point)
            offset = minus(centre, origin)
            ahead = dot(offset, wi)
            aside = cross(offset, wi)
            beam = FOOTPRINTS * facets.widths[facet] + spreads[facet] * ahead
            square = beam**2 + (DISCS * radius) ** 2
            kernel = 1 - dot(aside, aside) / square
            if ahead > 0 and kernel > 0:
                towards = normalised(offset)
                intensity = point_intensity(lamps, point, scaled(towards, -1.0))
                radiance = scaled(intensity, 2 * kernel / (math.pi * square))
                lamp = LampSample(towards, max(ahead - radius, 0.0), radiance, DELTA_PDF)
                light = incident_light(scene, facets.masked[facet], origin, lamp)
                add_from_lamps(tally, facet, times(weight, light))
