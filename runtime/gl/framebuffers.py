"""Float images to draw into. They grow on demand, and the lower left corner is in use."""

import numpy as np
from OpenGL import GL

from cavebake.errors import UserError
from cavebake.maths.geometry import Array

from .storage import Texture2D

Size = tuple[int, int]

_SAMPLES = 4
_MOST_SAMPLED_PIXELS = 1 << 24  # beyond this, multisampling would take over a gigabyte


class Framebuffer:
    def __init__(self) -> None:
        self.framebuffer = GL.glGenFramebuffers(1)
        self.image = Texture2D((1, 1), GL.GL_RGBA32F)  # half floats would overflow in sunlight
        self.size: Size = (0, 0)

    def begin(self, size: Size) -> None:
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self.framebuffer)
        room = max(size[0], self.image.size[0]), max(size[1], self.image.size[1])
        if room != self.image.size or self.size == (0, 0):
            self.image.release()
            self.image = Texture2D(room, GL.GL_RGBA32F)
            GL.glFramebufferTexture(GL.GL_FRAMEBUFFER, GL.GL_COLOR_ATTACHMENT0, self.image.name, 0)
            check_complete(room)
        self.size = size
        GL.glViewport(0, 0, *size)

    @property
    def in_use(self) -> Array:
        return np.divide(self.size, self.image.size)

    def copy_of(self, other: "Framebuffer") -> "Framebuffer":
        self.begin(other.size)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, other.framebuffer)
        GL.glBlitFramebuffer(*(0, 0, *self.size) * 2, GL.GL_COLOR_BUFFER_BIT, GL.GL_NEAREST)
        return self

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self.framebuffer])
        self.image.release()

    def read(self) -> Array:
        """(H, W, 3) float32, top row first."""
        pixels = np.empty((self.size[1], self.size[0], 4), np.float32)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, self.framebuffer)
        GL.glReadPixels(0, 0, *self.size, GL.GL_RGBA, GL.GL_FLOAT, pixels)
        return np.ascontiguousarray(pixels[::-1, :, :3])


class MultisampleFramebuffer:
    """Colour, depth and stencil with several samples a pixel; `finish` averages them."""

    def __init__(self) -> None:
        self._framebuffer, self._buffers = GL.glGenFramebuffers(1), GL.glGenRenderbuffers(2)
        self._room: Size = (0, 0)
        self._resolved = Framebuffer()

    def begin(self, size: Size) -> None:
        self._resolved.begin(size)
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._framebuffer)
        if self._room != self._resolved.image.size:
            self._allocate(self._resolved.image.size)
        GL.glClear(GL.GL_DEPTH_BUFFER_BIT | GL.GL_STENCIL_BUFFER_BIT)

    def finish(self) -> Framebuffer:
        GL.glBindFramebuffer(GL.GL_DRAW_FRAMEBUFFER, self._resolved.framebuffer)
        area = 0, 0, *self._resolved.size
        GL.glBlitFramebuffer(*area, *area, GL.GL_COLOR_BUFFER_BIT, GL.GL_NEAREST)
        return self._resolved

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._framebuffer])
        GL.glDeleteRenderbuffers(2, self._buffers)
        self._resolved.release()

    def _allocate(self, room: Size) -> None:
        samples = _SAMPLES if room[0] * room[1] <= _MOST_SAMPLED_PIXELS else 0
        layouts = GL.GL_RGBA32F, GL.GL_DEPTH24_STENCIL8
        places = GL.GL_COLOR_ATTACHMENT0, GL.GL_DEPTH_STENCIL_ATTACHMENT
        for buffer, layout, place in zip(self._buffers, layouts, places, strict=True):
            GL.glBindRenderbuffer(GL.GL_RENDERBUFFER, buffer)
            GL.glRenderbufferStorageMultisample(GL.GL_RENDERBUFFER, samples, layout, *room)
            GL.glFramebufferRenderbuffer(GL.GL_FRAMEBUFFER, place, GL.GL_RENDERBUFFER, buffer)
        check_complete(room)
        self._room = room


def check_complete(size: Size) -> None:
    if GL.glCheckFramebufferStatus(GL.GL_FRAMEBUFFER) != GL.GL_FRAMEBUFFER_COMPLETE:
        raise UserError(f"This GPU cannot draw {size[0]} x {size[1]} pixels. Use a smaller size.")
