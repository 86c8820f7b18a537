"""A BRDF on the nodes of `cavebake.pipeline.tracing.brdf_table`, and the sums to sample it by."""

import numpy as np

from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, dots, unit
from cavebake.pipeline.project.panel_schema import Brdf
from cavebake.pipeline.tracing.brdf_table import AZIMUTHS, RADIALS, VIEWS, BrdfTable

_LOWEST = 0.02  # the cosine at which values are held, towards the horizon and below it
_FLOOR = 0.02  # of the samples go anywhere


def directions_at(views: Array, azimuths: Array, radials: Array) -> Array:
    """(..., 3), where the normal is +Z and the mirror direction leans to +X."""
    along_mirror = np.cos(radials)
    inwards = np.sin(radials) * np.cos(azimuths)
    x = along_mirror * np.sin(views) - inwards * np.cos(views)
    y = np.sin(radials) * np.sin(azimuths)
    z = along_mirror * np.cos(views) + inwards * np.sin(views)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def node_directions() -> tuple[Array, Array]:
    """The view and the light at every node, both above the horizon."""
    nodes = directions_at(*np.ix_(VIEWS, AZIMUTHS, RADIALS))
    views = nodes[:, :1, :1] * [-1, 1, 1]
    for directions in (views, nodes):
        directions[..., 2] = np.maximum(directions[..., 2], _LOWEST)
    return unit(views), unit(nodes)


def reflectance_of(keys: Brdf, measured: Array | None) -> BrdfTable:
    brdf = np.full((len(VIEWS), len(AZIMUTHS), len(RADIALS), 3), keys.diffuse / np.pi)
    if keys.haze:
        brdf += keys.haze * _beckmann(roughness_of(keys.haze_width))[..., None]
    if measured is not None:
        brdf += measured
    radial_sums, azimuth_sums = _running_sums(brdf)
    return BrdfTable(
        brdf.astype(np.float32), radial_sums, azimuth_sums, keys.specular, bool(brdf.any())
    )


def _running_sums(brdf: Array) -> tuple[Array, Array]:
    """The marginal distribution of each view's rings, and the conditional one within each ring."""
    # A view may lie half a step from its node, and see that much further past the horizon.
    cosines = np.maximum(directions_at(*np.ix_(VIEWS, AZIMUTHS, RADIALS))[..., 2] + VIEWS[1], 0)
    weights = _cells(brdf @ LUMINANCE * cosines)
    diffuse = _cells(cosines)
    floors = _FLOOR * weights.sum(axis=(1, 2)) / diffuse.sum(axis=(1, 2)) + 1e-30
    weights += diffuse * floors[:, None, None]
    azimuths = np.pad(weights.swapaxes(1, 2).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    radials = np.pad(azimuths[..., -1].cumsum(axis=1), ((0, 0), (1, 0)))
    azimuths /= np.maximum(azimuths[..., -1:], 1e-300)
    return radials / radials[:, -1:], azimuths.astype(np.float32)


def albedos(table: BrdfTable) -> Array:
    """The part of the light that is reflected, at each of the views."""
    cosines = np.maximum(directions_at(*np.ix_(VIEWS, AZIMUTHS, RADIALS))[..., 2], 0)
    return table.specular + _cells(table.brdf @ LUMINANCE * cosines).sum(axis=(1, 2))


def roughness_of(width: float) -> float:
    """Beckmann's, for a lobe of this full width at half its height, in degrees."""
    return float(np.tan(np.radians(width) / 4) / np.sqrt(np.log(2)))


def _cells(values: Array) -> Array:
    """Each one's integral, with its mirror image."""
    means = (values[:, 1:] + values[:, :-1]) / 2
    return (means[..., 1:] + means[..., :-1]) * AZIMUTHS[1] * -np.diff(np.cos(RADIALS))


def _beckmann(roughness: float) -> Array:
    """With Smith's shadowing, and no Fresnel term."""
    from scipy.special import erfc

    def unshadowed(cosine: Array) -> Array:
        a = cosine / (roughness * np.sqrt(np.maximum(1 - cosine**2, 1e-12)))
        return 1 / (1 + (np.exp(-a * a) / (a * np.sqrt(np.pi)) - erfc(a)) / 2)

    views, lights = node_directions()
    halfway = views + lights
    cos_squared = halfway[..., 2] ** 2 / dots(halfway, halfway)
    facets = np.exp((1 - 1 / cos_squared) / roughness**2) / (np.pi * (roughness * cos_squared) ** 2)
    cos_o = views[..., 2]
    cos_i = lights[..., 2]
    return facets * unshadowed(cos_o) * unshadowed(cos_i) / (4 * cos_o * cos_i)
