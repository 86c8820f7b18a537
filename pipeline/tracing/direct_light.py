"""Next-event estimation, with multiple importance sampling (Veach and Guibas 1995).

A direction may come from the BSDF, the sky's map, the portals or the sun's disc. Strategy s counts
it with the power heuristic's weight p_s^2 / sum p_i^2, over the strategies that serve its emitter.
"""

from typing import NamedTuple

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import BLACK, Vec, along, dot, inlined, plus, scaled, times
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.tracing.environment import (
    Environment,
    disc_pdf,
    evaluate_sky,
    sample_disc,
    sample_sky,
)
from cavebake.pipeline.tracing.lamps import Lamps, estimate_lamp_light
from cavebake.pipeline.tracing.material import ShadingPoint, evaluate_with_pdf, is_above
from cavebake.pipeline.tracing.portals import (
    NO_PORTALS,
    aim_at_portals,
    cones_for,
    portal_pdf,
    sample_portals,
)
from cavebake.pipeline.tracing.sampling import Point2
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky

BY_BSDF, BY_SKY, BY_PORTALS, BY_DISC = range(4)
LIGHT_STRATEGIES = (BY_SKY, BY_PORTALS, BY_DISC)


@by_reference
class World(NamedTuple):
    """A scene and its lights. If it has portals, each thread needs its own."""

    scene: RayScene
    sky: Environment
    lamps: Lamps
    portals: Array
    cones: Array  # towards the portals, from the point that was shaded last

    @classmethod
    def of(
        cls, scene: RayScene, sky: Environment, lamps: Lamps, portals: Array = NO_PORTALS
    ) -> "World":
        return cls(scene, sky, lamps, portals, cones_for(portals))


@inlined
def estimate_direct_light(
    world: World, at: ShadingPoint, random: Point2, key: int, lamp_rays: float
) -> Vec:
    """The radiance towards `wo`, by a shadow ray for each strategy and some to the lamps. It leaves
    the cones aimed from this point, as `escaped_radiance` needs them."""
    point = at.bsdf.point
    aim_at_portals(world.portals, point.origin, point.normal, world.cones)
    total = BLACK
    if len(world.lamps.trees):
        total = estimate_lamp_light(world.scene, world.lamps, at, random, key, lamp_rays)
    for strategy in LIGHT_STRATEGIES:
        _, light = estimate_sky_light(world, at, strategy, random)
        total = plus(total, light)
    return total


@inlined
def estimate_sky_light(
    world: World, at: ShadingPoint, strategy: int, random: Point2
) -> tuple[Vec, Vec]:
    """One shadow ray: its direction, and what it adds to the radiance towards `wo`."""
    wi = _sample_direction(world, strategy, random)
    if not is_above(at.bsdf, wi):
        return wi, BLACK
    transmittance = transmittance_from_sky(world.scene, at.masked, at.bsdf.point.origin, wi)
    if max(transmittance) == 0:
        return wi, BLACK
    value, bsdf_pdf = evaluate_with_pdf(at.bsdf, at.wo, wi)
    radiance, light_pdf = _weighted_radiance(world, wi, bsdf_pdf, strategy)
    if not light_pdf > 0:
        return wi, BLACK
    light = times(times(value, transmittance), radiance)
    return wi, scaled(light, 1 / light_pdf)


@inlined
def escaped_radiance(world: World, wi: Vec, bsdf_pdf: float) -> Vec:
    """What counts of the sky for a BSDF's ray that hits nothing."""
    return _weighted_radiance(world, wi, bsdf_pdf, BY_BSDF)[0]


@inlined
def _sample_direction(world: World, strategy: int, random: Point2) -> Vec:
    """Zero if this strategy has nothing to sample."""
    u1, u2 = random
    if strategy == BY_SKY:
        return sample_sky(world.sky, u1, u2)
    if strategy == BY_PORTALS:
        return sample_portals(world.cones, u1, u2)
    return sample_disc(world.sky, u1, u2) if max(world.sky.disc) > 0 else BLACK


@inlined
def _weighted_radiance(world: World, wi: Vec, bsdf_pdf: float, strategy: int) -> tuple[Vec, float]:
    """The radiance from `wi` times this strategy's weight, and the strategy's density."""
    sky = world.sky
    radiance, sky_pdf = evaluate_sky(sky, wi)
    cone_pdf = portal_pdf(world.cones, wi)
    sun_pdf = disc_pdf(sky)
    own_pdf = (bsdf_pdf, sky_pdf, cone_pdf, sun_pdf)[strategy]

    total = BLACK
    if strategy != BY_DISC and own_pdf > 0:
        total = scaled(radiance, own_pdf**2 / (bsdf_pdf**2 + sky_pdf**2 + cone_pdf**2))
    finds_disc = strategy == BY_BSDF and dot(wi, sky.sun) > sky.disc_cosine
    if strategy == BY_DISC or finds_disc:
        total = along(total, sky.disc, own_pdf**2 / (bsdf_pdf**2 + sun_pdf**2))
    return total, own_pdf
