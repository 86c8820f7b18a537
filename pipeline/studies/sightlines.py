"""The lines from an eye to a view's texels, and all that sends light back along them on the way:
see-through covers, and whatever the first pane mirrors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.kernels.embree import MISS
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
from cavebake.pipeline.tracing.glass import pane_met
from cavebake.pipeline.tracing.scene import Hit, RayScene, light_through, next_face
from cavebake.pipeline.tracing.window_mask import dimming, transmittance_from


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


class Stops(NamedTuple):
    """Where rays stop: at every face along them, by its weight, and at last in the sky."""

    lines: Array  # (M,): the sightline that each adds to
    origins: Array  # (M, 3): the eye, or a point of a pane
    directions: Array
    weights: Array  # (M, 3): times what `scattering` gives there, it is what reaches the eye
    sides: Array  # (M,), or MISS
    places: Array  # (M, 3): u, v and the distance
    nears: Array  # (M,): the distance of the face before


def panes_on(scene: RayScene, lines: Sightlines) -> PaneHits:
    panes = PaneHits(*np.zeros((4, len(lines.texels), 3)))
    _meet_panes(scene, vector(lines.eye), lines.directions, lines.reaches, panes)
    return panes


def stops_on(scene: RayScene, lines: Sightlines, panes: PaneHits) -> Stops:
    met = np.flatnonzero(panes.is_met)
    stops = _walked(scene, panes.origins[met], panes.directions[met], np.full(len(met), np.inf))
    mirrored = stops._replace(
        lines=met[stops.lines],
        weights=stops.weights * panes.reflected[met[stops.lines]],
    )
    if not lines.end_at_targets or scene.materials.is_opaque:
        return mirrored
    eyes = np.tile(lines.eye, (len(lines.texels), 1))
    return joined([mirrored, _walked(scene, eyes, lines.directions, lines.reaches)])


def passing_along(
    scene: RayScene, masked: Array, origins: Array, directions: Array, reaches: Array
) -> Array:
    """(N, 3): what shadow rays bring, through see-through faces and windows."""
    passing = np.zeros((len(origins), 3))
    _pass(scene, masked, origins, directions, reaches, passing)
    return passing


def _walked(scene: RayScene, origins: Array, directions: Array, reaches: Array) -> Stops:
    room = 2 * len(origins)
    while True:
        found = Stops(
            lines=np.zeros(room, np.int64),
            origins=np.zeros((room, 3)),
            directions=np.zeros((room, 3)),
            weights=np.zeros((room, 3)),
            sides=np.zeros(room, np.int64),
            places=np.zeros((room, 3)),
            nears=np.zeros(room),
        )
        count = _walk(scene, origins, directions, reaches, found)
        if count <= room:
            return taken(found, slice(count))
        room = count


@inlined
def hit_of(stops: Stops, number: int) -> Hit:
    side = stops.sides[number]
    u, v, distance = row(stops.places, number)
    return Hit(side >> 1, side, u, v, distance)


@compiled
def _meet_panes(
    scene: RayScene, eye: Vec, directions: Array, reaches: Array, panes: PaneHits
) -> None:
    for line in range(len(directions)):
        direction = row(directions, line)
        pane = pane_met(scene, eye, direction, reaches[line])
        if pane.reflectance > 0:
            distance = dot(minus(pane.origin, eye), direction)
            before = light_through(scene, eye, direction, distance)
            glass = dimming(scene, False, eye, direction, Hit(MISS, MISS, 0.0, 0.0, reaches[line]))
            add_to_row(panes.reflected, line, scaled(before, pane.reflectance))
            add_to_row(panes.passing, line, times(before, glass))
            add_to_row(panes.origins, line, pane.origin)
            add_to_row(panes.directions, line, pane.wi)


@compiled
def _walk(scene: RayScene, origins: Array, directions: Array, reaches: Array, stops: Stops) -> int:
    """Returns the number of stops, and writes those that it has room for. A ray that ends at a
    panel has only its covers: an opaque face there is the panel's own housing."""
    count = 0
    for ray in range(len(origins)):
        origin = row(origins, ray)
        direction = row(directions, ray)
        arriving = WHITE
        near = 0.0
        while max(arriving) > 0:
            hit, passing, stopping = next_face(scene, origin, direction, near, reaches[ray])
            if stopping > 0 and (max(passing) > 0 or reaches[ray] == np.inf):
                if count < len(stops.lines):
                    glass = dimming(scene, False, origin, direction, hit)
                    stops.lines[count] = ray
                    stops.sides[count] = hit.side
                    stops.nears[count] = near
                    add_to_row(stops.origins, count, origin)
                    add_to_row(stops.directions, count, direction)
                    add_to_row(stops.weights, count, scaled(times(arriving, glass), stopping))
                    add_to_row(stops.places, count, (hit.u, hit.v, hit.distance))
                count += 1
            arriving = times(arriving, passing)
            near = hit.distance
    return count


@compiled
def _pass(
    scene: RayScene, masked: Array, origins: Array, directions: Array, reaches: Array, out: Array
) -> None:
    for ray in range(len(origins)):
        origin = row(origins, ray)
        light = transmittance_from(scene, masked[ray], origin, row(directions, ray), reaches[ray])
        add_to_row(out, ray, light)
