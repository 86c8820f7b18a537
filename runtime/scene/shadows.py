"""The sun's view of a scene: the depth of what is opaque, of the windows and of the openings, and
what passes the blended parts and the panes."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from OpenGL import GL

from cavebake.maths.geometry import Array, lengths, world_from_camera
from cavebake.runtime.gl.framebuffers import DepthStencil, Framebuffer
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.state import blending, enabled
from cavebake.runtime.gl.storage import Texture2D, largest_side
from cavebake.runtime.scene.geometry import Geometry
from cavebake.runtime.scene.windows import Windows
from cavebake.shading.relight import Lighting

_SIDE = 4096  # of the opaque faces' map; the windows and the openings share one half as high
_TINT_SIDE = 2048
_FAR_AWAY = 1e4  # times the scene's radius: an eye from which all is seen along the sun's rays
_WIDEST_BLUR = 2.5  # texels; four taps leave gaps beyond this
_BLOCK = 16  # texels that count as one in the search for shade
_REACH = 6  # texels: how far any tap lies from its point
_RUNS_A_ROW = 256
_MULTIPLY = GL.GL_ZERO, GL.GL_SRC_COLOR


class Shadows:
    def __init__(self, bounds: Array, viewing_distance: float) -> None:
        self._centre = bounds.mean(axis=0)
        self._radius = 0.505 * float(lengths(bounds[1] - bounds[0]))  # a little to spare
        self._viewing_distance = viewing_distance
        side = min(_SIDE, largest_side())
        self._depth_framebuffer = GL.glGenFramebuffers(1)
        self._opaque = _depth_map((side, side))
        self._ways_in = _depth_map((side, side // 2))  # the windows, and beside them the openings
        self._tint = Framebuffer()
        self._stencil = DepthStencil()
        self._past_panes = Framebuffer(1, GL.GL_RGBA16F, self._stencil)
        self._farthest = Framebuffer()
        self._sides = Framebuffer()
        self._pass = cache(ScreenPass)
        self._sun_radius = 0.0
        self._sunlit: dict[bool, Array] = {}
        self.uniforms: dict[str, object] = {}

    def cast(
        self,
        lighting: Lighting,
        geometry: Geometry,
        shading: Mapping[str, object],
        windows: Windows,
    ) -> None:
        """`shading` has the uniforms that the materials need."""
        linear = (world_from_camera(-lighting.sun_direction) * [1, 1, -1]).T / self._radius
        matrix = np.vstack([np.column_stack([linear, -linear @ self._centre]), [0, 0, 0, 1]])

        own = {"clip_from_scene": matrix, "sun_direction": lighting.sun_direction}
        self._begin_depths(self._opaque)
        with _square(0, self._opaque.size[1]):
            geometry.draw_solid_depth(matrix, shading)
        self._begin_depths(self._ways_in)
        with _square(0, self._ways_in.size[1]):
            windows.draw("nothing.frag", [], own)
        with _square(1, self._ways_in.size[1]):
            windows.draw_openings(own)
        if geometry.has_blended:
            eye = self._centre + _FAR_AWAY * self._radius * lighting.sun_direction
            self._cast_tint(geometry, matrix, {**shading, "eye": eye})
        if windows.show:
            self._cast_panes(windows, own)
        texel = 1 / self._opaque.size[0]
        self._sun_radius = lighting.sun_radius
        self._sunlit.clear()
        # What shades a thing is about half as far from it as the viewer is.
        penumbra = lighting.sun_radius * self._viewing_distance / 2 / (2 * self._radius)
        self.uniforms = {
            "shadow_from_scene": matrix,
            "opaque_depth": self._opaque,
            "way_in_depth": self._ways_in,
            "sun_direction": lighting.sun_direction,
            "sun_tint": self._tint.image,
            "sun_past_panes": self._past_panes.image,
            "sun_illuminance": lighting.sun_illuminance,
            "sun_radius": lighting.sun_radius,
            "texel": texel,
            "blur": np.clip(0.7 * penumbra, 0.7 * texel, _WIDEST_BLUR * texel),
        }

    def sunlit_sides(self, geometry: Geometry, is_traced: bool) -> Array:
        """(runs, 2): whether the sun may reach any front in each, and any back."""
        if is_traced not in self._sunlit:
            spread = self._sun_radius if is_traced else 0.0
            self._sunlit[is_traced] = self._find_sunlit_sides(geometry, spread)
        return self._sunlit[is_traced]

    def _find_sunlit_sides(self, geometry: Geometry, spread: float) -> Array:
        side = self._opaque.size[0]
        self._farthest.begin((side // _BLOCK, side // _BLOCK))
        self._opaque.set(GL.GL_NONE, GL.GL_TEXTURE_COMPARE_MODE)
        self._pass("farthest.frag", f"BLOCK {_BLOCK}").run(depths=self._opaque)
        self._opaque.set(GL.GL_COMPARE_REF_TO_TEXTURE, GL.GL_TEXTURE_COMPARE_MODE)
        runs = geometry.runs.count
        self._sides.begin((_RUNS_A_ROW, runs // _RUNS_A_ROW + 1))
        self._pass("sunlit_sides.frag").run(
            vertices=geometry.tables["vertices"],
            faces=geometry.tables["faces"],
            run_starts=geometry.run_starts,
            runs=runs,
            runs_a_row=_RUNS_A_ROW,
            farthest=self._farthest.image,
            shadow_from_scene=self.uniforms["shadow_from_scene"],
            margin=_REACH / side,
            spread=spread,
        )
        return self._sides.read()[::-1].reshape(-1, 3)[:runs, :2] > 0

    def _begin_depths(self, depths: Texture2D) -> None:
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._depth_framebuffer)
        GL.glDrawBuffer(GL.GL_NONE)
        GL.glReadBuffer(GL.GL_NONE)
        GL.glFramebufferTexture(GL.GL_FRAMEBUFFER, GL.GL_DEPTH_ATTACHMENT, depths.name, 0)
        GL.glClear(GL.GL_DEPTH_BUFFER_BIT)

    def _cast_panes(self, windows: Windows, view: Mapping[str, object]) -> None:
        """Colours are multiplied. Alpha falls to 0 where there is glass."""
        side = self._ways_in.size[1]
        self._past_panes.begin((side, side))
        GL.glClearBufferfv(GL.GL_COLOR, 0, np.ones(4, np.float32))
        GL.glClear(GL.GL_DEPTH_BUFFER_BIT | GL.GL_STENCIL_BUFFER_BIT)
        maps = {"opaque_depth": self._opaque, "way_in_depth": self._ways_in, "side": side}
        with blending(_MULTIPLY, _MULTIPLY):
            windows.draw_layers("pane_shadow.frag", [], {**view, **maps})

    def _cast_tint(self, geometry: Geometry, matrix: Array, shading: Mapping[str, object]) -> None:
        """Colours are multiplied, and the least depth is kept."""
        self._tint.begin((_TINT_SIDE, _TINT_SIDE))
        GL.glClearBufferfv(GL.GL_COLOR, 0, np.ones(4, np.float32))
        own = {"clip_from_scene": matrix, "opaque_depth": self._opaque, "side": _TINT_SIDE}
        blended = geometry.batches(matrix, lambda material: material.is_blended)
        GL.glBlendEquationSeparate(GL.GL_FUNC_ADD, GL.GL_MIN)
        with blending(_MULTIPLY, _MULTIPLY):
            geometry.draw(blended, "shadow.frag", [], {**shading, **own})
        GL.glBlendEquation(GL.GL_FUNC_ADD)

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._depth_framebuffer])
        targets = self._tint, self._past_panes, self._farthest, self._sides
        for part in (*targets, self._stencil, self._opaque, self._ways_in):
            part.release()


def _square(number: int, side: int) -> AbstractContextManager[None]:
    """Draws into one of a map's squares. Its rim stays clear, so all beyond it is lit."""
    GL.glViewport(number * side, 0, side, side)
    GL.glScissor(number * side + 1, 1, side - 2, side - 2)
    return enabled(GL.GL_SCISSOR_TEST)


def _depth_map(size: tuple[int, int]) -> Texture2D:
    image = Texture2D(size, GL.GL_DEPTH_COMPONENT32F, GL.GL_DEPTH_COMPONENT)
    return image.set(GL.GL_COMPARE_REF_TO_TEXTURE, GL.GL_TEXTURE_COMPARE_MODE)
