"""The sun's view of a scene: the depth of what is opaque, of the windows and of the openings, and
what passes the blended parts and the panes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from OpenGL import GL

from cavebake.maths.geometry import Array, lengths, world_from_camera
from cavebake.runtime.gl.framebuffers import DepthStencil, Framebuffer
from cavebake.runtime.gl.program import ScreenPass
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


class Shadows:
    def __init__(self, bounds: Array, viewing_distance: float) -> None:
        self._centre = bounds.mean(axis=0)
        self._radius = 0.505 * float(lengths(bounds[1] - bounds[0]))
        self._viewing_distance = viewing_distance
        self._framebuffer, self._depths = GL.glGenFramebuffers(1), DepthStencil()
        side = min(_SIDE, largest_side())
        self._opaque, self._ways_in = _depth_map((side, side)), _depth_map((side, side // 2))
        self._tint, self._past_panes = Framebuffer(), Framebuffer(1, GL.GL_RGBA16F, self._depths)
        self._farthest, self._sides = Framebuffer(), Framebuffer()
        self._find_sides = ScreenPass("sunlit_sides.frag")
        self._find_farthest = ScreenPass("farthest.frag", f"BLOCK {_BLOCK}")
        self.uniforms: dict[str, object] = {}
        self._sun_radius, self._sunlit = 0.0, dict[bool, Array]()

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
        self._sun_radius, self._sunlit = lighting.sun_radius, {}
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
            "sun_blur": lighting.sun_radius**2 / 4,  # a mirror then shows its disc's radiance
            "texel": texel,
            "blur": np.clip(0.7 * penumbra, 0.7 * texel, _WIDEST_BLUR * texel),
        }

    def sunlit_sides(self, geometry: Geometry, is_traced: bool) -> Array:
        """(runs, 2): whether the sun may reach any front in each, and any back."""
        if is_traced not in self._sunlit:
            self._sunlit[is_traced] = self._search(geometry, self._sun_radius * is_traced)
        return self._sunlit[is_traced]

    def _search(self, geometry: Geometry, spread: float) -> Array:
        depths = self._opaque
        self._farthest.begin((depths.size[0] // _BLOCK,) * 2)
        _compare(depths, GL.GL_NONE)
        self._find_farthest.run(depths=depths)
        _compare(depths, GL.GL_COMPARE_REF_TO_TEXTURE)
        self._sides.begin((_RUNS_A_ROW, geometry.runs.count // _RUNS_A_ROW + 1))
        self._find_sides.run(
            **geometry.tables, runs_a_row=_RUNS_A_ROW, farthest=self._farthest.image,
            shadow_from_scene=self.uniforms["shadow_from_scene"], margin=_REACH / depths.size[0],
            spread=spread,
        )  # fmt: skip
        return self._sides.read()[::-1].reshape(-1, 3)[: geometry.runs.count, :2] > 0

    def _begin_depths(self, depths: Texture2D) -> None:
        GL.glBindFramebuffer(GL.GL_FRAMEBUFFER, self._framebuffer)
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
        GL.glDepthMask(False)
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_ZERO, GL.GL_SRC_COLOR)
        maps = {"opaque_depth": self._opaque, "way_in_depth": self._ways_in, "side": side}
        windows.draw_layers("pane_shadow.frag", [], {**view, **maps})
        GL.glDisable(GL.GL_BLEND)
        GL.glDepthMask(True)

    def _cast_tint(self, geometry: Geometry, matrix: Array, shading: Mapping[str, object]) -> None:
        """Colours are multiplied, and the least depth is kept."""
        self._tint.begin((_TINT_SIDE, _TINT_SIDE))
        GL.glClearBufferfv(GL.GL_COLOR, 0, np.ones(4, np.float32))
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_ZERO, GL.GL_SRC_COLOR)
        GL.glBlendEquationSeparate(GL.GL_FUNC_ADD, GL.GL_MIN)
        own = {"clip_from_scene": matrix, "opaque_depth": self._opaque, "side": _TINT_SIDE}
        blended = geometry.batches(matrix, lambda material: material.is_blended)
        geometry.draw(blended, "shadow.frag", [], {**shading, **own})
        GL.glBlendEquation(GL.GL_FUNC_ADD)
        GL.glDisable(GL.GL_BLEND)

    def release(self) -> None:
        GL.glDeleteFramebuffers(1, [self._framebuffer])
        self._depths.release()
        for target in (self._tint, self._past_panes, self._farthest, self._sides):
            target.release()
        for depths in (self._opaque, self._ways_in):
            depths.release()


@contextmanager
def _square(number: int, side: int) -> Iterator[None]:
    """One of a map's squares. Its rim stays clear, so all beyond it is lit."""
    GL.glViewport(number * side, 0, side, side)
    GL.glScissor(number * side + 1, 1, side - 2, side - 2)
    GL.glEnable(GL.GL_SCISSOR_TEST)
    yield
    GL.glDisable(GL.GL_SCISSOR_TEST)


def _depth_map(size: tuple[int, int]) -> Texture2D:
    image = Texture2D(size, GL.GL_DEPTH_COMPONENT32F, GL.GL_DEPTH_COMPONENT)
    _compare(image, GL.GL_COMPARE_REF_TO_TEXTURE)
    return image


def _compare(depths: Texture2D, mode: int) -> None:
    depths.bind(0)
    GL.glTexParameteri(depths.target, GL.GL_TEXTURE_COMPARE_MODE, mode)
