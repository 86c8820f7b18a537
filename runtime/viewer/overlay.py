"""A table of text over the picture."""

import numpy as np
from OpenGL import GL
from PIL import Image, ImageDraw, ImageFont

from cavebake.runtime.gl.framebuffers import Framebuffer
from cavebake.runtime.gl.program import ScreenPass
from cavebake.runtime.gl.storage import Texture2D

_LINE = 24  # pixels
_MARGIN = 14


class Overlay:
    def __init__(self) -> None:
        self._image = Texture2D((1, 1), GL.GL_RGBA8)
        self._pass = ScreenPass("overlay.frag")
        self._rows: dict[str, str] = {}

    def write(self, rows: dict[str, str]) -> None:
        if rows == self._rows:
            return
        font = ImageFont.load_default(16)
        left, right = (int(max(map(font.getlength, column))) for column in (rows, rows.values()))
        size = left + right + 4 * _MARGIN, len(rows) * _LINE + 2 * _MARGIN
        picture = Image.new("RGBA", size, (16, 18, 22, 225))
        draw = ImageDraw.Draw(picture)
        for line, (key, meaning) in enumerate(rows.items()):
            draw.text((_MARGIN, _MARGIN + line * _LINE), key, (255, 210, 120), font)
            draw.text((left + 3 * _MARGIN, _MARGIN + line * _LINE), meaning, "white", font)
        self._image.release()
        self._image = Texture2D.holding(np.asarray(picture), GL.GL_RGBA8)
        self._rows = rows

    def draw_over(self, target: Framebuffer) -> None:
        scale = min(*np.divide(target.size, self._image.size), max(1, target.size[1] / 720))
        width, height = (int(side * scale) for side in self._image.size)
        target.begin(target.size)
        GL.glViewport(0, target.size[1] - height, width, height)
        GL.glEnable(GL.GL_BLEND)
        GL.glBlendFunc(GL.GL_SRC_ALPHA, GL.GL_ONE_MINUS_SRC_ALPHA)
        self._pass.run(picture=self._image)
        GL.glDisable(GL.GL_BLEND)
