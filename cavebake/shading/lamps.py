"""Lamps as the artifacts store them, and the dimmers that set their levels.

Points, glowing materials and panels are all lamps. A group of them has one dimmer, and its own
term in the transfer.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cavebake.errors import UserError, suggest
from cavebake.io.names import matches
from cavebake.maths.geometry import Array

MOST_GROUPS = 16  # each costs every transfer vector 8 bytes, and every pass of the viewer a ray
NO_GROUP = -1
PROFILE_ROWS = 361  # half a degree apart, from the axis to its opposite
FAR_AWAY = 1e5  # metres to a lamp that has a direction and no place

Dimmers = Sequence[tuple[str, Sequence[float]]]  # names or globs, and RGB levels; the last wins

_BIAS = 128  # of RGBE's exponent


@dataclass(frozen=True)
class Lamp:
    """A point that shines."""

    name: str
    position: list[float]
    intensity: list[float]  # candela in its brightest direction
    look: list[float]  # its axis
    sideways: list[float]  # towards its plane C0; C90 lies along sideways x look
    cone: list[float] = field(default_factory=list)  # degrees from the axis: full, and none
    radius: float = 0.0
    is_far: bool = False  # it shines along `look` from afar, and its intensity is in lux
    # (PROFILE_ROWS, planes) from 0 to 1, with the planes evenly around the axis; or empty.
    profile: Array = field(default_factory=lambda: np.empty((0, 1), np.float32))


@dataclass(frozen=True)
class LampGroup:
    name: str
    first: int  # its place in the records
    leaves: int  # of its tree, a power of two; 0 if it is so large that rays find it unaided
    points: list[int]  # the places of those of its emitters that are points
    area: float  # m2, of the others
    seen: float = 0.0  # cd/m2 that its direct light gives a white surface, on average in view
    tint: list[float] = field(default_factory=lambda: [1.0, 1.0, 1.0])  # a panel's mean, once shown


@dataclass(frozen=True)
class LampTable:
    """`pipeline/lamps/table.py` describes the records."""

    groups: list[LampGroup] = field(default_factory=list)
    records: Array = field(default_factory=lambda: np.empty((0, 4), np.float32))
    profiles: Array = field(default_factory=lambda: np.empty(0, np.float32))

    @property
    def names(self) -> list[str]:
        return [group.name for group in self.groups]

    @property
    def tints(self) -> Array:
        return np.reshape([group.tint for group in self.groups], (-1, 3))


def levels_of(names: Sequence[str], dimmers: Dimmers, start: Array | None = None) -> Array:
    """(G, 3). A group that no dimmer names stays at `start`, or at 1."""
    levels = np.ones((len(names), 3)) if start is None else start.copy()
    for pattern, level in dimmers:
        levels[[matches(name, pattern) for name in names]] = level
    return levels


def naming_none(patterns: Iterable[str], names: Sequence[str]) -> list[str]:
    """The patterns that match none of the names."""
    return [pattern for pattern in patterns if not any(matches(name, pattern) for name in names)]


def check_dimmers(dimmers: Dimmers, names: Sequence[str]) -> None:
    """Dimmers that are given for one scene must each name one of its groups."""
    unmatched = naming_none((pattern for pattern, _ in dimmers), names)
    if unmatched:
        pattern = unmatched[0]
        raise UserError(
            f"The scene has no lamp, glowing material, panel or group of them called '{pattern}'. "
            f"{suggest(pattern.strip('*'), names)}"
        )


def to_rgbe(colours: Array) -> Array:
    """(..., 4) uint8: three mantissas and their exponent (Ward 1991), within 0.4% of the peak."""
    colours = np.maximum(colours, 0)
    peak = np.maximum(np.maximum(colours[..., :1], colours[..., 1:2]), colours[..., 2:])
    exponent = np.frexp(peak)[1].clip(-100, 127)
    mantissas = np.minimum(np.rint(np.ldexp(colours, 8 - exponent)), 255)
    return np.concatenate([mantissas, exponent + _BIAS], axis=-1).astype(np.uint8)


def from_rgbe(codes: Array) -> Array:
    mantissas = codes[..., :3].astype(np.float32)
    exponent = codes[..., 3:].astype(np.int32) - _BIAS
    return np.asarray(np.ldexp(mantissas, exponent - 8))
