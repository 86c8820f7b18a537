"""A baked scene in a window of your own. Run it in a built project: python baked_scene.py"""

import glfw
import numpy as np
from OpenGL import GL
from PIL import Image

from cavebake.runtime import BakedScene

glfw.init()
glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
window = glfw.create_window(400, 300, "mine", None, None)
glfw.make_context_current(window)

scene = BakedScene("build")
# 90 degrees wide, from 5 cm to infinity.
projection = np.array([[1, 0, 0, 0], [0, 4 / 3, 0, 0], [0, 0, -1, -0.1], [0, 0, -1, 0]])
scene.draw(scene.view, projection, light=scene.lights[0])
# Draw your own objects here: the depth buffer holds the scene.

pixels = GL.glReadPixels(0, 0, 400, 300, GL.GL_RGB, GL.GL_UNSIGNED_BYTE)
Image.frombytes("RGB", (400, 300), pixels, "raw", "RGB", 0, -1).save("mine.png")
glfw.swap_buffers(window)
scene.release()
