"""A fisheye master, a panorama or flat content, still or moving, to show through a rig."""

from functools import cache
from pathlib import Path

import numpy as np
from OpenGL import GL

from cavebake.artifacts.formats import RigEntry
from cavebake.maths.canvas import LAYOUTS
from cavebake.runtime.films.frames import FilmFrame
from cavebake.runtime.films.pictures import read_picture
from cavebake.runtime.films.playback import Film, Playback
from cavebake.runtime.gl.framebuffers import Framebuffer, Size
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.storage import Texture2D

_PLANE_LAYOUTS = {"uint8": GL.GL_R8, "uint16": GL.GL_R16}
_RGB_LAYOUTS = {"uint8": GL.GL_RGB8, "float32": GL.GL_RGB16F}


class Picture:
    """A still, or a film at the time that it was last sent to."""

    def __init__(self, path: Path, film: Film | None) -> None:
        self.frame: FilmFrame | None = None
        self._playback, self._planes = film and Playback(film), list[Texture2D]()
        self._linear, self._preview = Framebuffer(layout=GL.GL_RGBA16F), Framebuffer()
        self._pass, self._formats = cache(ScreenPass), list[object]()
        if film:
            self._aspect, self._image = film.aspect, self._linear.image
        else:
            pixels, self._aspect = read_picture(path)
            layout = GL.GL_SRGB8_ALPHA8 if pixels.dtype == np.uint8 else GL.GL_RGBA32F
            self._image = Texture2D.holding(pixels, layout).with_mipmaps()

    def go_to(self, seconds: float) -> None:
        if self._playback and (frame := self._playback.at(seconds)) is not self.frame:
            self._convert(frame)
            self.frame, self._image = frame, self._linear.image.with_mipmaps()

    def preview(self, size: Size) -> Framebuffer:
        """As it is, for a monitor."""
        self._preview.begin(size)
        shape = self._aspect * size[1] / size[0]
        self._pass("preview.frag").run(picture=self._image, part=np.minimum([shape, 1 / shape], 1))
        return self._preview

    def uniforms(self, rig: RigEntry, layout: str | None) -> dict[str, object]:
        by_shape = {1.0: "fisheye", 2.0: "panorama"}.get(round(self._aspect, 2))
        layout = layout or rig.layout or by_shape or "flat"
        canvas = next(canvas for canvas in rig.canvases if canvas.layout == layout)
        self._image.wrap(
            "repeat" if layout == "panorama" and canvas.angles[2] == 180 else "clamp", "clamp"
        )
        return {
            "picture": self._image,
            "kind": LAYOUTS.index(layout),
            "canvas_from_rig": canvas.axes.T,
            "viewer": rig.viewer,
            "window": canvas.window.ravel(),
        }

    def release(self) -> None:
        if self._playback:
            self._playback.close()
        else:
            self._image.release()
        self._preview.release()
        self._release_frame()

    def _release_frame(self) -> None:
        self._linear.release()
        for plane in self._planes:
            plane.release()

    def _convert(self, frame: FilmFrame) -> None:
        """To linear light, so that mipmaps and filtering are right."""
        is_planar, first = len(frame.planes) == 3, frame.planes[0]
        size: Size = first.shape[1::-1] if frame.shown_from_film[0, 0] else first.shape[:2]
        if (formats := [(p.shape, p.dtype) for p in frame.planes]) != self._formats:
            self._release_frame()
            layout = (_PLANE_LAYOUTS if is_planar else _RGB_LAYOUTS)[first.dtype.name]
            self._planes = [Texture2D(plane.shape[1::-1], layout) for plane in frame.planes]
            self._linear, self._formats = Framebuffer(layout=GL.GL_RGBA16F), [*formats]
        for texture, plane in zip(self._planes, frame.planes, strict=True):
            texture.fill(plane)
        film_from_place = np.eye(3)
        film_from_place[:2, :2] = frame.shown_from_film.T
        film_from_place[:2, 2] = 0.5 - frame.shown_from_film.T @ [0.5, 0.5]
        self._linear.begin(size)
        flags = ["PLANAR"] * is_planar + [frame.curve] * (first.dtype.kind != "f")
        (program := self._pass("film.frag", *flags)).offer(
            **dict(zip(("first", "blue", "red"), self._planes, strict=False)),
            film_from_place=film_from_place,
            chroma_shift=frame.chroma_shift / first.shape[1],
            signal_from_planes=np.vstack([frame.signal_from_planes, [0, 0, 0, 1]]),
            rgb_from_film=frame.rgb_from_film,
        )
        program.draw()
