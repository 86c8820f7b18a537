"""Buffers and textures. A dataset is read from its file straight into mapped GPU memory."""

import ctypes
import math
from typing import Any

import numpy as np
from OpenGL import GL

from cavebake.artifacts.packing import is_packed, read_array
from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.threads import spans

_CHANNELS = {1: GL.GL_RED, 2: GL.GL_RG, 3: GL.GL_RGB, 4: GL.GL_RGBA}
_TYPES = {
    "uint8": GL.GL_UNSIGNED_BYTE,
    "uint16": GL.GL_UNSIGNED_SHORT,
    "float16": GL.GL_HALF_FLOAT,
    "float32": GL.GL_FLOAT,
}
_ROWS_AT_ONCE = 1 << 18
WRAPS = {
    "repeat": GL.GL_REPEAT,
    "clamp": GL.GL_CLAMP_TO_EDGE,
    "mirror": GL.GL_MIRRORED_REPEAT,
}


class Buffer:
    def __init__(self, size: int, usage: int = GL.GL_STATIC_DRAW) -> None:
        self.name, self.size = GL.glGenBuffers(1), size
        GL.glBindBuffer(GL.GL_COPY_WRITE_BUFFER, self.name)
        GL.glBufferData(GL.GL_COPY_WRITE_BUFFER, max(size, 16), None, usage)

    @classmethod
    def holding(cls, source: Any, width: int | None = None) -> "Buffer":
        """`source` is an array or an HDF5 dataset. Its rows are padded to `width`."""
        shape = (*source.shape[:-1], width or source.shape[-1])
        buffer = cls(math.prod(shape) * source.dtype.itemsize)
        buffer.fill(source, shape)
        return buffer

    def fill(self, source: Any, shape: tuple[int, ...] | None = None) -> None:
        if not self.size:
            return
        GL.glBindBuffer(GL.GL_COPY_WRITE_BUFFER, self.name)
        access = GL.GL_MAP_WRITE_BIT | GL.GL_MAP_INVALIDATE_BUFFER_BIT
        if not (address := GL.glMapBufferRange(GL.GL_COPY_WRITE_BUFFER, 0, self.size, access)):
            raise MemoryError
        try:
            memory = (ctypes.c_byte * self.size).from_address(address)
            mapped = np.frombuffer(memoryview(memory), source.dtype).reshape(shape or source.shape)
            if mapped.shape != source.shape:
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
        self.name, self.target = GL.glGenTextures(1), target
        self.bind(0)

    def bind(self, unit: int) -> None:
        GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
        GL.glBindTexture(self.target, self.name)

    def release(self) -> None:
        GL.glDeleteTextures(1, [self.name])


class BufferTexture(GpuTexture):
    """A buffer that shaders index."""

    def __init__(self, buffer: Buffer, layout: int, texel_bytes: int) -> None:
        most = int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_BUFFER_SIZE))
        if buffer.size // texel_bytes > most:
            raise UserError(
                f"The scene needs a table of {buffer.size // texel_bytes:,} values, and this GPU "
                f"takes {most:,}. Bake it with a lower `quality` or fewer `bands`."
            )
        super().__init__(GL.GL_TEXTURE_BUFFER)
        self.buffer, self.count = buffer, buffer.size // texel_bytes
        GL.glTexBuffer(GL.GL_TEXTURE_BUFFER, layout, buffer.name)

    def release(self) -> None:
        super().release()
        self.buffer.release()


class Texture2D(GpuTexture):
    def __init__(self, size: tuple[int, int], layout: int, channels: int = GL.GL_RGBA) -> None:
        check_size(size)
        super().__init__(GL.GL_TEXTURE_2D)
        self.size = size
        kind, between = (channels, GL.GL_FLOAT), GL.GL_LINEAR
        if layout == GL.GL_RGBA32UI:
            kind, between = (GL.GL_RGBA_INTEGER, GL.GL_UNSIGNED_INT), GL.GL_NEAREST
        GL.glTexImage2D(self.target, 0, layout, *size, 0, *kind, None)
        for name in (GL.GL_TEXTURE_MIN_FILTER, GL.GL_TEXTURE_MAG_FILTER):
            GL.glTexParameteri(self.target, name, between)
        self.wrap("clamp", "clamp")

    @classmethod
    def holding(cls, source: Any, layout: int) -> "Texture2D":
        """`source` is (H, W) or (H, W, C). Its first row lies at v = 0."""
        return cls(source.shape[1::-1], layout).fill(source)

    def fill(self, source: Any) -> "Texture2D":
        (height, width, channels), staging = (*source.shape, 1)[:3], Buffer.holding(source)
        self.bind(0)
        GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, staging.name)
        GL.glPixelStorei(GL.GL_UNPACK_ALIGNMENT, 1)
        kind = _CHANNELS[channels], _TYPES[source.dtype.name]
        GL.glTexSubImage2D(self.target, 0, 0, 0, width, height, *kind, ctypes.c_void_p(0))
        GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, 0)
        staging.release()
        return self

    def wrap(self, u: str, v: str) -> "Texture2D":
        self.bind(0)
        GL.glTexParameteri(self.target, GL.GL_TEXTURE_WRAP_S, WRAPS[u])
        GL.glTexParameteri(self.target, GL.GL_TEXTURE_WRAP_T, WRAPS[v])
        return self

    def magnified_as_tiles(self) -> "Texture2D":
        self.bind(0)
        GL.glTexParameteri(self.target, GL.GL_TEXTURE_MAG_FILTER, GL.GL_NEAREST)
        return self

    def grey(self) -> "Texture2D":
        """Its one channel reads as all three."""
        self.bind(0)
        for channel in (GL.GL_TEXTURE_SWIZZLE_G, GL.GL_TEXTURE_SWIZZLE_B):
            GL.glTexParameteri(self.target, channel, GL.GL_RED)
        return self

    def with_mipmaps(self, wanted: bool = True) -> "Texture2D":
        self.bind(0)
        if wanted:
            GL.glGenerateMipmap(self.target)
        minify = GL.GL_LINEAR_MIPMAP_LINEAR if wanted else GL.GL_LINEAR
        GL.glTexParameteri(self.target, GL.GL_TEXTURE_MIN_FILTER, minify)
        return self


class TextureArray(GpuTexture):
    def __init__(self, layers: Array) -> None:
        """(N, H, W, 4) uint8: sRGB, and a linear alpha."""
        super().__init__(GL.GL_TEXTURE_2D_ARRAY)
        size, kind = layers.shape[2::-1], (GL.GL_RGBA, GL.GL_UNSIGNED_BYTE)
        GL.glTexImage3D(self.target, 0, GL.GL_SRGB8_ALPHA8, *size, 0, *kind, layers)
        GL.glTexParameteri(self.target, GL.GL_TEXTURE_MIN_FILTER, GL.GL_LINEAR)
        for axis in (GL.GL_TEXTURE_WRAP_S, GL.GL_TEXTURE_WRAP_T):
            GL.glTexParameteri(self.target, axis, GL.GL_CLAMP_TO_EDGE)


class VertexArray:
    def __init__(self, *attributes: Any) -> None:
        """Each array or dataset at its own location; an empty one is left out."""
        self._name, self._buffers = GL.glGenVertexArrays(1), list[Buffer]()
        self._tables: list[BufferTexture] = []
        self.bind()
        for location, values in enumerate(attributes):
            if not values.size:
                continue
            width = values.shape[-1] if values.ndim > 1 else 1
            # Many GPUs fetch only whole words, and their drivers repack other strides or crawl.
            stride = -(-width * values.dtype.itemsize // 4) * 4
            padded = stride // values.dtype.itemsize if values.ndim > 1 else None
            self._attach(GL.GL_ARRAY_BUFFER, values, padded)
            GL.glEnableVertexAttribArray(location)
            if values.dtype.kind == "i":
                GL.glVertexAttribIPointer(location, width, GL.GL_INT, stride, None)
            else:
                GL.glVertexAttribPointer(
                    location, width, _TYPES[values.dtype.name], False, stride, None
                )

    def indexed_by(self, faces: Any) -> "VertexArray":
        self.bind()
        self._attach(GL.GL_ELEMENT_ARRAY_BUFFER, faces)
        return self

    def as_table(self, number: int, layout: int) -> BufferTexture:
        """One of its buffers, a word to a texel. The faces are the last."""
        self._tables.append(BufferTexture(self._buffers[number], layout, 4))
        return self._tables[-1]

    def bind(self) -> None:
        GL.glBindVertexArray(self._name)

    def release(self) -> None:
        GL.glDeleteVertexArrays(1, [self._name])
        for table in self._tables:
            GL.glDeleteTextures(1, [table.name])
        for buffer in self._buffers:
            buffer.release()

    def _attach(self, target: int, values: Any, width: int | None = None) -> None:
        self._buffers.append(Buffer.holding(values, width))
        GL.glBindBuffer(target, self._buffers[-1].name)


def largest_side() -> int:
    return int(GL.glGetIntegerv(GL.GL_MAX_TEXTURE_SIZE))


def check_size(size: tuple[int, int]) -> None:
    if max(size) > largest_side():
        raise UserError(
            f"An image of {size[0]} x {size[1]} is too large for this GPU. "
            f"Keep each side to {largest_side()} pixels."
        )
