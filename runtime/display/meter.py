"""A small image of one display's radiance, read back without waiting for the GPU."""

import ctypes
from typing import Any

import numpy as np
from OpenGL import GL

from cavebake.maths.adaptation import FOVEA, Reading
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.runtime.gl.framebuffers import Framebuffer
from cavebake.runtime.gl.storage import Buffer

_WHITE_PERCENTILE = 99.5  # a few pixels of sun should not darken all the rest
_DARKEST = 1e-4  # of the mean: black pixels would drag a log average to zero
_FOR_EVER = 60 * 10**9  # nanoseconds


class Meter:
    def __init__(self) -> None:
        self.target = Framebuffer()
        self._buffer = Buffer(0)
        self._fence: Any = None
        self._weights = np.zeros((2, 0, 0))
        self._last: Reading | None = None

    @property
    def is_busy(self) -> bool:
        return self._fence is not None

    def start_reading(self, weights: Array) -> None:
        """Of what the target holds now. `weights` (2, H, W) are for all, and for the fovea."""
        if self._buffer.size < 16 * weights[0].size:
            self._buffer.release()
            self._buffer = Buffer(16 * weights[0].size, GL.GL_STREAM_READ)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, self.target.framebuffer)
        GL.glBindBuffer(GL.GL_PIXEL_PACK_BUFFER, self._buffer.name)
        GL.glReadPixels(0, 0, *self.target.size, GL.GL_RGBA, GL.GL_FLOAT, ctypes.c_void_p(0))
        GL.glBindBuffer(GL.GL_PIXEL_PACK_BUFFER, 0)
        self._fence = GL.glFenceSync(GL.GL_SYNC_GPU_COMMANDS_COMPLETE, 0)
        self._weights = weights

    def reading(self, wait: bool = False) -> Reading | None:
        """The newest that has arrived."""
        if not self.is_busy:
            return self._last
        status = GL.glClientWaitSync(self._fence, GL.GL_SYNC_FLUSH_COMMANDS_BIT, _FOR_EVER * wait)
        if status in (GL.GL_ALREADY_SIGNALED, GL.GL_CONDITION_SATISFIED):
            GL.glDeleteSync(self._fence)
            self._fence = None
            pixels = np.empty((*self._weights.shape[1:], 4), np.float32)
            address = pixels.ctypes.data_as(ctypes.c_void_p)
            GL.glBindBuffer(GL.GL_COPY_READ_BUFFER, self._buffer.name)
            GL.glGetBufferSubData(GL.GL_COPY_READ_BUFFER, 0, pixels.nbytes, address)
            self._last = _reading_of(pixels[::-1, :, :3] @ LUMINANCE, self._weights)
        return self._last

    def release(self) -> None:
        if self.is_busy:
            GL.glDeleteSync(self._fence)
        self.target.release()
        self._buffer.release()


def weights_of(grid: Array, head: Array, gaze: Array) -> Array:
    """For a projector's `meter`: solid angle times share, so that an overlap counts once."""
    if min(grid.shape[:2]) < 2:
        return np.stack([np.nan_to_num(grid[..., 3]), np.zeros(grid.shape[:2])])
    directions = unit(grid[..., :3] - head)
    whole = np.nan_to_num(lengths(np.cross(*np.gradient(directions, axis=(0, 1)))) * grid[..., 3])
    return np.stack([whole, whole * (directions @ gaze > np.cos(FOVEA))])


def _reading_of(luminance: Array, weights: Array) -> Reading | None:
    used = weights[0] > 0
    if not used.any():
        return None
    luminance = np.nan_to_num(luminance[used], posinf=1e30)
    whole, fovea = weights[:, used]
    logs = np.log(np.maximum(luminance, max(_DARKEST * luminance.mean(), 1e-20)))
    white = np.percentile(luminance, _WHITE_PERCENTILE)
    return Reading(*map(float, (logs @ fovea, fovea.sum(), logs @ whole / whole.sum(), white)))
