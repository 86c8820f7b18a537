"""A scene's lamps on the GPU, and which of them are bright enough to be traced."""

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.storage import BufferTexture
from cavebake.shading.lamps import MOST_GROUPS

# The kinds of diffuse light that are gathered, after the kinds of lobe. Each of a few small points
# has a ray of its own in every pixel. All other groups have one ray each, and are smoothed.
SOFT, HARD = 2, 3

_FAINT = 0.005  # of the light in view: a fainter group keeps its baked light, and has no glints
_MOST_HARD = 16  # points
_MOST_HARD_IN_A_GROUP = 8
_LARGEST_HARD = 0.05  # a radius, over the viewing distance
_ROOT = 1  # of a group's tree


class GpuLamps:
    def __init__(self, transfer: Transfer) -> None:
        self.table = transfer.lamps
        self._sky_seen = transfer.sky_seen
        groups = self.table.groups
        radii = np.asarray(self.table.records)[:, 3] / transfer.viewing_distance
        self._sizes = [radii[group.points].max(initial=0) for group in groups]
        self._records = BufferTexture.holding(self.table.records, GL.GL_RGBA32F)
        self._profiles = BufferTexture.holding(self.table.profiles, GL.GL_R32F)
        self.flags = ["PROFILES"] * bool(self._profiles.count)
        self.flags += ["GLOWING_LAMPS"] * any(group.area for group in groups)
        self.set(np.ones((len(groups), 3)), 0.0)

    def set(self, dimmers: Array, sky_radiance: float) -> None:
        groups = self.table.groups
        self.dimmers = dimmers
        self.levels = dimmers * self.table.tints
        seen = self.levels @ LUMINANCE * [group.seen for group in groups]
        self._light_in_view = seen.sum() + self._sky_seen * sky_radiance
        self.is_traced = seen > _FAINT * self._light_in_view
        self.hard_size = 0.0
        self.kinds: set[int] = set()
        self._sources: list[tuple[int, int, int, int]] = []  # as lamps.frag.glsl reads them
        hard_left = _MOST_HARD
        brightest_first = [number for number in np.argsort(-seen) if self.is_traced[number]]
        for number in brightest_first:
            group = groups[number]
            are_few = len(group.points) <= min(hard_left, _MOST_HARD_IN_A_GROUP)
            is_hard = are_few and not group.area and self._sizes[number] < _LARGEST_HARD
            nodes = [(place - group.first) // 4 for place in group.points] if is_hard else [_ROOT]
            self._sources += [(group.first, group.leaves, n, 2 * number + is_hard) for n in nodes]
            if nodes:
                self.kinds.add(HARD if is_hard else SOFT)
            if is_hard:
                hard_left -= len(nodes)
                self.hard_size = max(self.hard_size, self._sizes[number])
        self.rays = len(self._sources)  # for each texel

    @property
    def uniforms(self) -> dict[str, object]:
        """Of shaders/material.glsl and lamps.frag.glsl."""
        sampled_areas = self.is_traced * [group.area for group in self.table.groups]
        levels = np.zeros((1 + MOST_GROUPS, 4))
        levels[0, :3] = 1  # for a material without a group
        levels[1 : 1 + len(self.levels)] = np.column_stack([self.levels, sampled_areas])
        return {
            "lamp_levels": levels,
            "light_in_view": self._light_in_view,
            "sources": self._sources or [(0, 0, 0, 0)],
            "source_count": self.rays,
            "lamp_records": self._records,
            "lamp_profiles": self._profiles,
        }

    def release(self) -> None:
        self._records.release()
        self._profiles.release()
