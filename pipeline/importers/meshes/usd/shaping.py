"""ShapingAPI: the cone, the focus and the IES profile that multiply a light's luminance."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from cavebake.io.text import decode
from cavebake.maths.geometry import TINY, Array, unit
from cavebake.pipeline.importers.lamps import profile_in, read_profile
from cavebake.pipeline.importers.lamps.distribution import Distribution
from cavebake.pipeline.importers.meshes.usd.assets import Asset
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.shading.lamps import PROFILE_ROWS

_PLANES = 144  # as in a measured profile
_GAMMAS = np.linspace(0, np.pi, PROFILE_ROWS)


@cache
def directions() -> Array:
    """(PROFILE_ROWS, planes, 3), as a profile lies about -Z with its plane C0 along +X."""
    gamma, turn = np.meshgrid(_GAMMAS, np.arange(_PLANES) * 2 * np.pi / _PLANES, indexing="ij")
    return np.dstack([np.sin(gamma) * np.cos(turn), np.sin(gamma) * np.sin(turn), -np.cos(gamma)])


def integral(profile: Array) -> float:
    """Over all directions."""
    return float(4 * np.pi * np.average(profile.mean(axis=1), weights=np.sin(_GAMMAS)))


@dataclass(frozen=True)
class IesProfile:
    distribution: Distribution
    angle_scale: float
    is_normalised: bool

    def factors(self, local: Array) -> Array:
        """For directions in the light's own space."""
        from scipy.ndimage import map_coordinates

        candela = self.distribution.candela.clip(0)
        gamma = np.arccos((-local[..., 2]).clip(-1, 1))
        if self.angle_scale:
            origin = 0 if self.angle_scale > 0 else np.pi
            gamma = (gamma - origin) / abs(self.angle_scale) + origin
        rows = (gamma / np.pi).clip(0, 1) * (PROFILE_ROWS - 1)
        planes = np.arctan2(local[..., 1], local[..., 0]) / (2 * np.pi) * candela.shape[1]
        factors = map_coordinates(candela, [rows, planes], order=1, mode="grid-wrap")
        if self.is_normalised:  # by its mean over what was measured, as in USD's own renderers
            solid_angle = 2 * np.pi if self.distribution.is_half else 4 * np.pi
            factors /= integral(candela) / solid_angle
        return np.asarray(factors)


@dataclass(frozen=True)
class Shaping:
    cone: tuple[float, float]  # degrees from the axis: full, and none
    focus: float
    focus_tint: Array
    profile: IesProfile | None

    @property
    def is_plain(self) -> bool:
        return self.cone[0] >= 180 and self.focus <= 0 and not self.profile

    def lobes(self, linear: Array) -> list[tuple[Array, Array]]:
        """Colours, each with its factors for the `directions`, whose sum it is. `linear` takes the
        light's own space to their frame. A hard cone is left to the lamp."""
        factors = np.ones((PROFILE_ROWS, 1))
        full, none = np.radians(self.cone)
        if full < none:
            fade = ((_GAMMAS[:, None] - full) / (none - full)).clip(0, 1)
            factors = 1 - fade**2 * (3 - 2 * fade)
        if self.profile:
            is_flat = abs(np.linalg.det(linear)) < TINY
            local = directions() if is_flat else unit(directions() @ np.linalg.inv(linear).T)
            factors = factors * self.profile.factors(local)
        if self.focus <= 0:
            return [(np.ones(3), factors)]
        focused = factors * abs(np.cos(_GAMMAS[:, None])) ** self.focus
        lobes = [(1 - self.focus_tint, focused), (self.focus_tint, factors)]
        return [(colour, lobe) for colour, lobe in lobes if colour.any()]


class Profiles:
    """A ceiling has a hundred of one luminaire, whose file is read once."""

    def __init__(self, context: StageContext) -> None:
        self._context = context
        self.read = cache(self._read)

    def _read(self, file: Asset) -> Distribution | None:
        content = file.content(self._context.path)
        label = f"'{file.written}' of {self._context.path.name}"
        if isinstance(content, Path):
            return read_profile(content)
        if content is not None:
            return profile_in(decode(content), Path(file.written))
        self._context.model.notes.append(
            f"The IES profile {label} is missing, so its lamps shine without one. Put it there."
        )
        return None
