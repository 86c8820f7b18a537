"""A scene's lamps on the GPU, and which of them are bright enough to be traced."""

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import Transfer
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.storage import Buffer, BufferTexture
from cavebake.shading.lamps import MOST_GROUPS, LampGroup

# The kinds of diffuse light that are gathered, after the kinds of lobe. Each of a few small points
# has a ray of its own in every pixel. All other groups have one ray each, and are smoothed.
SOFT, HARD = 2, 3

_FAINT = (
    0.005  # of the light in view: a fainter group keeps its baked direct light, and has no glints
)
_MOST_HARD, _MOST_HARD_IN_A_GROUP = 16, 8
_LARGEST_HARD = 0.05  # a radius, over the viewing distance


class GpuLamps:
    def __init__(self, transfer: Transfer) -> None:
        self.table, self._sky_seen = transfer.lamps, transfer.sky_seen
        records, profiles = np.asarray(self.table.records), np.asarray(self.table.profiles)
        self._sizes = [
            records[g.points, 3].max(initial=0) / transfer.viewing_distance
            for g in self.table.groups
        ]
        self._tables = {
            "lamp_records": BufferTexture(Buffer.holding(records), GL.GL_RGBA32F, 16),
            "lamp_profiles": BufferTexture(Buffer.holding(profiles), GL.GL_R32F, 4),
        }
        self.flags = ["PROFILES"] * bool(len(profiles))
        self.flags += ["GLOWING_LAMPS"] * any(group.area for group in self.table.groups)
        self.set(np.ones((len(self.table.groups), 3)), 0.0)

    def set(self, dimmers: Array, sky_radiance: float) -> None:
        groups, self.dimmers, self.levels = self.table.groups, dimmers, dimmers * self.table.tints
        seen = self.levels @ LUMINANCE * [group.seen for group in groups]
        self.is_traced = seen > _FAINT * (seen.sum() + self._sky_seen * sky_radiance)
        self.hard_size, self._sources = 0.0, list[tuple[int, int, int, int]]()
        for number in (n for n in np.argsort(-seen).tolist() if self.is_traced[n]):
            group = groups[number]
            if is_hard := self._can_be_hard(group) and self._sizes[number] < _LARGEST_HARD:
                self.hard_size = max(self.hard_size, self._sizes[number])
            nodes = [(place - group.first) // 4 for place in group.points] if is_hard else [1]
            self._sources += [(group.first, group.leaves, n, 2 * number + is_hard) for n in nodes]
        self.rays = len(self._sources)  # for each texel
        self.kinds = {SOFT + source[3] % 2 for source in self._sources}

    @property
    def uniforms(self) -> dict[str, object]:
        """Of shaders/material.glsl and lamps.frag.glsl."""
        levels, count = np.zeros((1 + MOST_GROUPS, 4)), len(self.levels)
        levels[0, :3], levels[1 : 1 + count, :3] = 1, self.levels
        levels[1 : 1 + count, 3] = self.is_traced * [group.area for group in self.table.groups]
        sources = {"sources": self._sources or [(0, 0, 0, 0)], "source_count": self.rays}
        return {"lamp_levels": levels, **sources, **self._tables}

    def release(self) -> None:
        for table in self._tables.values():
            table.release()

    def _can_be_hard(self, group: LampGroup) -> bool:
        room = _MOST_HARD - sum(source[3] % 2 for source in self._sources)
        return not group.area and len(group.points) <= min(room, _MOST_HARD_IN_A_GROUP)
