"""Wavefront material libraries, with the PBR extension and Blender's reading of the older keys."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from cavebake.io.placeholders import refuse_placeholder
from cavebake.io.text import read_text
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import PLAIN, USUAL_F0, SourceMaterial
from cavebake.pipeline.importers.common.numbers import tidied
from cavebake.pipeline.importers.common.phong import roughness_of_exponent, with_highlight
from cavebake.pipeline.importers.common.textures import (
    ALPHA,
    BLUE,
    GREEN,
    RED,
    TextureImage,
    load_image,
)
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.material import Texture

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OPTION = re.compile(
    rf"-(?:(s|o|t|mm)((?:\s+{_NUMBER}(?=\s)){{1,3}})"
    r"|(blendu|blendv|bm|boost|cc|clamp|imfchan|texres|type)\s+(\S+))\s+"
)
_SYNONYMS = {"map_bump": "bump", "map_norm": "norm", "map_refl": "refl", "map_disp": "disp"}
_CHANNELS = {"r": RED, "g": GREEN, "b": BLUE, "m": ALPHA}
_LEFT_OUT_MAPS = {
    "disp": "displacement",
    "decal": "a decal map",
    "map_tr": "map_Tr",
    "map_ps": "sheen",
}
_MIRRORS = (3, 5, 8)  # values of illum. Maya writes 4 for everything
_BLENDER_METALS = (3, 6)
_BLENDER_SMOOTHEST = 1000  # it writes Ns = 1000 (1 - roughness)^2
_USUAL_EXPONENT = 30.0  # where Ns is absent: a roughness of 0.5

Images = Callable[[str], TextureImage | None]


def read_materials(path: Path, notes: list[str]) -> dict[str, SourceMaterial]:
    text = read_text(path)
    if text.strip():  # a library may well be empty
        refuse_placeholder(text.encode(), path)
    current: dict[str, str] = {}
    tables: dict[str, dict[str, str]] = {}
    for keyword, value in _statements(text):
        if keyword == "newmtl":
            current = tables.setdefault(value, {})
        else:
            current[keyword] = value
    if tables and all(_numbers(keys.get("d")) == [0] for keys in tables.values()):
        notes.append(f"Every material of {path.name} has d 0, which is taken to mean opaque.")
        tables = {name: keys | {"d": "1"} for name, keys in tables.items()}
    images = cache(lambda n: load_image(side_file(path, n), f"'{n}' of {path.name}", notes))
    by_blender = bool(re.search(r"(?im)^\s*#\s*blender", text))
    return {
        name: _MtlReader(keys, images, by_blender).material(name) for name, keys in tables.items()
    }


class _MtlReader:
    def __init__(self, keys: dict[str, str], images: Images, by_blender: bool) -> None:
        self._keys = keys
        self._images = images
        self._by_blender = by_blender
        self._maps: dict[str, Texture | None] = {}
        self._illum = self._number("illum", 2)

    def material(self, name: str) -> SourceMaterial:
        ior = self._number("ni", 0)  # exporters write 0 or 1 where they have none
        material = SourceMaterial(
            name,
            colour=self._colour(),
            emission=self._emission(),
            dropped=tuple(dict.fromkeys(self._dropped())),
            opacity=self._opacity(),
            normal_scale=self._normals(),
            metallic=self._metallic(),
            clearcoat=self._number("pc", 0),
            clearcoat_roughness=self._number("pcr", 0),
            ior=ior if ior > 1 else PLAIN.ior,
        )
        material = self._specular(material)
        if material.is_glossy:
            material = replace(material, roughness=self._roughness())
        return material.with_textures(self._maps)

    def _number(self, key: str, default: float) -> float:
        (number,) = _padded(self._keys.get(key), 1, default)
        return number

    def _rgb(self, key: str) -> tuple[float, ...]:
        """One number stands for all three. Empty if the key is absent."""
        return tuple((_numbers(self._keys.get(key)) * 3)[:3])

    def _colour(self) -> tuple[float, ...]:
        # Exporters write black where the map alone is meant.
        if self._colour_map("colour", "map_kd") and not any(self._rgb("kd")):
            return 1.0, 1.0, 1.0
        return self._rgb("kd") or PLAIN.colour

    def _emission(self) -> tuple[float, ...]:
        if self._colour_map("emission", "map_ke"):
            return self._rgb("ke") or (1.0, 1.0, 1.0)
        if "map_ke" in self._keys:  # without its map the whole part would glow
            return PLAIN.emission
        return self._rgb("ke") or PLAIN.emission

    def _opacity(self) -> float:
        is_colour_map = self._statement("map_d")[1] == self._statement("map_kd")[1]
        if image := self._image("map_d"):
            has_alpha = is_colour_map or image.channel(ALPHA).min() < 255
            self._scalar_map("opacity", "map_d", "m" if has_alpha else "l")
        # Exporters disagree on which way Tr runs, so only a value in between is believed.
        transparency = self._number("tr", 0)
        return self._number("d", 1 - transparency if transparency < 1 else 1)

    def _normals(self) -> float:
        key = "norm" if "norm" in self._keys else "bump"
        options = self._statement(key)[0]
        (scale,) = _padded(options.get("bm"), 1, 1.0)
        image = self._image(key) if scale else None
        if image is None:
            return 1.0
        tiles = options.get("clamp") != "on"
        pixels = image.vectors if key == "norm" else image.bumps(self._channel(key), tiles)
        self._maps["normal"] = _texture(pixels, options, linear=True)
        return scale

    def _metallic(self) -> float:
        if self._scalar_map("metallic", "map_pm"):
            return 1.0
        if self._by_blender and self._scalar_map("metallic", "refl"):
            return 1.0
        is_in_ka = self._by_blender and self._illum in _BLENDER_METALS
        return self._number("pm", self._number("ka", 0) if is_in_ka else 0)

    def _specular(self, material: SourceMaterial) -> SourceMaterial:
        is_pbr = material.is_glossy or self._keys.keys() & {"pr", "map_pr"}
        if self._illum < 2 and not is_pbr:
            return material
        colour = self._rgb("ks")
        has_map = self._scalar_map("specular", "map_ks")
        if (has_map and not any(colour)) or (is_pbr and not colour):
            return replace(material, specular=1.0)
        if self._illum in _MIRRORS and any(colour) and not (self._by_blender or is_pbr):
            tint = tuple(min(f0, 1) / USUAL_F0 for f0 in colour)  # here Ks is a reflectance
            return replace(material, specular=1.0, specular_colour=tint, ior=PLAIN.ior)
        return with_highlight(material, colour)

    def _roughness(self) -> float:
        if self._scalar_map("roughness", "map_pr"):
            return 1.0
        exponent = max(self._number("ns", _USUAL_EXPONENT), 0)
        if "pr" not in self._keys and (texture := self._scalar_map("roughness", "map_ns")):
            if not self._by_blender:  # it scales the exponent
                table = to_bytes(roughness_of_exponent(np.linspace(0, exponent, 256)))
                self._maps["roughness"] = replace(texture, pixels=table[texture.pixels])
            return 1.0
        if self._by_blender and "ns" in self._keys:
            return self._number("pr", 1 - min(exponent / _BLENDER_SMOOTHEST, 1) ** 0.5)
        return self._number("pr", float(roughness_of_exponent(exponent)))

    def _dropped(self) -> Iterator[str]:
        yield from (feature for key, feature in _LEFT_OUT_MAPS.items() if key in self._keys)
        for key, feature in (("ps", "sheen"), ("aniso", "anisotropy")):
            if self._number(key, 0):
                yield feature
        colours = (self._keys.get(key, "").lower() for key in ("kd", "ke", "ks"))
        if any(colour.startswith(("spectral", "xyz")) for colour in colours):
            yield "a colour that is not RGB"

    def _statement(self, key: str) -> tuple[dict[str, str], str]:
        return _split_options(self._keys.get(key, ""))

    def _image(self, key: str) -> TextureImage | None:
        return self._images(self._statement(key)[1]) if key in self._keys else None

    def _channel(self, key: str, default: str = "l") -> int | None:
        return _CHANNELS.get(self._statement(key)[0].get("imfchan", default))

    def _colour_map(self, slot: str, key: str) -> Texture | None:
        if image := self._image(key):
            self._maps[slot] = _texture(image.colours, self._statement(key)[0], linear=False)
        return self._maps.get(slot)

    def _scalar_map(self, slot: str, key: str, channel: str = "l") -> Texture | None:
        if image := self._image(key):
            pixels = image.channel(self._channel(key, channel))
            self._maps[slot] = _texture(pixels, self._statement(key)[0], linear=True)
        return self._maps.get(slot)


def _texture(pixels: Array, options: dict[str, str], *, linear: bool) -> Texture:
    su, sv = _padded(options.get("s"), 2, 1.0)
    du, dv = _padded(options.get("o"), 2, 0.0)
    wrap = "clamp" if options.get("clamp") == "on" else "repeat"
    # The file's v runs up the image, and ours down.
    return Texture(pixels, wrap, wrap, linear, transform=(su, 0.0, du, 0.0, sv, 1 - sv - dv))


def _numbers(text: str | None) -> list[float]:
    uncommented = (text or "").partition("#")[0]
    words = re.findall(_NUMBER, tidied(uncommented).replace(",", " "))
    return [float(word) for word in words]


def _padded(text: str | None, count: int, default: float) -> list[float]:
    """Its first numbers, and the default for each that it lacks."""
    return (_numbers(text) + [default] * count)[:count]


def _statements(text: str) -> Iterator[tuple[str, str]]:
    for line in text.split("\n"):
        words = line.split(maxsplit=1)
        if len(words) == 2:
            keyword = words[0].lower()
            yield _SYNONYMS.get(keyword, keyword), re.sub(r"\s+#\s.*", "", words[1]).strip()


def _split_options(value: str) -> tuple[dict[str, str], str]:
    """The options, and the file's name. Some exporters write the options last."""
    options = {}
    while option := _OPTION.match(value):
        options[option[1] or option[3]] = option[2] or option[4]
        value = value[option.end() :]
    if after := re.fullmatch(rf"(.*?\S)\s+((?:{_OPTION.pattern})+)", f"{value} "):
        return options | _split_options(after[2])[0], after[1]
    return options, value
