"""Samples of the smooth lobes that a view sees, each with its footprint, for the glints of
the sun and of lamps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import add_to_row, compiled, row, scaled
from cavebake.pipeline.studies.gather_points import SMOOTH
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.studies.sightlines import (
    Intersections,
    PaneHits,
    Sightlines,
    hit_of,
    panes_on,
)
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.material import scattering
from cavebake.pipeline.tracing.pixels import tangents_of
from cavebake.pipeline.tracing.scene import RayScene
from cavebake.pipeline.tracing.window_mask import is_masked

FOOTPRINTS = 1.5  # a kernel's radius in steps, from which a grid's sum of it is nearly even
DISCS = 1.5**0.5  # its radius in a light's, for the same variance as that light's disc
OWN_SURFACE = -2  # for a side: the facet is of the pane or the panel itself

_MIRROR_ALPHA = 1e-5  # for a lobe without width: any less would be lost in a double's rounding
_PROBE = 0.5  # of a step: how far aside a normal is read again, to find how fast it turns


class SmoothFacets(NamedTuple):
    """One for each sightline and smooth lobe that it meets."""

    texels: Array
    weights: Array  # (N, 3): what reaches the eye, times its share of the texel
    origins: Array  # of shadow rays
    masked: Array
    wo: Array
    normals: Array
    alphas: Array
    reflectances: Array  # (N, 3, 3): the lobe's f0, f90 and albedo
    slope_steps: Array  # (N, 2, 3): how the half vector tilts against the normal, in a step
    widths: Array  # metres across its beam
    sides: Array  # or OWN_SURFACE
    starts: Array  # a point before it on its ray, and beyond any face before


class Lobes(NamedTuple):
    """The gloss and the coat at each intersection."""

    origins: Array
    masked: Array
    normals: Array  # (N, 2, 3)
    alphas: Array  # (N, 2); 1 where there is no such lobe
    reflectances: Array  # (N, 2, 3, 3)


def lobes_at(scene: RayScene, hits: Intersections) -> Lobes:
    count = len(hits.lines)
    lobes = Lobes(
        np.zeros((count, 3)),
        np.zeros(count, bool),
        np.zeros((count, 2, 3)),
        np.ones((count, 2)),
        np.zeros((count, 2, 3, 3)),
    )
    _read_lobes(scene, hits, lobes)
    return lobes


def starts_of(hits: Intersections) -> Array:
    """Points on their rays, halfway from the face before."""
    halfway = np.where(hits.sides == MISS, 0, (hits.nears + hits.places[:, 2]) / 2)
    return np.asarray(hits.origins + halfway[:, None] * hits.directions)


def facets_at(scene: HostScene, lines: Sightlines, hits: Intersections) -> SmoothFacets:
    """Of the surfaces. A mirrored line keeps its pitch, since a pane is nearly flat."""
    lobes = lobes_at(scene.rays, hits)
    is_smooth = lobes.alphas.min(axis=1) < SMOOTH
    hits = taken(hits, is_smooth)
    lobes = taken(lobes, is_smooth)
    turns = tangents_of(hits.directions) * lines.pitches[hits.lines, None, None]
    distances = lengths(hits.origins - lines.eye) + hits.places[:, 2]
    aside = (_shifted(scene, hits, _PROBE * distances[:, None] * turns[:, n]) for n in range(2))
    probed = np.stack([lobes_at(scene.rays, each).normals for each in aside], axis=2)
    normal_steps = (probed - lobes.normals[:, :, None]) / _PROBE
    layers = (
        SmoothFacets(
            lines.texels[hits.lines],
            hits.weights * lines.shares[hits.lines, None],
            lobes.origins,
            lobes.masked,
            -hits.directions,
            lobes.normals[:, layer],
            lobes.alphas[:, layer],
            lobes.reflectances[:, layer],
            _slope_steps(hits.directions, turns, lobes.normals[:, layer], normal_steps[:, layer]),
            distances * lines.pitches[hits.lines],
            hits.sides,
            starts_of(hits),
        )
        for layer in range(2)
    )
    return joined(taken(facets, facets.alphas < SMOOTH) for facets in layers)


def pane_facets(scene: RayScene, lines: Sightlines, panes: PaneHits, masked: bool) -> SmoothFacets:
    """Of the panes themselves."""
    lines = lines.part(panes.is_met)
    panes = taken(panes, panes.is_met)
    normals = unit(panes.directions - lines.directions)
    normal_steps = np.zeros_like(lines.steps)
    for axis in range(2):
        aside = replace(lines, targets=lines.targets + _PROBE * lines.steps[:, axis])
        there = panes_on(scene, aside)
        change = (unit(there.directions - aside.directions) - normals) / _PROBE
        normal_steps[:, axis] = change * there.is_met[:, None]
    facets = mirror_facets(lines, normals, normal_steps, panes.reflected, masked)
    widths = lengths(panes.origins - lines.eye) * lines.pitches
    return facets._replace(origins=panes.origins, widths=widths)


def mirror_facets(
    lines: Sightlines, normals: Array, normal_steps: Array, weights: Array, masked: bool
) -> SmoothFacets:
    """Of a perfect mirror at the lines' targets."""
    count = len(lines.texels)
    return SmoothFacets(
        lines.texels,
        weights * lines.shares[:, None],
        lines.eye + lines.targets,
        np.full(count, masked),
        -lines.directions,
        normals,
        np.full(count, _MIRROR_ALPHA),
        np.ones((count, 3, 3)),
        _slope_steps(lines.directions, lines.turns, normals, normal_steps),
        lengths(lines.targets) * lines.pitches,
        np.full(count, OWN_SURFACE),
        np.tile(lines.eye, (count, 1)),
    )


def _slope_steps(directions: Array, turns: Array, normals: Array, normal_steps: Array) -> Array:
    """Under a fixed sun near the mirror direction, as a ray and the normal that it meets turn."""
    cosines = np.maximum(-dots(directions, normals), 1e-3)
    steps = -turns / (2 * cosines[:, None, None]) - normal_steps
    return np.asarray(steps - dots(steps, normals[:, None])[..., None] * normals[:, None])


def _shifted(scene: HostScene, hits: Intersections, shifts: Array) -> Intersections:
    """As if each ray were shifted aside, and its face went on without end (Igehy 1999)."""
    surface = scene.surface
    a, b, c = surface.positions[surface.faces[hits.sides >> 1]].astype(float).swapaxes(0, 1)
    across = np.cross(hits.directions, c - a), np.cross(b - a, hits.directions)
    volumes = dots(b - a, across[0])
    changes = np.column_stack([dots(shifts, each) for each in across])
    places = hits.places.copy()
    places[:, :2] += changes / np.where(volumes == 0, np.inf, volumes)[:, None]
    return hits._replace(places=places)


@compiled
def _read_lobes(scene: RayScene, hits: Intersections, lobes: Lobes) -> None:
    for index in range(len(hits.lines)):
        hit = hit_of(hits, index)
        if hit.face == MISS:
            continue
        wo = scaled(row(hits.directions, index), -1.0)
        bsdf = scattering(scene, hit, wo, 0.0).bsdf
        gloss = bsdf.gloss
        assert gloss is not None
        add_to_row(lobes.origins, index, bsdf.point.origin)
        lobes.masked[index] = is_masked(scene, hit.side)
        layers = (gloss.lobe, gloss.normal), (gloss.coat, gloss.coat_normal)
        for layer, (lobe, normal) in enumerate(layers):
            add_to_row(lobes.normals[index], layer, normal)
            if max(lobe.albedo) > 0:
                lobes.alphas[index, layer] = lobe.alpha
                for number, colour in enumerate((lobe.f0, lobe.f90, lobe.albedo)):
                    add_to_row(lobes.reflectances[index, layer], number, colour)
