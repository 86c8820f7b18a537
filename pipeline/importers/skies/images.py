"""A sky's file as strips of linear RGB, by its extension."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.images.bitmaps import NotAPictureError, open_bitmap
from cavebake.images.exr import open_exr
from cavebake.images.strips import Strips, row_spans
from cavebake.io.sniff import extension_of
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.pictures import pfm
from cavebake.pipeline.importers.skies.radiance import open_radiance


def open_image(path: Path) -> Strips:
    return OPENERS.get(extension_of(path), _open_photograph)(path)


def _open_pfm(path: Path) -> Strips:
    with path.open("rb") as file:
        header = pfm.header_of(file.read(256))
    if not header:
        raise ValueError("no header")
    (height, width, channels), kind, start, scale = header

    def strips() -> Iterator[Array]:
        with path.open("rb") as file:
            file.seek(start)
            for rows in row_spans(width, height):
                shape = rows.stop - rows.start, width, channels
                strip = np.frombuffer(file.read(4 * int(np.prod(shape))), kind).reshape(shape)
                yield np.broadcast_to(strip, (*shape[:2], 3))

    warning = (
        f"{path.name} has the scale {scale:g}, which programs read in different ways. Its values "
        "are taken as they are; `nits_per_unit` scales them."
    )
    return Strips(width, height, strips(), np.flipud, notes=[] if scale == 1 else [warning])


def _open_photograph(path: Path) -> Strips:
    try:
        return open_bitmap(path.read_bytes(), path.name)
    except NotAPictureError:
        raise UserError(
            f"{path} is not an image that cavebake reads. Save it as HDR, EXR or PFM."
        ) from None


OPENERS = {
    **dict.fromkeys(("hdr", "pic", "rgbe", "xyze"), open_radiance),
    "exr": open_exr,
    "pfm": _open_pfm,
    **dict.fromkeys(("png", "jpg", "jpeg", "tif", "tiff", "webp"), _open_photograph),
}
