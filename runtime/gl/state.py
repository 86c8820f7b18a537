"""Fixed-function state that holds within a `with` block, and is off outside."""

from collections.abc import Iterator
from contextlib import contextmanager

from OpenGL import GL


@contextmanager
def enabled(capability: int) -> Iterator[None]:
    GL.glEnable(capability)
    yield
    GL.glDisable(capability)


@contextmanager
def culling(side: int | None) -> Iterator[None]:
    if side:
        GL.glEnable(GL.GL_CULL_FACE)
        GL.glCullFace(side)
    yield
    GL.glDisable(GL.GL_CULL_FACE)


@contextmanager
def blending(colour: tuple[int, int], alpha: tuple[int, int]) -> Iterator[None]:
    """With these factors of the source and the destination, and without writing depth."""
    GL.glDepthMask(False)
    GL.glBlendFuncSeparate(*colour, *alpha)
    with enabled(GL.GL_BLEND):
        yield
    GL.glBlendFunc(GL.GL_ONE, GL.GL_ZERO)  # with a second source, no pass could have several images
    GL.glDepthMask(True)


@contextmanager
def once_a_pixel(mark: int) -> Iterator[None]:
    """Draws only where the stencil lacks this mark, and leaves the mark there."""
    GL.glStencilFunc(GL.GL_NOTEQUAL, mark, 0xFF)
    GL.glStencilOp(GL.GL_KEEP, GL.GL_KEEP, GL.GL_REPLACE)
    with enabled(GL.GL_STENCIL_TEST):
        yield
