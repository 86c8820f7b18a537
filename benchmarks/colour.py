"""python -m benchmarks.colour: what the tone curves do to a colour chart, beside Khronos's PBR
Neutral."""

import cv2
import numpy as np

from cavebake.maths.adaptation import AdaptationGoal
from cavebake.maths.colour import linear_from_srgb, srgb_from_linear
from cavebake.maths.geometry import Array
from cavebake.runtime.display.tone import CURVES, Tone
from cavebake.runtime.gl.context import open_offscreen

# The eighteen coloured patches of a ColorChecker, in sRGB.
_PATCHES = (
    "735244 c29682 627a9d 576c43 8580b1 67bdaa d67e2c 505ba6 c15a63 "
    "5e3c6c 9dbc40 e0a32e 383d96 469449 af363c e7c71f bb5695 0885a1"
)
CHART = linear_from_srgb(np.reshape([*bytes.fromhex(_PATCHES)], (-1, 3)) / 255)

_ADAPTED = AdaptationGoal(average=0.18, white=16.0)  # to grey in shade, with sun in the view
_CONES = [[0.41222, 0.53633, 0.05145], [0.21190, 0.68070, 0.10740], [0.08830, 0.28172, 0.62998]]
_OPPONENTS = [[1.97800, -2.42859, 0.45059], [0.02590, 0.78277, -0.80867]]


def tone_mapped(colours: Array, curve: str) -> Array:
    """(N, 3) linear, by the viewer's own shader."""
    from OpenGL import GL

    from cavebake.runtime.gl.framebuffers import Framebuffer
    from cavebake.runtime.gl.program import ScreenPass
    from cavebake.runtime.gl.storage import Texture2D

    radiance = Texture2D.holding(np.array([colours], np.float32), GL.GL_RGB32F)
    target = Framebuffer()
    target.begin((len(colours), 1))
    ScreenPass("display.frag").run(radiance=radiance, **Tone(_ADAPTED, 0, curve).uniforms())
    return linear_from_srgb(target.read()[0])


def neutral(colours: Array) -> Array:
    """From the equations of its specification."""
    least = colours.min(axis=1, keepdims=True)
    colours = colours - np.where(least < 0.08, least - least**2 / 0.16, 0.04)
    peak = colours.max(axis=1, keepdims=True)
    lowered = np.where(peak > 0.76, 1 - 0.24**2 / (np.maximum(peak, 0.76) - 0.52), peak)
    kept = 1 / (0.15 * (peak - lowered) + 1)
    return np.asarray(colours * lowered / peak * kept + lowered * (1 - kept))


def hue_errors(shown: Array) -> Array:
    """Degrees from the chart's own, in Oklab."""
    own, theirs = (
        np.cbrt(each @ np.transpose(_CONES)) @ np.transpose(_OPPONENTS) for each in (CHART, shown)
    )
    return np.asarray(abs(np.angle((theirs @ [1, 1j]) / (own @ [1, 1j]), deg=True)))


def _saturations(colours: Array) -> Array:
    encoded = srgb_from_linear(colours / colours.max(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(cv2.cvtColor(encoded[None], cv2.COLOR_RGB2HSV)[0, :, 1])


def main() -> None:
    open_offscreen()
    for stops in (0, 2, 4):
        lit = CHART * 2.0**stops
        shown = {curve: tone_mapped(lit, curve) for curve in CURVES} | {"Neutral": neutral(lit)}
        for name, colours in shown.items():
            kept = np.mean(_saturations(colours) / _saturations(CHART))
            print(f"+{stops} stops, {name}: {hue_errors(colours).max():.1f} degrees, {kept:.0%}")


if __name__ == "__main__":
    main()
