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
    """PNGs of the view, and of the bake, the reference and their difference. That has the texts
    `error`, `bias` and `noise`, as fractions of the mean radiance, if a lit surface is in view."""
    drawing = submit(lambda: render_with_radiance(folder, {**options, "size": VIEW_SIZE}))
    reference.trace(quality.pixel_paths // _BLOCK**2)
    view, drawn = drawing.result()
    bake, true, noise, covered = (
        _averaged(drawn, _FINER * _BLOCK),
        *(
            _averaged(a, _BLOCK)
            for a in (reference.radiance, reference.noise, reference.is_surface)
        ),
    )
    counts, figures = covered == 1, {}
    if total := true[counts].sum():
        apart = (bake - true)[counts]
        error = beyond_noise(abs(apart).sum(), chance := abs(noise[counts]).sum())
        figures = {"error": error / total, "bias": apart.sum() / total, "noise": chance / total}
        print(f"  estimated error {figures['error']:.1%}, bias {figures['bias']:+.1%}", flush=True)

    mean = float((true[counts] if total else true).mean()) + TINY
    pictures = [_MIDDLE_GREY * picture / mean for picture in (drawn, reference.radiance)]
    pictures = [srgb_from_linear(picture / (1 + picture)) for picture in pictures]
    pictures.append(error_colours((bake - true) @ LUMINANCE / mean * counts))
    shown = [cv2.resize(to_bytes(p), _SHOWN, interpolation=cv2.INTER_AREA) for p in pictures]
    texts = {name: f"{value:.5f}" for name, value in figures.items()}
    return view, png_of(np.hstack(shown), **texts)


def _averaged(picture: Array, side: int) -> Array:
    height, width = picture.shape[:2]
    blocks = picture.reshape(height // side, side, width // side, side, *picture.shape[2:])
    return blocks.mean(axis=(1, 3), dtype=float)
