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
        self._name = GL.glGenRenderbuffers(1)
        self._capacity: Size = (0, 0)

    def attach(self, size: Size) -> None:
        GL.glBindRenderbuffer(GL.GL_RENDERBUFFER, self._name)
        capacity = _grown(self._capacity, size)
        if capacity != self._capacity:
            GL.glRenderbufferStorage(GL.GL_RENDERBUFFER, GL.GL_DEPTH24_STENCIL8, *capacity)
            self._capacity = capacity
        place = GL.GL_DEPTH_STENCIL_ATTACHMENT
        GL.glFramebufferRenderbuffer(GL.GL_FRAMEBUFFER, place, GL.GL_RENDERBUFFER, self._name)

    def release(self) -> None:
        GL.glDeleteRenderbuffers(1, [self._name])


class Framebuffer:
    def __init__(
        self, count: int = 1, layout: int = GL.GL_RGBA32F, depths: DepthStencil | None = None
    ) -> None:
        """Of this many images. Half floats would overflow in sunlight."""
        self.framebuffer = GL.glGenFramebuffers(1)
        self._layout = layout
        self._depths = depths
        self.images = [Texture2D((1, 1), layout) for _ in range(count)]
        self.size: Size = (0, 0)

    @property
    def image(self) -> Texture2D:
        return self.images[0]

    def begin(self, size: Size) -> None:
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self.framebuffer)
        if self._depths:
            self._depths.attach(size)
        capacity = _grown(self.image.size, size)
        if capacity != self.image.size or self.size == (0, 0):
            for number, image in enumerate(self.images):
                image.release()
                self.images[number] = Texture2D(capacity, self._layout)
            _attach(self.images, capacity)
        self.size = size
        GL.glViewport(0, 0, *size)

    @property
    def in_use(self) -> Array:
        """The share of its images' width and height."""
        return np.divide(self.size, self.image.size)

    def copy_of(self, other: "Framebuffer") -> "Framebuffer":
        self.begin(other.size)
        GL.glBindFramebuffer(GL.GL_READ_FRAMEBUFFER, other.framebuffer)
        _blit(self.size)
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
        GL.glReadBuffer(GL.GL_NONE)
        _attach([target.image if target else None for target in targets], size)
        GL.glViewport(0, 0, *size)

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._name])


class MultisampleFramebuffer:
    """Colour, depth and stencil with several samples a pixel; `finish` averages them."""

    def __init__(self) -> None:
        self._framebuffer = GL.glGenFramebuffers(1)
        self._buffers = GL.glGenRenderbuffers(2)
        self._capacity: Size = (0, 0)
        self._resolved = Framebuffer()

    def begin(self, size: Size) -> None:
        self._resolved.begin(size)
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._framebuffer)
        if self._capacity != self._resolved.image.size:
            self._allocate(self._resolved.image.size)
        GL.glClear(GL.GL_DEPTH_BUFFER_BIT | GL.GL_STENCIL_BUFFER_BIT)

    def finish(self) -> Framebuffer:
        GL.glBindFramebuffer(GL.GL_DRAW_FRAMEBUFFER, self._resolved.framebuffer)
        _blit(self._resolved.size)
        return self._resolved

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._framebuffer])
        GL.glDeleteRenderbuffers(2, self._buffers)
        self._resolved.release()

    def _allocate(self, capacity: Size) -> None:
        samples = _SAMPLES if capacity[0] * capacity[1] <= _MOST_SAMPLED_PIXELS else 0
        layouts = GL.GL_RGBA32F, GL.GL_DEPTH24_STENCIL8
        places = GL.GL_COLOR_ATTACHMENT0, GL.GL_DEPTH_STENCIL_ATTACHMENT
        for buffer, layout, place in zip(self._buffers, layouts, places, strict=True):
            GL.glBindRenderbuffer(GL.GL_RENDERBUFFER, buffer)
            GL.glRenderbufferStorageMultisample(GL.GL_RENDERBUFFER, samples, layout, *capacity)
            GL.glFramebufferRenderbuffer(GL.GL_FRAMEBUFFER, place, GL.GL_RENDERBUFFER, buffer)
        _check_complete(capacity)
        self._capacity = capacity


def _attach(images: Sequence[Texture2D | None], size: Size) -> None:
    """As the bound framebuffer's colour outputs."""
    outputs = []
    for place, image in enumerate(images, GL.GL_COLOR_ATTACHMENT0):
        GL.glFramebufferTexture(GL.GL_FRAMEBUFFER, place, image.name if image else 0, 0)
        outputs.append(place if image else GL.GL_NONE)
    GL.glDrawBuffers(len(outputs), outputs)
    _check_complete(size)


def _blit(size: Size) -> None:
    GL.glBlitFramebuffer(0, 0, *size, 0, 0, *size, GL.GL_COLOR_BUFFER_BIT, GL.GL_NEAREST)


def _grown(capacity: Size, size: Size) -> Size:
    return max(capacity[0], size[0]), max(capacity[1], size[1])


def _check_complete(size: Size) -> None:
    if GL.glCheckFramebufferStatus(GL.GL_FRAMEBUFFER) != GL.GL_FRAMEBUFFER_COMPLETE:
        raise UserError(f"This GPU cannot draw {size[0]} x {size[1]} pixels. Use a smaller size.")
