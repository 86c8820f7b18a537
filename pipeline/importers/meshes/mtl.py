"""Wavefront material libraries."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.io.text import read_text
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.material import Texture

from ..common.model import BUMPS, GLOSS, HOLES, PLAIN, SourceMaterial
from ..common.numbers import tidied
from ..common.textures import load_pixels

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OPTION = re.compile(
    rf"-(?:(s|o|t|mm)((?:\s+{_NUMBER}(?=\s)){{1,3}})"
    r"|(blendu|blendv|bm|boost|cc|clamp|imfchan|texres|type)\s+(\S+))\s+"
)
_GLOSS_KEYS = {"map_ks", "map_ns", "refl", "map_refl", "pr", "map_pr", "map_pm"}


class MtlMaterial(NamedTuple):
    material: SourceMaterial
    uv_scale: Array = np.ones(2)
    uv_offset: Array = np.zeros(2)


def texture_files(path: Path) -> Iterator[Path]:
    for keyword, value in _statements(path):
        if keyword in ("map_kd", "map_ke"):
            yield side_file(path, _split_options(value)[1])


def read_materials(path: Path, notes: list[str]) -> dict[str, MtlMaterial]:
    materials: dict[str, dict[str, str]] = {}
    current: dict[str, str] = {}
    for keyword, value in _statements(path):
        if keyword == "newmtl":
            current = materials.setdefault(value, {})
        else:
            current[keyword] = value

    @cache
    def texture(statement: str | None) -> Texture | None:
        if not statement:
            return None
        options, name = _split_options(statement)
        pixels = load_pixels(side_file(path, name), f"'{name}' of {path.name}", notes)
        wrap = "clamp" if options.get("clamp") == "on" else "repeat"
        return None if pixels is None else Texture(pixels, wrap, wrap)

    return {
        name: _material(name, keys, texture(keys.get("map_kd")), texture(keys.get("map_ke")))
        for name, keys in materials.items()
    }


def _material(
    name: str, keys: dict[str, str], base: Texture | None, glow: Texture | None
) -> MtlMaterial:
    colour, emission = (tuple((_numbers(keys.get(key)) * 3)[:3]) for key in ("kd", "ke"))
    if base and not any(colour):  # exporters write black where the map alone is meant
        colour = (1.0, 1.0, 1.0)
    if not emission or ("map_ke" in keys and not glow):
        emission = (1.0, 1.0, 1.0) if glow else (0.0, 0.0, 0.0)
    # Exporters disagree on which way Tr runs, so only a value in between is believed.
    clear = min(_numbers(keys.get("d")), default=1) < 0.95 or (
        "d" not in keys and 0.05 < max(_numbers(keys.get("tr")), default=0) < 1
    )
    options = _split_options(keys.get("map_kd") or keys.get("map_ke", ""))[0]
    return MtlMaterial(
        SourceMaterial(
            name, colour or PLAIN.colour, base, clear, emission, glow, (*_dropped(keys),)
        ),
        np.array([*_numbers(options.get("s")), 1, 1][:2]),
        np.array([*_numbers(options.get("o")), 0, 0][:2]),
    )


def _dropped(keys: dict[str, str]) -> Iterator[str]:
    has_highlights = keys.get("illum", "2") not in ("0", "1") and any(_numbers(keys.get("ks")))
    if has_highlights or any(_numbers(keys.get("pm"))) or keys.keys() & _GLOSS_KEYS:
        yield GLOSS
    if keys.keys() & {"bump", "map_bump", "norm", "disp"}:
        yield BUMPS
    if keys.keys() & {"map_d", "map_tr", "decal"}:
        yield HOLES
    if any(keys.get(key, "").lower().startswith(("spectral", "xyz")) for key in ("kd", "ke")):
        yield "a colour that is not RGB"


def _numbers(text: str | None) -> list[float]:
    return [
        float(word)
        for word in re.findall(_NUMBER, tidied((text or "").partition("#")[0]).replace(",", " "))
    ]


def _statements(path: Path) -> Iterator[tuple[str, str]]:
    for line in read_text(path).split("\n"):
        if len(words := line.split(maxsplit=1)) == 2:
            yield words[0].lower(), re.sub(r"\s+#\s.*", "", words[1]).strip()


def _split_options(value: str) -> tuple[dict[str, str], str]:
    options = {}
    while option := _OPTION.match(value):
        options[option[1] or option[3]] = option[2] or option[4]
        value = value[option.end() :]
    return options, value
