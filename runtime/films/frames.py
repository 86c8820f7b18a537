"""A frame of a film, and a film as a folder of numbered pictures."""

import re
from collections.abc import Generator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cavebake.errors import UserError, warn
from cavebake.io.sniff import extension_of
from cavebake.maths.geometry import Array
from cavebake.runtime.films.pictures import PICTURES, read_picture
from cavebake.threads import in_order

USUAL_RATE = 30.0  # frames a second, of a dome's masters


@dataclass(frozen=True, eq=False)
class FilmFrame:
    time: float  # seconds from the film's start
    planes: list[Array]  # Y, Cb and Cr; or one of RGB, in sRGB's codes or as linear floats
    # (3, 4): from the planes' values, as a texture gives them, and 1 to the signal
    signal_from_planes: Array = field(default_factory=lambda: np.eye(3, 4))
    chroma_shift: float = 0.0  # luma pixels that a chroma sample lies left of its block's middle
    curve: str = "SRGB"  # or PQ or HLG: from the signal to linear light
    rgb_from_film: Array = field(default_factory=lambda: np.eye(3))  # in linear light
    # (2, 2): a turn or a mirror about the picture's middle, with y down
    shown_from_film: Array = field(default_factory=lambda: np.eye(2))


class NumberedFrames:
    def __init__(self, folder: Path, rate: float | None) -> None:
        found = {}
        for path in folder.iterdir():
            number = re.search(r"(\d+)\D*$", path.stem)
            if number and extension_of(path) in PICTURES and not path.name.startswith("."):
                found[path] = int(number[1])
        if not found:
            raise UserError(
                f"{folder} holds no numbered pictures, such as 00001.png. Name another."
            )
        self.files = sorted(found, key=lambda path: (found[path], path))
        steps = np.diff([found[path] for path in self.files])
        if not steps.all():
            twins = self.files[steps.argmin() :][:2]
            raise UserError(f"{twins[0]} and {twins[1].name} have one number. Keep one film there.")
        if len(steps) and steps.max() > steps.min():
            warn(f"Frames are missing after {self.files[steps.argmax()]}. The film skips them.")
        self.rate = rate or USUAL_RATE
        self.duration = len(self.files) / self.rate
        _, self.aspect = read_picture(self.files[0])
        self.identity = f"{len(self.files)} frames at {self.rate}"

    def start_before(self, seconds: float) -> float:
        """From where a frame at this time is decoded."""
        return self._number(seconds) / self.rate

    def frames_from(self, seconds: float) -> Generator[FilmFrame, None, None]:
        def frame(number: int) -> FilmFrame:
            return FilmFrame(number / self.rate, [read_picture(self.files[number], warns=False)[0]])

        yield from in_order(frame, range(self._number(seconds), len(self.files)))

    def _number(self, seconds: float) -> int:
        return min(int(seconds * self.rate), len(self.files) - 1)
