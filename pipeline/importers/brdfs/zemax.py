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
    lines = enumerate(tidied(read_text(path)).lower().split("\n"), 1)
    words = [
        (n, word) for n, line in lines for word in re.findall(r"[^\s;,]+", line.partition("#")[0])
    ]
    names = [word for _, word in words]

    def after(key: str, start: int = 0) -> int:
        if key.lower() not in names[start:-1] and not (
            key == "DataEnd" and names[-1:] == ["dataend"]
        ):
            raise UserError(f"{path} has no {key}. It is cut off, or no Zemax BSDF file.")
        return names.index(key.lower(), start) + 1

    if names[after("ScatterType")] != "brdf":
        raise UserError(
            f"{path}, line {words[after('ScatterType')][0]}: a panel needs a BRDF, not a BTDF."
        )
    axes = [_axis(path, words[after(key) :], key, most) for key, most in _AXES.items()]
    start = after("DataBegin", names.index("tristimulusy") if "tristimulusy" in names else 0)
    blocks = _blocks(path, words[start : after("DataEnd", start) - 1], len(axes[2]) * len(axes[3]))
    if len(blocks) != len(axes[0]) * len(axes[1]):
        raise UserError(
            f"{path} has {len(blocks)} TIS blocks, and its angles call for "
            f"{len(axes[0]) * len(axes[1])}. Export it again."
        )
    if len(axes[0]) > 1 or axes[2][-1] > 180:
        notes.append(f"{path.name} is averaged over its rotations and its two sides.")
    means = np.reshape(blocks, (len(axes[0]), len(axes[1]), -1)).mean(axis=0)
    return Zemax(
        axes[1], axes[2], axes[3], means[:, 1:].reshape([*map(len, axes[1:])]), means[:, 0]
    )


def _number(path: Path, word: Word) -> float:
    try:
        value = float(word[1])
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise UserError(f"{path}, line {word[0]}: '{word[1][:30]}' is no number. Check the counts.")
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
