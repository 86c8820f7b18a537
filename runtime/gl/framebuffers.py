"""Float images to draw into. They grow on demand, and the lower left corner is in use."""

from collections.abc import Sequence

import numpy as np
from OpenGL import GL

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.storage import Texture2D

Size = tuple[int, int]

_SAMPLES = 4
_MOST_SAMPLED_PIXELS = 1 << 24  # beyond this, multisampling would take over a gigabyte


class DepthStencil:
    """Several framebuffers may share one. It forgets what it holds when it grows."""

    def __init__(self) -> None:
        self._name, self._room = GL.glGenRenderbuffers(1), (0, 0)

    def attach(self, size: Size) -> None:
        GL.glBindRenderbuffer(GL.GL_RENDERBUFFER, self._name)
        if (room := _grown(self._room, size)) != self._room:
            GL.glRenderbufferStorage(GL.GL_RENDERBUFFER, GL.GL_DEPTH24_STENCIL8, *room)
            self._room = room
        place = GL.GL_DEPTH_STENCIL_ATTACHMENT
        GL.glFramebufferRenderbuffer(GL.GL_FRAMEBUFFER, place, GL.GL_RENDERBUFFER, self._name)

    def release(self) -> None:
        GL.glDeleteRenderbuffers(1, [self._name])


class Framebuffer:
    def __init__(
        self, count: int = 1, layout: int = GL.GL_RGBA32F, depths: DepthStencil | None = None
    ) -> None:
        """Of this many images. Half floats would overflow in sunlight."""
        self.framebuffer, self._layout, self._depths = GL.glGenFramebuffers(1), layout, depths
        self.images = [Texture2D((1, 1), layout) for _ in range(count)]
        self.size: Size = (0, 0)

    @property
    def image(self) -> Texture2D:
        return self.images[0]

    def begin(self, size: Size) -> None:
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self.framebuffer)
        if self._depths:
            self._depths.attach(size)
        room = _grown(self.image.size, size)
        if room != self.image.size or self.size == (0, 0):
            places = [GL.GL_COLOR_ATTACHMENT0 + number for number in range(len(self.images))]
            for number, place in enumerate(places):
                self.images[number].release()
                self.images[number] = Texture2D(room, self._layout)
                GL.glFramebufferTexture(GL.GL_FRAMEBUFFER, place, self.images[number].name, 0)
            GL.glDrawBuffers(len(places), places)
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
        for image in self.images:
            image.release()

    def read(self) -> Array:
        """(H, W, 3) float32, top row first."""
        pixels = np.empty((self.size[1], self.size[0], 4), np.float32)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, self.framebuffer)
        GL.glReadPixels(0, 0, *self.size, GL.GL_RGBA, GL.GL_FLOAT, pixels)
        return np.ascontiguousarray(pixels[::-1, :, :3])


class MultiTargetFramebuffer:
    """Draws into the images of several framebuffers at once."""

    def __init__(self) -> None:
        self._name = GL.glGenFramebuffers(1)

    def begin(self, targets: Sequence[Framebuffer | None], size: Size) -> None:
        """A shader's output is dropped where its target is None."""
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._name)
        places = [GL.GL_COLOR_ATTACHMENT0 + number for number in range(len(targets))]
        for place, target in zip(places, targets, strict=True):
            GL.glFramebufferTexture(GL.GL_FRAMEBUFFER, place, target.image.name if target else 0, 0)
        used = [
            place if target else GL.GL_NONE for place, target in zip(places, targets, strict=True)
        ]
        GL.glDrawBuffers(len(used), used)
        GL.glReadBuffer(GL.GL_NONE)
        check_complete(size)
        GL.glViewport(0, 0, *size)

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._name])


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


def _grown(room: Size, size: Size) -> Size:
    return max(room[0], size[0]), max(room[1], size[1])


def check_complete(size: Size) -> None:
    if GL.glCheckFramebufferStatus(GL.GL_FRAMEBUFFER) != GL.GL_FRAMEBUFFER_COMPLETE:
        raise UserError(f"This GPU cannot draw {size[0]} x {size[1]} pixels. Use a smaller size.")
