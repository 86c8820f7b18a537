"""A panel's reflection so far, and its form between nodes."""

import base64
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cavebake.maths.geometry import Array


class Reflection(NamedTuple):
    job: str  # names the eye and the light
    samples: int
    colours: Array  # (N, 3) float32, the mean of that many samples

    def packed(self) -> list[Any]:
        """The upper halves of its floats: half floats would overflow in the sun."""
        halves = ((self.colours.astype("<f4").view("<u4") + 0x8000) >> 16).astype("<u2")
        return [self.job, self.samples, base64.b64encode(halves.tobytes()).decode()]

    @classmethod
    def unpacked(cls, fields: Any, texels: int) -> "Reflection":
        job, count, text = fields
        halves = np.frombuffer(base64.b64decode(text), "<u2").reshape(texels, 3)
        if not (0 < int(count) < 1e6 and (halves < 0x7000).all()):
            raise ValueError("not a reflection")
        return cls(str(job), int(count), (halves.astype("<u4") << 16).view("<f4"))


def merged(estimates: Iterable[Reflection]) -> Reflection:
    """Of one job, from independent samples."""
    jobs, counts, colours = zip(*estimates, strict=True)
    mean = sum(
        np.float32(count / sum(counts)) * part for count, part in zip(counts, colours, strict=True)
    )
    return Reflection(jobs[0], sum(counts), np.asarray(mean))
