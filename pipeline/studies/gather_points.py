"""Where a final gather stands, and the BSDF there: on a panel's texels, or on the surfaces that
sightlines meet."""

from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import (
    BLACK,
    Vec,
    along,
    dot,
    inlined,
    minus,
    normalised,
    plus,
    row,
    scaled,
    vector,
)
from cavebake.pipeline.kernels.references import by_reference
from cavebake.pipeline.studies.rows import taken
from cavebake.pipeline.studies.sightlines import Intersections, hit_of
from cavebake.pipeline.tracing.brdf_table import BrdfTable
from cavebake.pipeline.tracing.material import (
    DELTA_PDF,
    Bsdf,
    BsdfSample,
    Gloss,
    ShadingPoint,
    no_gloss,
    sample,
    sample_specular,
    scattering,
)
from cavebake.pipeline.tracing.microfacet import Lobe, no_lobe
from cavebake.pipeline.tracing.panel import PlacedPanel
from cavebake.pipeline.tracing.sampling import Point2, Sampler, helper_for, sample_2d
from cavebake.pipeline.tracing.scene import RayScene, SurfacePoint
from cavebake.pipeline.tracing.window_mask import is_masked

# Alphas below which the texels' own shadow rays would miss a light's image.
MIRROR_LIKE = 0.01  # for a lamp
SMOOTH = 0.09  # for the sun; a roughness of 0.3

_TEXEL_STREAM = 0


class PanelTexels(NamedTuple):
    centres: Array  # (N, 3)
    normals: Array
    steps: Array  # (2, 3): to the next column and the next row
    table: BrdfTable
    eye: Vec
    masked: bool


# Of a real panel's types, so that one compiled kernel serves both kinds of point.
_NO_TABLE = BrdfTable(
    brdf=np.zeros((0, 0, 0, 3), np.float32),
    radial_sums=np.zeros((0, 0)),
    azimuth_sums=np.zeros((0, 0, 0), np.float32),
    specular=0.0,
    scatters=False,
)
_NO_PANEL = PanelTexels(
    np.zeros((0, 3)), np.zeros((0, 3)), np.zeros((2, 3)), _NO_TABLE, BLACK, False
)


@by_reference
class GatherPoints(NamedTuple):
    """Either `hits` or `panel` has a row for each point, and the other is empty."""

    texels: Array  # (N,): the one of the view that each adds to
    keys: Array  # (N,): of their random numbers
    weights: Array  # (N, 3): the share of their radiance that reaches the eye
    hits: Intersections
    panel: PanelTexels

    @classmethod
    def on_surfaces(cls, hits: Intersections, texels: Array) -> "GatherPoints":
        return cls(texels, np.arange(len(texels)), hits.weights, hits, _NO_PANEL)

    @classmethod
    def on_panel(
        cls, placed: PlacedPanel, steps: Array, eye: Array, weights: Array
    ) -> "GatherPoints":
        panel = PanelTexels(
            placed.points, placed.normals, steps, placed.table, vector(eye), placed.masked
        )
        texels = np.arange(len(placed.points))
        return cls(texels, texels, weights, Intersections.zeros(0), panel)

    def part(self, rows: Array | slice) -> "GatherPoints":
        hits = self.hits
        panel = self.panel
        if len(panel.centres):
            panel = panel._replace(centres=panel.centres[rows], normals=panel.normals[rows])
        else:
            hits = taken(hits, rows)
        return GatherPoints(self.texels[rows], self.keys[rows], self.weights[rows], hits, panel)

    def of_texels(self, chosen: Array) -> "GatherPoints":
        return self.part(np.isin(self.texels, chosen))

    def weighted(self, shares: Array) -> "GatherPoints":
        """By a share for each texel of the view, and without the points whose share is 0."""
        some = self.of_texels(np.flatnonzero(shares))
        return some._replace(weights=some.weights * shares[some.texels, None])


class Receiver(NamedTuple):
    """A gather point's BSDF, in two parts."""

    rough: ShadingPoint  # the body, the wider lobes and a panel's table
    mirror: Bsdf  # the narrower lobes; a panel's is its table's `specular`
    emission: Vec


@inlined
def is_on_panel(points: GatherPoints) -> bool:
    return len(points.panel.centres) > 0


@inlined
def is_sky(points: GatherPoints, point: int) -> bool:
    """Whether its sightline has left the scene. It then has no receiver."""
    return not is_on_panel(points) and points.hits.sides[point] == MISS


@inlined
def receiver_at(scene: RayScene, points: GatherPoints, point: int, alpha: float) -> Receiver:
    """Lobes narrower than `alpha` make its mirror part."""
    if is_on_panel(points):
        return _on_texel(points.panel, point, 0.5, 0.5)
    hit = hit_of(points.hits, point)
    wo = scaled(row(points.hits.directions, point), -1.0)
    bsdf, emission = scattering(scene, hit, wo, 0.0)
    gloss = bsdf.gloss
    assert gloss is not None
    wide_lobe, narrow_lobe = _split(gloss.lobe, alpha)
    wide_coat, narrow_coat = _split(gloss.coat, alpha)
    wide = Gloss(wide_lobe, gloss.normal, wide_coat, gloss.coat_normal, gloss.body_normal)
    narrow = Gloss(narrow_lobe, gloss.normal, narrow_coat, gloss.coat_normal, gloss.body_normal)
    rough = Bsdf(bsdf.point, bsdf.helper, bsdf.albedo, points.panel.table, wide)
    mirror = Bsdf(bsdf.point, bsdf.helper, BLACK, None, narrow)
    return Receiver(ShadingPoint(rough, wo, is_masked(scene, hit.side)), mirror, emission)


@inlined
def jittered(points: GatherPoints, point: int, centre: Receiver, sampler: Sampler) -> Receiver:
    """A panel's samples spread over their texel. Those on a surface stay at their hit."""
    if not is_on_panel(points):
        return centre
    x, y = sample_2d(sampler, _TEXEL_STREAM)
    return _on_texel(points.panel, point, x, y)


@inlined
def _on_texel(panel: PanelTexels, texel: int, x: float, y: float) -> Receiver:
    normal = row(panel.normals, texel)
    aside = along(scaled(row(panel.steps, 0), x - 0.5), row(panel.steps, 1), y - 0.5)
    origin = along(plus(row(panel.centres, texel), aside), normal, -dot(aside, normal))
    wo = normalised(minus(panel.eye, origin))
    point = SurfacePoint(origin, normal, normal)
    rough = Bsdf(point, helper_for(normal), BLACK, panel.table, no_gloss(normal))
    mirror = Bsdf(point, helper_for(normal), BLACK, None, no_gloss(normal))
    return Receiver(ShadingPoint(rough, wo, panel.masked), mirror, BLACK)


@inlined
def _split(lobe: Lobe, alpha: float) -> tuple[Lobe, Lobe]:
    """Into the wide part and the narrow part, one of which is empty."""
    return (lobe, no_lobe()) if lobe.alpha >= alpha else (no_lobe(), lobe)


@inlined
def _has_layers(bsdf: Bsdf) -> bool:
    gloss = bsdf.gloss
    assert gloss is not None
    return max(max(bsdf.albedo), max(gloss.lobe.albedo), max(gloss.coat.albedo)) > 0


@inlined
def _faces_eye(receiver: Receiver) -> bool:
    """At a curved panel's outline, some of a texel does not."""
    return dot(receiver.rough.wo, receiver.rough.bsdf.point.normal) > 0


@inlined
def scatters(receiver: Receiver, table: BrdfTable) -> bool:
    """Whether its rough part reflects anything to the eye."""
    return _faces_eye(receiver) if table.scatters else _has_layers(receiver.rough.bsdf)


@inlined
def sample_rough(receiver: Receiver, table: BrdfTable, random: Point2) -> BsdfSample:
    if not scatters(receiver, table):
        return BsdfSample(BLACK, BLACK, 0.0)
    return sample(receiver.rough.bsdf, receiver.rough.wo, random[0], random[1])


@inlined
def sample_mirror(receiver: Receiver, table: BrdfTable, random: Point2) -> BsdfSample:
    """Its density is a delta's, since no shadow ray competes with it."""
    wo = receiver.rough.wo
    if table.specular > 0 and _faces_eye(receiver):
        return sample_specular(table, receiver.mirror.point.normal, wo)
    if not _has_layers(receiver.mirror):
        return BsdfSample(BLACK, BLACK, 0.0)
    ray = sample(receiver.mirror, wo, random[0], random[1])
    return BsdfSample(ray.wi, ray.weight, DELTA_PDF if ray.pdf > 0 else 0.0)
