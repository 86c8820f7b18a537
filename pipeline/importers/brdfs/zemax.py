"""Zemax's tabular BSDF files."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.io.text import read_text
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.numbers import tidied

_AXES = {"SampleRotation": 360, "AngleOfIncidence": 90, "ScatterAzimuth": 360, "ScatterRadial": 180}

Word = tuple[int, str]  # with its line's number


@dataclass(frozen=True)
class Zemax:
    incidences: Array  # degrees
    azimuths: Array
    radials: Array
    values: Array  # (incidences, azimuths, radials), of luminance
    totals: Array  # (incidences,): its TIS lines


def read_zemax(path: Path, notes: list[str]) -> Zemax:
    words = _words(read_text(path))
    names = [word for _, word in words]

    def after(key: str, start: int = 0) -> int:
        """Where the words that follow it begin. Only the last key needs none."""
        end = None if key == "DataEnd" else -1
        if key.lower() not in names[start:end]:
            raise UserError(f"{path} has no {key}. It is cut off, or no Zemax BSDF file.")
        return names.index(key.lower(), start) + 1

    line, scatter_type = words[after("ScatterType")]
    if scatter_type != "brdf":
        raise UserError(f"{path}, line {line}: a panel needs a BRDF, not a BTDF.")
    rotations, incidences, azimuths, radials = (
        _axis(path, words[after(key) :], key, most) for key, most in _AXES.items()
    )
    start = after("DataBegin", names.index("tristimulusy") if "tristimulusy" in names else 0)
    data = words[start : after("DataEnd", start) - 1]
    blocks = _blocks(path, data, len(azimuths) * len(radials))
    if len(blocks) != len(rotations) * len(incidences):
        raise UserError(
            f"{path} has {len(blocks)} TIS blocks, and its angles call for "
            f"{len(rotations) * len(incidences)}. Export it again."
        )
    if len(rotations) > 1 or azimuths[-1] > 180:
        notes.append(f"{path.name} is averaged over its rotations and its two sides.")
    means = np.reshape(blocks, (len(rotations), len(incidences), -1)).mean(axis=0)
    values = means[:, 1:].reshape(len(incidences), len(azimuths), len(radials))
    return Zemax(incidences, azimuths, radials, values, totals=means[:, 0])


def _words(text: str) -> list[Word]:
    """In lower case, without the comments."""
    words = []
    for number, line in enumerate(tidied(text).lower().split("\n"), 1):
        words += [(number, word) for word in re.findall(r"[^\s;,]+", line.partition("#")[0])]
    return words


def _number(path: Path, word: Word) -> float:
    line, text = word
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise UserError(f"{path}, line {line}: '{text[:30]}' is no number. Check the counts.")
    return max(value, 0.0)  # a meter's noise dips below 0


def _axis(path: Path, words: list[Word], key: str, most: float) -> Array:
    count = int(_number(path, words[0]))
    angles = np.array([_number(path, word) for word in words[1 : 1 + count]])
    if not count or len(angles) < count or (np.diff(angles) <= 0).any() or angles[-1] > most:
        raise UserError(
            f"{path}, line {words[0][0]}: {key} needs {count} rising angles, up to {most}."
        )
    return angles


def _blocks(path: Path, words: list[Word], count: int) -> list[list[float]]:
    """Each is its total integrated scatter, and then `count` values."""
    starts = [place for place, (_, word) in enumerate(words) if word == "tis"]
    for start, stop in zip(starts, [*starts[1:], len(words)], strict=False):
        if stop - start - 2 != count:
            raise UserError(
                f"{path}, line {words[start][0]}: this block has {stop - start - 2} values, and "
                f"its angles call for {count}. Export it again."
            )
    return [
        [_number(path, word) for word in words[start + 1 : start + 2 + count]] for start in starts
    ]
