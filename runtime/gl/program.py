"""Shader programs, from the files in shaders/."""

import ctypes
import re
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from OpenGL import GL

from cavebake.runtime import shaders
from cavebake.runtime.gl.storage import GpuTexture

_VECTORS = {
    GL.GL_FLOAT: GL.glUniform1fv,
    GL.GL_FLOAT_VEC2: GL.glUniform2fv,
    GL.GL_FLOAT_VEC3: GL.glUniform3fv,
    GL.GL_FLOAT_VEC4: GL.glUniform4fv,
}
_MATRICES = {GL.GL_FLOAT_MAT3: GL.glUniformMatrix3fv, GL.GL_FLOAT_MAT4: GL.glUniformMatrix4fv}


class Program:
    def __init__(
        self,
        vertex: str,
        fragment: str = "nothing.frag",
        captured: Sequence[str] = (),
        flags: Sequence[str] = (),
    ) -> None:
        """`captured` names the outputs for transform feedback; `flags` are defined as macros."""
        self._name = GL.glCreateProgram()
        for stage, file in ((GL.GL_VERTEX_SHADER, vertex), (GL.GL_FRAGMENT_SHADER, fragment)):
            GL.glAttachShader(self._name, _compiled(stage, file, flags))
        if captured:
            names = (ctypes.c_char_p * len(captured))(*(name.encode() for name in captured))
            pointer = ctypes.cast(names, ctypes.POINTER(ctypes.POINTER(ctypes.c_char)))
            GL.glTransformFeedbackVaryings(
                self._name, len(captured), pointer, GL.GL_INTERLEAVED_ATTRIBS
            )
        GL.glLinkProgram(self._name)
        if not GL.glGetProgramiv(self._name, GL.GL_LINK_STATUS):
            raise RuntimeError(f"{vertex}, {fragment}: {GL.glGetProgramInfoLog(self._name)}")
        self._uniforms = {}
        for index in range(GL.glGetProgramiv(self._name, GL.GL_ACTIVE_UNIFORMS)):
            name, _, kind = GL.glGetActiveUniform(self._name, index)
            name = bytes(name).rstrip(b"\0").decode().removesuffix("[0]")
            self._uniforms[name] = GL.glGetUniformLocation(self._name, name), int(kind)
        self._units: dict[str, int] = {}

    def use(self, **uniforms: Any) -> None:
        GL.glUseProgram(self._name)
        for name, value in uniforms.items():
            location, kind = self._uniforms[name]
            if isinstance(value, GpuTexture):
                unit = self._units.setdefault(name, len(self._units) + 1)  # uploads use unit 0
                value.bind(unit)
                GL.glUniform1i(location, unit)
            elif kind in _MATRICES:
                _MATRICES[kind](location, 1, True, np.ascontiguousarray(value, np.float32))
            elif kind in _VECTORS:
                rows = np.array(value, np.float32, ndmin=2, order="C")
                _VECTORS[kind](location, len(rows), rows)
            else:
                GL.glUniform1i(location, int(value))

    def offer(self, **uniforms: Any) -> None:
        """`use`, for a shader whose flags decide which of these it reads."""
        self.use(**{name: value for name, value in uniforms.items() if name in self._uniforms})


class ScreenPass(Program):
    """A fragment shader run over the whole viewport."""

    def __init__(self, fragment: str, *flags: str) -> None:
        super().__init__("screen.vert", fragment, flags=flags)
        self._no_vertices = GL.glGenVertexArrays(1)

    def run(self, **uniforms: Any) -> None:
        self.use(**uniforms)
        self.draw()

    def draw(self, instances: int = 1) -> None:
        GL.glBindVertexArray(self._no_vertices)
        GL.glDrawArraysInstanced(GL.GL_TRIANGLES, 0, 3, instances)


def _compiled(stage: int, file: str, flags: Sequence[str]) -> int:
    shader: int = GL.glCreateShader(stage)
    GL.glShaderSource(
        shader, "\n".join(["#version 330 core", *(f"#define {f}" for f in flags), _source(file)])
    )
    GL.glCompileShader(shader)
    if not GL.glGetShaderiv(shader, GL.GL_COMPILE_STATUS):
        raise RuntimeError(f"{file}: {GL.glGetShaderInfoLog(shader).decode()}")
    return shader


@cache
def _source(file: str) -> str:
    text = (resources.files(shaders) / f"{file}.glsl").read_text(encoding="utf-8")
    return re.sub(r'#include "(\w+)\.glsl"', lambda match: _source(match[1]), text)
