"""Portable float maps. Rows stay in the file's order, about which programs disagree."""

import re
from typing import NamedTuple

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array

_HEADER = re.compile(
    rb"P([Ff])\s+(\d{1,9})\s+(\d{1,9})\s+(-?)\+?"
    rb"((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)[ \t]*(?:\r\n|\s)"
)


class PfmHeader(NamedTuple):
    shape: tuple[int, int, int]
    kind: str
    length: int
    scale: float


def header_of(data: bytes) -> PfmHeader | None:
    found = _HEADER.match(data[:256])
    if not found:
        return None
    letter, width, height, minus, scale = found.groups()
    return PfmHeader(
        shape=(int(height), int(width), 3 if letter == b"F" else 1),
        kind="<f4" if minus else ">f4",
        length=found.end(),
        scale=float(scale.replace(b",", b".")),
    )


def decode(data: bytes) -> Array:
    """(H, W, 3) float32."""
    header = header_of(data)
    if not header:
        raise MalformedError("it has no PFM header")
    height, width, channels = header.shape
    limits.check(width * height, limits.TEXTURE_PIXELS, "points", "Export a coarser grid.")
    if channels != 3 or min(width, height) < 2:
        raise MalformedError("a warp needs three channels and at least 2 x 2 points")
    needed = 12 * width * height
    there = len(data) - header.length
    if there < needed or data[header.length + needed :].strip():
        raise MalformedError(
            f"{width} x {height} points take {needed:,} bytes, and it has {there:,}"
        )
    values = np.frombuffer(data, header.kind, 3 * width * height, header.length)
    return values.reshape(header.shape).astype(np.float32)


def encode(values: Array) -> bytes:
    """In the one spelling that MPCDI's reference library reads."""
    height, width, _ = values.shape
    return b"PF\n%d %d\n-1.000000\n" % (width, height) + values.astype("<f4").tobytes()
