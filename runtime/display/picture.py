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
        self._playback = film and Playback(film)
        self._planes: list[Texture2D] = []
        self._formats: object = None  # of those planes
        self._linear = Framebuffer(layout=GL.GL_RGBA16F)
        self._preview = Framebuffer()
        self._pass = cache(ScreenPass)
        if film:
            self._aspect = film.aspect
            self._image = self._linear.image
        else:
            pixels, self._aspect = read_picture(path)
            layout = GL.GL_SRGB8_ALPHA8 if pixels.dtype == np.uint8 else GL.GL_RGBA32F
            self._image = Texture2D.holding(pixels, layout).with_mipmaps()

    def go_to(self, seconds: float) -> None:
        frame = self._playback and self._playback.at(seconds)
        if frame and frame is not self.frame:
            self._upload(frame)
            self._convert(frame)
            self.frame = frame
            self._image = self._linear.image.with_mipmaps()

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
        is_full_circle = layout == "panorama" and canvas.angles[2] == 180
        self._image.wrap("repeat" if is_full_circle else "clamp", "clamp")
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

    def _upload(self, frame: FilmFrame) -> None:
        formats = [(plane.shape, plane.dtype) for plane in frame.planes]
        if formats != self._formats:
            self._release_frame()
            layouts = _PLANE_LAYOUTS if len(frame.planes) == 3 else _RGB_LAYOUTS
            self._planes = [Texture2D(p.shape[1::-1], layouts[p.dtype.name]) for p in frame.planes]
            self._linear = Framebuffer(layout=GL.GL_RGBA16F)
            self._formats = formats
        for texture, plane in zip(self._planes, frame.planes, strict=True):
            texture.fill(plane)

    def _convert(self, frame: FilmFrame) -> None:
        """To linear light, so that mipmaps and filtering are right."""
        height, width = frame.planes[0].shape[:2]
        film_from_place = np.eye(3)
        film_from_place[:2, :2] = frame.shown_from_film.T
        film_from_place[:2, 2] = 0.5 - frame.shown_from_film.T @ [0.5, 0.5]
        self._linear.begin((width, height) if frame.shown_from_film[0, 0] else (height, width))
        is_linear = frame.planes[0].dtype.kind == "f"
        flags = ["PLANAR"] * (len(frame.planes) == 3) + [frame.curve] * (not is_linear)
        program = self._pass("film.frag", *flags)
        program.offer(
            **dict(zip(("first", "blue", "red"), self._planes, strict=False)),
            film_from_place=film_from_place,
            chroma_shift=frame.chroma_shift / width,
            signal_from_planes=np.vstack([frame.signal_from_planes, [0, 0, 0, 1]]),
            rgb_from_film=frame.rgb_from_film,
        )
        program.draw()
