"""Your own triangle through a projector's warp and blend: python own_rendering.py PROJECTOR"""

import sys

import glfw
import numpy as np
from numpy.typing import NDArray
from OpenGL import GL
from OpenGL.GL.shaders import compileProgram, compileShader
from PIL import Image

from cavebake.runtime import ProjectorPass

VERTEX = """#version 330 core
uniform mat4 clip;
const vec3 CORNERS[3] = vec3[](vec3(-1, -1, -3), vec3(1, -1, -3), vec3(-1, 1, -3));
void main() { gl_Position = clip * vec4(CORNERS[gl_VertexID], 1); }"""
FRAGMENT = "#version 330 core\nout vec4 colour;\nvoid main() { colour = vec4(1, 0.5, 0, 1); }"

glfw.init()
glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
window = glfw.create_window(640, 480, "mine", None, None)
glfw.make_context_current(window)
GL.glBindVertexArray(GL.glGenVertexArrays(1))
stages = compileShader(VERTEX, GL.GL_VERTEX_SHADER), compileShader(FRAGMENT, GL.GL_FRAGMENT_SHADER)
program = compileProgram(*stages)
GL.glUseProgram(program)


def render(view: NDArray[np.float64], projection: NDArray[np.float64]) -> None:
    GL.glUniformMatrix4fv(GL.glGetUniformLocation(program, "clip"), 1, True, projection @ view)
    GL.glDrawArrays(GL.GL_TRIANGLES, 0, 3)


projector = ProjectorPass("build", sys.argv[1])
GL.glViewport(0, 0, *projector.size)
projector.draw(render, head=(0, 0, 0))

pixels = GL.glReadPixels(0, 0, *projector.size, GL.GL_RGBA, GL.GL_UNSIGNED_BYTE)
picture = Image.frombytes("RGBA", projector.size, pixels, "raw", "RGBA", 0, -1)
picture.convert("RGB").save("mine.png")
glfw.swap_buffers(window)
projector.release()
