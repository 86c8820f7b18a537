"""Finds the sets of one folder between which the camera moved.

On a smooth screen another pose of the projector explains a moved set exactly, so the fit shows
nothing. The room does, and for a pair so does the depth in an overlap.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.errors import UserError
from cavebake.pipeline.rig.calibration.checks.overlaps import WIDEST_SEAM, overlap_gap
from cavebake.pipeline.rig.calibration.checks.room import RoomFeatures, room_move
from cavebake.pipeline.rig.calibration.checks.screen_edge import EdgeOffset
from cavebake.pipeline.rig.calibration.decoding.shots import Shot

_FINEST_PARALLAX = 0.2  # a backdrop's pixels; light between walls moves edges by a fifth of it
_FINEST_SLIDE = 1.0  # likewise; where edges can slide along themselves, noise feigns a third
_DIM = 3000  # pixels of features: with fewer, noise may be hiding the room
_COARSER = 2


class Move(NamedTuple):
    first: Shot
    second: Shot
    evidence: str


@dataclass
class Comparison:
    moves: list[Move] = field(default_factory=list)
    tied: set[Path] = field(default_factory=set)  # sets that show the same room as another


def compare_sets(shots: list[Shot]) -> Comparison:
    found = Comparison()
    for place, camera in sorted({(shot.place, shot.camera) for shot in shots}):
        own = [shot for shot in shots if (shot.place, shot.camera) == (place, camera)]
        if len(own) > 1 and not found.moves:
            _compare_rooms(own, found)
    if not found.moves:
        _compare_depths(shots, found)
    return found


def moved_camera_error(moves: list[Move], edges: list[EdgeOffset]) -> UserError:
    """The set that moved is the one that shows the screen's edge furthest off. Without `edges`, it
    is the one that most others contradict. Of two sets, that is neither."""
    first, second, evidence = moves[0]
    counts = Counter(shot.folder for move in moves for shot in (move.first, move.second))
    moved = [folder for folder, count in counts.items() if count > min(counts.values())]
    offsets = {edge.shot.folder: edge.radians for edge in edges}
    if first.folder in offsets and second.folder in offsets:
        smaller, larger = sorted((offsets[first.folder], offsets[second.folder]))
        if larger > 2 * smaller:
            moved = [folder for folder in counts if offsets.get(folder, 0) > (smaller + larger) / 2]
    culprit = f"The set that moved is {' and '.join(map(str, moved))}. " if moved else ""
    return UserError(
        f"The camera moved between {first.folder} and {second.folder}: {evidence}. {culprit}"
        "Photograph every projector again without touching the camera. Or put the moved set in "
        "another folder of `photographs`, and give that four `marks` of its own."
    )


def _compare_rooms(shots: list[Shot], found: Comparison) -> None:
    """Each with the one that shows most of the room. Only if one has moved, each with each."""
    rooms = [RoomFeatures.of(shot.backdrop) for shot in shots]
    scale = shots[0].backdrop.scale
    if max(room.shown for room in rooms) < _DIM:
        rooms = [RoomFeatures.of(shot.backdrop.coarser(_COARSER)) for shot in shots]
        scale *= _COARSER
    best = int(np.argmax([room.shown for room in rooms]))
    for a, b in sorted(combinations(range(len(shots)), 2), key=lambda pair: best not in pair):
        if best not in (a, b) and not found.moves:
            break
        move = room_move(rooms[a], rooms[b])
        if move is None:
            continue
        seam = WIDEST_SEAM / max(shots[a].matches.magnification, shots[b].matches.magnification)
        finest = max(rooms[a].finest, rooms[b].finest, 0 if move.is_firm else _FINEST_SLIDE)
        if move.pixels > max(seam / scale, finest):
            shift = f"has shifted by {move.pixels * scale:.1f} pixels"
            change = shift if np.isfinite(move.pixels) else "is another"
            evidence = f"the room in their photographs of black {change}"
            found.moves.append(Move(shots[a], shots[b], evidence))
        elif move.is_firm:
            found.tied |= {shots[a].folder, shots[b].folder}


def _compare_depths(shots: list[Shot], found: Comparison) -> None:
    pairs = [
        (left, right)
        for left, right in combinations(shots, 2)
        if (left.place, left.projector) == (right.place, right.projector)
    ]
    for one, other in combinations(pairs, 2):
        first = one[0]
        second = other[0]
        if first.place != second.place or {first.folder, second.folder} <= found.tied:
            continue
        if overlap_gap(one, other) > _FINEST_PARALLAX * first.backdrop.scale:
            evidence = "the pair finds the overlap of their pictures at two depths"
            found.moves.append(Move(first, second, evidence))
