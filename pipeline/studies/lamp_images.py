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
from cavebake.pipeline.tracing.brdf_table import mirrored
from cavebake.pipeline.tracing.gather import Sums, Surroundings, add_from_lamps
from cavebake.pipeline.tracing.lamps import Lamps, LampSample, point_intensity, unshadowed
from cavebake.pipeline.tracing.material import DELTA_PDF
from cavebake.pipeline.tracing.scene import RayScene

_LOBES = 4.0  # times alpha: the angle that holds most of a lobe


def add_lamp_images(lit: Surroundings, facets: SmoothFacets, sums: Sums) -> None:
    """To a row for each facet."""
    turns = 2 * lengths(facets.slope_steps).max(axis=1)  # of the mirror direction, in a step
    spreads = np.hypot(FOOTPRINTS * turns, _LOBES * facets.alphas)
    _add_images(lit.scene, lit.lamps, facets, spreads, sums)


@compiled
def _add_images(
    scene: RayScene, lamps: Lamps, facets: SmoothFacets, spreads: Array, sums: Sums
) -> None:
    for facet in range(len(spreads)):
        origin = row(facets.origins, facet)
        wi = mirrored(row(facets.normals, facet), row(facets.wo, facet))
        weight = times(row(facets.weights, facet), row(facets.reflectances[facet], 2))
        for point in range(len(lamps.points)):
            place = lamps.points[point, 0]
            offset = minus(row(lamps.records, place), origin)
            ahead = dot(offset, wi)
            aside = cross(offset, wi)
            radius = np.float64(lamps.records[place, 3])
            beam = FOOTPRINTS * facets.widths[facet] + spreads[facet] * ahead
            square = beam**2 + (DISCS * radius) ** 2
            nearness = 1 - dot(aside, aside) / square
            if ahead > 0 and nearness > 0:
                towards = normalised(offset)
                intensity = point_intensity(lamps, point, scaled(towards, -1.0))
                radiance = scaled(intensity, 2 * nearness / (math.pi * square))
                found = LampSample(towards, max(ahead - radius, 0.0), radiance, DELTA_PDF)
                light = unshadowed(scene, facets.masked[facet], origin, found)
                add_from_lamps(sums, facet, times(weight, light))
