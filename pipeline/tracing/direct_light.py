"""Light straight from the emitters, by multiple importance sampling (Veach and Guibas 1995).

A direction may come from the BSDF, the sky's map, the portals or the sun's disc. Strategy s counts
it with the power heuristic's weight p_s^2 / sum p_i^2, over the strategies that serve its emitter.
"""

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.jit import BLACK, Vec, along, dot, inlined, scaled, times
from cavebake.pipeline.tracing.emitters import Emitters, disc_pdf, look_up, sample_disc, sample_sky
from cavebake.pipeline.tracing.material import Bsdf, evaluate_with_pdf, is_above
from cavebake.pipeline.tracing.portals import portal_pdf, sample_portals
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import transmittance_from_sky

BY_BSDF, BY_SKY, BY_PORTALS, BY_DISC = range(4)
LIGHT_STRATEGIES = (BY_SKY, BY_PORTALS, BY_DISC)


@inlined
def weighted_radiance(
    sky: Emitters, cones: Array, wi: Vec, bsdf_pdf: float, strategy: int
) -> tuple[Vec, float]:
    """The radiance from `wi` times this strategy's weight, and the strategy's density."""
    (radiance, sky_pdf), aimed, total = look_up(sky, wi), portal_pdf(cones, wi), BLACK
    own = (bsdf_pdf, sky_pdf, aimed, disc_pdf(sky))[strategy]
    if strategy != BY_DISC and own > 0:
        total = scaled(radiance, own**2 / (bsdf_pdf**2 + sky_pdf**2 + aimed**2))
    if strategy == BY_DISC or (strategy == BY_BSDF and dot(wi, sky.sun) > sky.disc_cosine):
        total = along(total, sky.disc, own**2 / (bsdf_pdf**2 + disc_pdf(sky) ** 2))
    return total, own


@inlined
def sample_light(
    scene: RayScene, sky: Emitters, cones: Array, masked: bool, bsdf: Bsdf, wo: Vec,
    strategy: int, a: float, b: float,
) -> tuple[Vec, Vec]:  # fmt: skip
    """One shadow ray: its direction, and what it adds to the radiance towards `wo`."""
    if strategy == BY_SKY:
        wi = sample_sky(sky, a, b)
    elif strategy == BY_PORTALS:
        wi = sample_portals(cones, a, b)
    else:
        wi = sample_disc(sky, a, b) if max(sky.disc) > 0 else BLACK
    if not is_above(bsdf, wi):
        return wi, BLACK
    passing = transmittance_from_sky(scene, masked, bsdf.point.origin, wi)
    if max(passing) == 0:
        return wi, BLACK
    value, bsdf_pdf = evaluate_with_pdf(bsdf, wo, wi)
    radiance, density = weighted_radiance(sky, cones, wi, bsdf_pdf, strategy)
    light = times(times(value, passing), radiance)
    return wi, scaled(light, 1 / density) if density > 0 else BLACK
