"""Buffers and textures. A dataset is read from its file straight into mapped GPU memory."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, Self

import numpy as np
from OpenGL import GL

from cavebake.artifacts.packing import is_packed, read_array
from cavebake.errors import UserError
from cavebake.runtime.gl.state import enabled
from cavebake.threads import spans

_CHANNELS = {1: GL.GL_RED, 2: GL.GL_RG, 3: GL.GL_RGB, 4: GL.GL_RGBA}
_TYPES = {
    "uint8": GL.GL_UNSIGNED_BYTE,
    "uint16": GL.GL_UNSIGNED_SHORT,
    "float16": GL.GL_HALF_FLOAT,
    "float32": GL.GL_FLOAT,
}
_TEXEL_BYTES = {
    GL.GL_R32I: 4,
    GL.GL_R32F: 4,
    GL.GL_RG32UI: 8,
    GL.GL_RGBA16F: 8,
    GL.GL_RGBA32I: 16,
    GL.GL_RGBA32F: 16,
}
_WRAPS = {"repeat": GL.GL_REPEAT, "clamp": GL.GL_CLAMP_TO_EDGE, "mirror": GL.GL_MIRRORED_REPEAT}
_ROWS_AT_ONCE = 1 << 18


class Buffer:
    def __init__(self, size: int, usage: int = GL.GL_STATIC_DRAW) -> None:
        self.name = GL.glGenBuffers(1)
        self.size = size
        GL.glBindBuffer(GL.GL_COPY_WRITE_BUFFER, self.name)
        GL.glBufferData(GL.GL_COPY_WRITE_BUFFER, max(size, 16), None, usage)

    def fill(self, source: Any, start: int = 0, width: int | None = None) -> None:
        """From this byte on, with an array or an HDF5 dataset. Its rows are padded to `width`."""
        if not source.size:
            return
        shape = (*source.shape[:-1], width or source.shape[-1])
        size = math.prod(shape) * source.dtype.itemsize
        access = GL.GL_MAP_WRITE_BIT | GL.GL_MAP_INVALIDATE_RANGE_BIT
        GL.glBindBuffer(GL.GL_COPY_WRITE_BUFFER, self.name)
        address = GL.glMapBufferRange(GL.GL_COPY_WRITE_BUFFER, start, size, access)
        if not address:
            raise MemoryError
        try:
            memory = (ctypes.c_byte * size).from_address(address)
            mapped = np.frombuffer(memoryview(memory), source.dtype).reshape(shape)
            if shape != source.shape:
                for rows in spans(len(source), _ROWS_AT_ONCE):
                    mapped[rows, ..., : source.shape[-1]] = source[rows]
            elif isinstance(source, np.ndarray) or is_packed(source):
                mapped[...] = read_array(source)
            else:
                source.read_direct(mapped)
        finally:
            GL.glUnmapBuffer(GL.GL_COPY_WRITE_BUFFER)

    def release(self) -> None:
        GL.glDeleteBuffers(1, [self.name])


class GpuTexture:
    def __init__(self, target: int) -> None:
        self.name = GL.glGenTextures(1)
        self.target = target
        self.bind(0)

    def bind(self, unit: int) -> None:
        GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
        GL.glBindTexture(self.target, self.name)

    def release(self) -> None:
        GL.glDeleteTextures(1, [self.name])

    def set(self, value: int, *parameters: int) -> Self:
        self.bind(0)
        for parameter in parameters:
            GL.glTexParameteri(self.target, parameter, value)
        return self


class BufferTexture(GpuTexture):
    """A buffer that shaders index."""

    def __init__(self, count: int, layout: int) -> None:
        most = int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_BUFFER_SIZE))
        if count > most:
            raise UserError(
                f"The scene needs a table of {count:,} values, and this GPU "
                f"takes {most:,}. Bake it with a lower `quality` or fewer `bands`."
            )
        super().__init__(GL.GL_TEXTURE_BUFFER)
        self.count = count
        self.buffer = Buffer(count * _TEXEL_BYTES[layout])
        GL.glTexBuffer(GL.GL_TEXTURE_BUFFER, layout, self.buffer.name)

    @classmethod
    def holding(cls, source: Any, layout: int) -> "BufferTexture":
        return cls.joining([source], layout)

    @classmethod
    def joining(cls, sources: Sequence[Any], layout: int) -> "BufferTexture":
        starts = [0, *accumulate(source.nbytes for source in sources)]
        table = cls(starts[-1] // _TEXEL_BYTES[layout], layout)
        for source, start in zip(sources, starts, strict=False):
            table.buffer.fill(source, start)
        return table

    def release(self) -> None:
        super().release()
        self.buffer.release()


class Texture2D(GpuTexture):
    def __init__(self, size: tuple[int, int], layout: int, channels: int = GL.GL_RGBA) -> None:
        if max(size) > largest_side():
            raise UserError(
                f"An image of {size[0]} x {size[1]} is too large for this GPU. "
                f"Keep each side to {largest_side()} pixels."
            )
        super().__init__(GL.GL_TEXTURE_2D)
        self.size = size
        is_integer = layout == GL.GL_RGBA32UI
        pixel = (GL.GL_RGBA_INTEGER, GL.GL_UNSIGNED_INT) if is_integer else (channels, GL.GL_FLOAT)
        GL.glTexImage2D(self.target, 0, layout, *size, 0, *pixel, None)
        filtering = GL.GL_NEAREST if is_integer else GL.GL_LINEAR
        self.set(filtering, GL.GL_TEXTURE_MIN_FILTER, GL.GL_TEXTURE_MAG_FILTER)
        self.wrap("clamp", "clamp")

    @classmethod
    def holding(cls, source: Any, layout: int) -> "Texture2D":
        """`source` is (H, W) or (H, W, C). Its first row lies at v = 0."""
        return cls(source.shape[1::-1], layout).fill(source)

    def fill(self, source: Any) -> "Texture2D":
        height, width, channels = (*source.shape, 1)[:3]
        staging = Buffer(source.nbytes)
        staging.fill(source)
        self.bind(0)
        GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, staging.name)
        GL.glPixelStorei(GL.GL_UNPACK_ALIGNMENT, 1)
        pixel = _CHANNELS[channels], _TYPES[source.dtype.name]
        GL.glTexSubImage2D(self.target, 0, 0, 0, width, height, *pixel, ctypes.c_void_p(0))
        GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, 0)
        staging.release()
        return self

    def wrap(self, u: str, v: str) -> "Texture2D":
        return self.set(_WRAPS[u], GL.GL_TEXTURE_WRAP_S).set(_WRAPS[v], GL.GL_TEXTURE_WRAP_T)

    def magnified_as_tiles(self) -> "Texture2D":
        return self.set(GL.GL_NEAREST, GL.GL_TEXTURE_MAG_FILTER)

    def grey(self) -> "Texture2D":
        """Its one channel reads as all three."""
        return self.set(GL.GL_RED, GL.GL_TEXTURE_SWIZZLE_G, GL.GL_TEXTURE_SWIZZLE_B)

    def with_mipmaps(self, wanted: bool = True) -> "Texture2D":
        self.set(GL.GL_LINEAR_MIPMAP_LINEAR if wanted else GL.GL_LINEAR, GL.GL_TEXTURE_MIN_FILTER)
        if wanted:
            GL.glGenerateMipmap(self.target)
        return self


class TextureArray(GpuTexture):
    """Square layers of sRGB, with a linear alpha."""

    def __init__(self, side: int, count: int) -> None:
        super().__init__(GL.GL_TEXTURE_2D_ARRAY)
        self._side = side
        pixel = GL.GL_RGBA, GL.GL_UNSIGNED_BYTE
        GL.glTexImage3D(self.target, 0, GL.GL_SRGB8_ALPHA8, side, side, count, 0, *pixel, None)
        self.set(GL.GL_LINEAR, GL.GL_TEXTURE_MIN_FILTER)
        self.set(GL.GL_CLAMP_TO_EDGE, GL.GL_TEXTURE_WRAP_S, GL.GL_TEXTURE_WRAP_T)

    @contextmanager
    def as_target(self, layer: int) -> Iterator[None]:
        framebuffer = GL.glGenFramebuffers(1)
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, framebuffer)
        GL.glFramebufferTextureLayer(
            GL.GL_FRAMEBUFFER, GL.GL_COLOR_ATTACHMENT0, self.name, 0, layer
        )
        GL.glViewport(0, 0, self._side, self._side)
        with enabled(GL.GL_FRAMEBUFFER_SRGB):
            yield
        GL.glDeleteFramebuffers(1, [framebuffer])


class VertexArray:
    """Its attributes lie one after another in a buffer, which a shader may also read as `table`."""

    def __init__(self, *attributes: Any) -> None:
        """Each array or dataset has its own location; an empty one is left out."""
        texel = _TEXEL_BYTES[GL.GL_RG32UI]
        sizes = [values.size // _width(values) * _stride(values) for values in attributes]
        self.starts = [0, *accumulate(math.ceil(size / texel) for size in sizes)]  # in texels
        self.table = BufferTexture(self.starts[-1], GL.GL_RG32UI)
        self._name = GL.glGenVertexArrays(1)
        self.bind()
        for location, values in enumerate(attributes):
            if values.size:
                self._attach(location, values, texel * self.starts[location])

    def bind(self) -> None:
        GL.glBindVertexArray(self._name)

    def release(self) -> None:
        GL.glDeleteVertexArrays(1, [self._name])
        self.table.release()

    def _attach(self, location: int, values: Any, start: int) -> None:
        width = _width(values)
        stride = _stride(values)
        padded = stride // values.dtype.itemsize if values.ndim > 1 else None
        self.table.buffer.fill(values, start, padded)
        GL.glBindBuffer(GL.GL_ARRAY_BUFFER, self.table.buffer.name)
        GL.glEnableVertexAttribArray(location)
        pointer = ctypes.c_void_p(start)
        if values.dtype.kind == "i":
            GL.glVertexAttribIPointer(location, width, GL.GL_INT, stride, pointer)
        else:
            kind = _TYPES[values.dtype.name]
            GL.glVertexAttribPointer(location, width, kind, False, stride, pointer)


def _width(attribute: Any) -> int:
    return int(attribute.shape[-1]) if attribute.ndim > 1 else 1


def _stride(attribute: Any) -> int:
    """Many GPUs fetch only whole words, and their drivers repack other strides or crawl."""
    return 4 * math.ceil(_width(attribute) * attribute.dtype.itemsize / 4)


def largest_side() -> int:
    return int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_SIZE))
