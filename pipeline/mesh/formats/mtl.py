"""Wavefront material libraries."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cavebake.artifacts.formats import Texture

from ...text import read_text
from ..model import Finish
from .textures import load_pixels

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OPTION = re.compile(
    rf"-(?:(s|o|t|mm)((?:\s+{_NUMBER}(?=\s)){{1,3}})"
    r"|(blendu|blendv|bm|boost|cc|clamp|imfchan|texres|type)\s+(\S+))\s+"
)


def texture_files(path: Path) -> Iterator[Path]:
    for keyword, value in _statements(path):
        if keyword == "map_kd":
            yield _map_file(path, _split_options(value)[1])


def read_finishes(path: Path, notes: list[str]) -> dict[str, Finish]:
    materials: dict[str, dict[str, str]] = {}
    current: dict[str, str] = {}
    for keyword, value in _statements(path):
        if keyword == "newmtl":
            current = materials.setdefault(value, {})
        else:
            current[keyword] = value
    textures: dict[str, Texture | None] = {}
    finishes = {}
    for name, statements in materials.items():
        finish = Finish(name)
        if image := statements.get("map_kd"):
            if image not in textures:
                textures[image] = _texture(path, image, notes)
            if textures[image]:
                finish = Finish(name, (1.0, 1.0, 1.0), textures[image])
        if colour := [
            float(n) for n in re.findall(_NUMBER, statements.get("kd", "").split("#")[0])
        ]:
            finish = replace(finish, colour=tuple((colour * 3)[:3]))
        finishes[name] = finish
    return finishes


def _statements(path: Path) -> Iterator[tuple[str, str]]:
    for line in read_text(path).split("\n"):
        if len(words := line.split(maxsplit=1)) == 2:
            yield words[0].lower(), words[1].strip()


def _split_options(value: str) -> tuple[dict[str, list[str]], str]:
    options = {}
    while option := _OPTION.match(value):
        options[option[1] or option[3]] = (option[2] or option[4]).split()
        value = value[option.end() :]
    return options, value


def _map_file(library: Path, name: str) -> Path:
    return library.parent / name.replace("\\", "/")


def _texture(library: Path, statement: str, notes: list[str]) -> Texture | None:
    options, name = _split_options(statement)
    pixels = load_pixels(_map_file(library, name), f"'{name}' of {library.name}", notes)
    wrap = "clamp" if options.get("clamp") == ["on"] else "repeat"
    return None if pixels is None else Texture(pixels, wrap, wrap)
