"""A bake's error under one of the project's lights: the viewer's picture against the reference."""

import cv2
import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.images.writing import png_of
from cavebake.maths.colour import LUMINANCE, srgb_from_linear, to_bytes
from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.engine.child_render import Options, render_with_radiance
from cavebake.pipeline.reference.picture import Reference
from cavebake.pipeline.report.page.error_map import error_colours
from cavebake.pipeline.transfer.check.estimate import beyond_noise
from cavebake.pipeline.transfer.tuning import Quality
from cavebake.threads import submit

SIZE = (192, 144)  # of the reference

_BLOCK = 2  # its pixels along a side of one that is compared, which is about a degree wide
_FINER = 4  # the viewer's pixels along a side of one of the reference's
VIEW_SIZE = f"{_FINER * SIZE[0]}x{_FINER * SIZE[1]}"
_SHOWN = (480, 360)
_MIDDLE_GREY = 0.25  # what the surfaces' mean becomes, before the tone curve


def compared(
    folder: BuildFolder, options: Options, reference: Reference, quality: Quality
) -> tuple[bytes, bytes]:
    """Two PNGs: the view, and a strip of the bake, the reference and their difference. If a lit
    surface is in view, the strip has the text chunks `error`, `bias` and `noise`, which are
    fractions of the mean radiance."""
    drawing = submit(lambda: render_with_radiance(folder, {**options, "size": VIEW_SIZE}))
    reference.trace(quality.pixel_paths // _BLOCK**2)
    view, drawn = drawing.result()
    baked = _averaged(drawn, _FINER * _BLOCK)
    true = _averaged(reference.radiance, _BLOCK)
    is_scored = _averaged(reference.is_surface, _BLOCK) == 1

    figures = {}
    total = true[is_scored].sum()
    if total:
        difference = (baked - true)[is_scored]
        noise = abs(_averaged(reference.noise, _BLOCK)[is_scored]).sum()
        figures = {
            "error": beyond_noise(abs(difference).sum(), noise) / total,
            "bias": difference.sum() / total,
            "noise": noise / total,
        }
        print(f"  estimated error {figures['error']:.1%}, bias {figures['bias']:+.1%}", flush=True)

    mean = float((true[is_scored] if total else true).mean()) + TINY
    pictures = (
        _tone_mapped(drawn, mean),
        _tone_mapped(reference.radiance, mean),
        error_colours((baked - true) @ LUMINANCE / mean * is_scored),
    )
    strip = [cv2.resize(to_bytes(each), _SHOWN, interpolation=cv2.INTER_AREA) for each in pictures]
    texts = {name: f"{value:.5f}" for name, value in figures.items()}
    return view, png_of(np.hstack(strip), **texts)


def _tone_mapped(radiance: Array, mean: float) -> Array:
    """By Reinhard's curve."""
    exposed = _MIDDLE_GREY * radiance / mean
    return srgb_from_linear(exposed / (1 + exposed))


def _averaged(picture: Array, side: int) -> Array:
    height, width = picture.shape[:2]
    blocks = picture.reshape(height // side, side, width // side, side, *picture.shape[2:])
    return blocks.mean(axis=(1, 3), dtype=float)
