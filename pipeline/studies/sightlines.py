"""The lines from an eye to a view's texels, and all that sends light back along them on the way:
see-through covers, and whatever the first pane mirrors."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.kernels.jit import (
    WHITE,
    Vec,
    add_to_row,
    compiled,
    dot,
    inlined,
    minus,
    row,
    scaled,
    times,
    vector,
)
from cavebake.pipeline.studies.rows import joined, taken
from cavebake.pipeline.tracing.glass import intersect_pane
from cavebake.pipeline.tracing.scene import Hit, RayScene, next_face, no_hit, surface_transmittance
from cavebake.pipeline.tracing.window_mask import transmittance_from, window_transmittance


@dataclass(frozen=True)
class Sightlines:
    eye: Array
    texels: Array  # (N,): the one that each line belongs to
    targets: Array  # (N, 3) from the eye
    steps: Array  # (N, 2, 3): to the targets of its neighbours, across and down
    shares: Array  # (N,) of its texel
    end_at_targets: bool  # on a panel; lines through the glass go on to the road

    @property
    def directions(self) -> Array:
        return unit(self.targets)

    @property
    def reaches(self) -> Array:
        return lengths(self.targets) if self.end_at_targets else np.full(len(self.texels), np.inf)

    @property
    def turns(self) -> Array:
        """(N, 2, 3): what each step adds to the direction."""
        directions = self.directions[:, None]
        aside = self.steps - dots(self.steps, directions)[..., None] * directions
        return np.asarray(aside / lengths(self.targets)[:, None, None])

    @property
    def pitches(self) -> Array:
        """Radians to the farther neighbour."""
        return np.asarray(lengths(self.turns).max(axis=1))

    def part(self, rows: Array | slice) -> "Sightlines":
        return replace(
            self,
            texels=self.texels[rows],
            targets=self.targets[rows],
            steps=self.steps[rows],
            shares=self.shares[rows],
        )

    def subdivided(self, pitch: float) -> "Sightlines":
        """Each into a square of lines that are at most this many radians apart."""
        sides = np.ceil(self.pitches / pitch).astype(int).clip(1)
        counts = sides**2
        parents = np.repeat(np.arange(len(sides)), counts)
        numbers = np.arange(len(parents)) - (counts.cumsum() - counts)[parents]
        lines = self.part(parents)
        side = sides[parents]
        offsets = (np.column_stack(np.divmod(numbers, side)) + 0.5) / side[:, None] - 0.5
        return replace(
            lines,
            targets=lines.targets + np.einsum("nk,nkc->nc", offsets, lines.steps),
            steps=lines.steps / side[:, None, None],
            shares=lines.shares / side**2,
        )


class PaneHits(NamedTuple):
    """The first pane on each line."""

    reflected: Array  # (N, 3): the share of what it mirrors that reaches the eye; 0 without one
    passing: Array  # (N, 3): the same for what lies behind the glass
    origins: Array  # of the mirrored rays
    directions: Array

    @property
    def is_met(self) -> Array:
        return np.asarray(self.reflected.any(axis=1))


class Intersections(NamedTuple):
    """Of rays with every face along them, and at last with the sky."""

    lines: Array  # (M,): the sightline that each adds to
    origins: Array  # (M, 3): the eye, or a point of a pane
    directions: Array
    weights: Array  # (M, 3): times what `scattering` gives there, it is what reaches the eye
    sides: Array  # (M,), or MISS
    places: Array  # (M, 3): u, v and the distance
    nears: Array  # (M,): the distance of the face before

    @classmethod
    def zeros(cls, count: int) -> "Intersections":
        return cls(
            lines=np.zeros(count, np.int64),
            origins=np.zeros((count, 3)),
            directions=np.zeros((count, 3)),
            weights=np.zeros((count, 3)),
            sides=np.zeros(count, np.int64),
            places=np.zeros((count, 3)),
            nears=np.zeros(count),
        )


def panes_on(scene: RayScene, lines: Sightlines) -> PaneHits:
    panes = PaneHits(*np.zeros((4, len(lines.texels), 3)))
    _intersect_panes(scene, vector(lines.eye), lines.directions, lines.reaches, panes)
    return panes


def intersections_on(scene: RayScene, lines: Sightlines, panes: PaneHits) -> Intersections:
    """Along what the panes mirror, and with the covers before a panel."""
    met = np.flatnonzero(panes.is_met)
    hits = _all_intersections(
        scene, panes.origins[met], panes.directions[met], np.full(len(met), np.inf)
    )
    mirrored = hits._replace(
        lines=met[hits.lines],
        weights=hits.weights * panes.reflected[met[hits.lines]],
    )
    if not lines.end_at_targets or scene.materials.is_opaque:
        return mirrored
    eyes = np.tile(lines.eye, (len(lines.texels), 1))
    return joined([mirrored, _all_intersections(scene, eyes, lines.directions, lines.reaches)])


def transmittances(
    scene: RayScene, masked: Array, origins: Array, directions: Array, reaches: Array
) -> Array:
    """(N, 3): of shadow rays, through see-through faces and windows."""
    passing = np.zeros((len(origins), 3))
    _transmit(scene, masked, origins, directions, reaches, passing)
    return passing


def _all_intersections(
    scene: RayScene, origins: Array, directions: Array, reaches: Array
) -> Intersections:
    room = 2 * len(origins)
    while True:
        hits = Intersections.zeros(room)
        count = _intersect_all(scene, origins, directions, reaches, hits)
        if count <= room:
            return taken(hits, slice(count))
        room = count


class _StoredHits(Protocol):
    @property
    def sides(self) -> Array: ...
    @property
    def places(self) -> Array: ...


@inlined
def hit_of(hits: _StoredHits, index: int) -> Hit:
    side = hits.sides[index]
    u, v, distance = row(hits.places, index)
    return Hit(side >> 1, side, u, v, distance)


@compiled
def _intersect_panes(
    scene: RayScene, eye: Vec, directions: Array, reaches: Array, panes: PaneHits
) -> None:
    for line in range(len(directions)):
        direction = row(directions, line)
        pane = intersect_pane(scene, eye, direction, reaches[line])
        if pane.reflectance > 0:
            distance = dot(minus(pane.origin, eye), direction)
            before = surface_transmittance(scene, eye, direction, distance)
            glass = window_transmittance(scene, False, eye, direction, no_hit(reaches[line]))
            add_to_row(panes.reflected, line, scaled(before, pane.reflectance))
            add_to_row(panes.passing, line, times(before, glass))
            add_to_row(panes.origins, line, pane.origin)
            add_to_row(panes.directions, line, pane.wi)


@compiled
def _intersect_all(
    scene: RayScene, origins: Array, directions: Array, reaches: Array, hits: Intersections
) -> int:
    """Returns the number of intersections, and writes those that it has room for. A ray that ends
    at a panel has only its covers: an opaque face there is the panel's own housing."""
    count = 0
    for ray in range(len(origins)):
        origin = row(origins, ray)
        direction = row(directions, ray)
        arriving = WHITE
        near = 0.0
        while max(arriving) > 0:
            hit, passing, stop_chance = next_face(scene, origin, direction, near, reaches[ray])
            if stop_chance > 0 and (max(passing) > 0 or reaches[ray] == np.inf):
                if count < len(hits.lines):
                    glass = window_transmittance(scene, False, origin, direction, hit)
                    hits.lines[count] = ray
                    hits.sides[count] = hit.side
                    hits.nears[count] = near
                    add_to_row(hits.origins, count, origin)
                    add_to_row(hits.directions, count, direction)
                    add_to_row(hits.weights, count, scaled(times(arriving, glass), stop_chance))
                    add_to_row(hits.places, count, (hit.u, hit.v, hit.distance))
                count += 1
            arriving = times(arriving, passing)
            near = hit.distance
    return count


@compiled
def _transmit(
    scene: RayScene, masked: Array, origins: Array, directions: Array, reaches: Array, out: Array
) -> None:
    for ray in range(len(origins)):
        origin = row(origins, ray)
        light = transmittance_from(scene, masked[ray], origin, row(directions, ray), reaches[ray])
        add_to_row(out, ray, light)
