import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from support.desktop import virtual_display
from support.optics import pixels_of
from support.system import REPOSITORY


def example(project, name, *arguments):
    with virtual_display() as desktop:
        environment = {k: v for k, v in desktop.environment.items() if k != "PYOPENGL_PLATFORM"}
        command = [sys.executable, REPOSITORY / "examples" / name, *arguments]
        subprocess.run(command, cwd=project.root, env=environment, check=True)
    return np.asarray(Image.open(project.root / "mine.png")).astype(int)


def test_the_scene_example_shows_what_render_shows(built, gl):
    built.run("render", "--size", "400x300", "-o", "ours.png")
    assert abs(example(built, "baked_scene.py") - Image.open(built.root / "ours.png")).max() <= 1


@pytest.mark.parametrize("lens", ["pinhole", "fisheye"])
def test_the_warp_example_puts_a_triangle_where_the_head_sees_it(project, lens):
    keys = {
        "size": [300, 200],
        "lens": lens,
        "focal": 130,
        "position": [0.4, 0.2, 0],
        "look": [-0.1, 0, -1],
    }
    table = ", ".join(f"{key} = {value!r}" for key, value in keys.items())
    corners = [[-9, -9, -2], [9, -9, -2], [9, 9, -2], [-9, 9, -2]]
    project.write(
        f"[rig.r]\nlevelling = 0\nsurface.plane.corners = {corners}\nprojector.p = {{ {table} }}"
    ).bake()
    picture = example(project, "own_rendering.py", "p")
    inside, outside = ([[-s, -s, -2], [s - 0.1, -s, -2], [-s, s - 0.1, -2]] for s in (0.6, 0.75))
    for points, colour in ((inside, [255, 186, 0]), (outside, [0, 0, 0])):
        u, v = pixels_of(keys, np.array(points)).round().astype(int).T
        np.testing.assert_allclose(picture[v, u], [colour] * 3, atol=1)


def test_the_hosts_state_neither_matters_nor_changes(built, gl):
    from OpenGL import GL

    from cavebake.runtime import BakedScene, ProjectorPass
    from cavebake.runtime.gl.framebuffers import Framebuffer
    from cavebake.runtime.gl.guard import guarded

    names = (
        "BLEND CULL_FACE DEPTH_TEST SCISSOR_TEST STENCIL_TEST DEPTH_CLAMP DEPTH_FUNC DEPTH_WRITEMASK FRONT_FACE BLEND_SRC_RGB "
        "VIEWPORT SCISSOR_BOX COLOR_WRITEMASK ACTIVE_TEXTURE TEXTURE_BINDING_2D CURRENT_PROGRAM VERTEX_ARRAY_BINDING STENCIL_FUNC "
        "ARRAY_BUFFER_BINDING PIXEL_UNPACK_BUFFER_BINDING UNPACK_ALIGNMENT UNPACK_ROW_LENGTH DRAW_FRAMEBUFFER_BINDING READ_FRAMEBUFFER_BINDING"
    )

    def state():
        return {
            name: np.array(GL.glGetIntegerv(getattr(GL, f"GL_{name}"))).tolist()
            for name in names.split()
        }

    def render(view, projection):
        seen.append(state())
        GL.glClearBufferfv(GL.GL_COLOR, 0, [0.5] * 4)

    def pictures():
        before = state()
        scene = BakedScene(built.build)
        projector = ProjectorPass(built.build, "q")
        scene.draw(scene.view, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, -0.1], [0, 0, -1, 0]])
        first = target.read()
        projector.draw(render)
        assert state() == before and seen[-1]["FRONT_FACE"] == before["FRONT_FACE"]
        scene.release(), projector.release()
        return first, target.read()

    with guarded():
        target = Framebuffer()
        seen = []
        target.begin((40, 30))
        plain = pictures()
        for switch in (GL.GL_BLEND, GL.GL_CULL_FACE, GL.GL_DEPTH_TEST, GL.GL_STENCIL_TEST):
            GL.glEnable(switch)
        GL.glFrontFace(GL.GL_CW), GL.glDepthFunc(GL.GL_GREATER), GL.glDepthMask(False)
        GL.glBlendFunc(GL.GL_ONE, GL.GL_ONE), GL.glPixelStorei(GL.GL_UNPACK_ROW_LENGTH, 7)
        GL.glActiveTexture(GL.GL_TEXTURE2), GL.glBindTexture(GL.GL_TEXTURE_2D, GL.glGenTextures(1))
        GL.glBindBuffer(GL.GL_PIXEL_UNPACK_BUFFER, GL.glGenBuffers(1))
        assert all(picture.std() > 0.01 for picture in plain)
        np.testing.assert_array_equal(pictures(), plain)
