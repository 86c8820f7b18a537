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
    s, c, inwards = np.sin(views), np.cos(views), np.sin(radials) * np.cos(azimuths)
    x, z = np.cos(radials) * s - inwards * c, np.cos(radials) * c + inwards * s
    return np.stack(np.broadcast_arrays(x, np.sin(radials) * np.sin(azimuths), z), axis=-1)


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
    # A view may lie half a step from its node, and see that much further past the horizon.
    cosines = np.maximum(directions_at(*np.ix_(VIEWS, AZIMUTHS, RADIALS))[..., 2] + VIEWS[1], 0)
    even, weights = _cells(cosines), _cells(brdf @ LUMINANCE * cosines)
    weights += (
        even * (_FLOOR * weights.sum(axis=(1, 2)) / even.sum(axis=(1, 2)) + 1e-30)[:, None, None]
    )
    azimuths = np.pad(weights.swapaxes(1, 2).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    radials = np.pad(azimuths[..., -1].cumsum(axis=1), ((0, 0), (1, 0)))
    azimuths = (azimuths / np.maximum(azimuths[..., -1:], 1e-300)).astype(np.float32)
    return BrdfTable(
        brdf.astype(np.float32),
        radials / radials[:, -1:],
        azimuths,
        keys.specular,
        bool(brdf.any()),
    )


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

    views, nodes = node_directions()
    half = views + nodes
    square = half[..., 2] ** 2 / dots(half, half)
    facets = np.exp((1 - 1 / square) / roughness**2) / (np.pi * (roughness * square) ** 2)
    return (
        facets
        * unshadowed(views[..., 2])
        * unshadowed(nodes[..., 2])
        / (4 * views[..., 2] * nodes[..., 2])
    )
