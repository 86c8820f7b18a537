"""UsdPreviewSurface, with its textures."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pxr import Ar, UsdShade

from cavebake.pipeline.importers.common.model import PLAIN, USUAL_F0, SourceMaterial
from cavebake.pipeline.importers.common.textures import TextureImage, load_image
from cavebake.pipeline.project.paths import side_file
from cavebake.shading.material import Texture

# Each slot's input, and what that is if it is not given.
_INPUTS: dict[str, tuple[str, Any]] = {
    "colour": ("diffuseColor", (0.18, 0.18, 0.18)),
    "emission": ("emissiveColor", (0, 0, 0)),
    "normal": ("normal", 1),
    "opacity": ("opacity", 1),
    "roughness": ("roughness", 0.5),
    "metallic": ("metallic", 0),
    "clearcoat": ("clearcoat", 0),
    "clearcoat_roughness": ("clearcoatRoughness", 0.01),
}
_WRAPS = {"clamp": "clamp", "black": "clamp", "mirror": "mirror"}
_CHANNELS = {"r": 0, "g": 1, "b": 2, "a": 3}
_FLIP = np.array([[1, 0, 0], [0, -1, 1], [0, 0, 1]])  # USD's v runs upwards


class Bound(NamedTuple):
    material: SourceMaterial
    uv_sets: tuple[str, ...] = ()  # the primvars of its textures' sets 0 and 1
    colours: str | None = "displayColor"  # the primvar that multiplies its colour


class UsdMaterials:
    def __init__(self, path: Path, time: Any, notes: list[str]) -> None:
        self._path, self._time, self._notes = path, time, notes
        self._material, self._image = cache(self._read), cache(self._load)

    def bound_to(self, prim: Any) -> Bound:
        for purpose in ("full", "preview"):
            material = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial(purpose)[0].GetPrim()
            if material:
                return self._material(material.GetPrimInPrototype() or material)
        return Bound(PLAIN)

    def _read(self, prim: Any) -> Bound:
        name = prim.GetDisplayName() or prim.GetName()
        shader = UsdShade.Material(prim).ComputeSurfaceSource()[0]
        if not shader or shader.GetShaderId() != "UsdPreviewSurface":
            return Bound(
                replace(PLAIN, name=name, dropped=("shaders other than UsdPreviewSurface",)),
                colours=None,
            )
        values: dict[str, Any] = {}
        textures, uv_sets, colours = dict[str, Texture | None](), list[str](), None
        for slot, (key, usual) in _INPUTS.items():
            values[slot], (source, output) = self._value(shader, key, usual), _feeding(shader, key)
            if source and source.GetShaderId() == "UsdUVTexture":
                textures[slot] = self._texture(slot, source, output, uv_sets)
                scale = np.array(self._value(source, "scale", (1, 1, 1, 1)))
                if textures[slot]:
                    values[slot] = (
                        scale[:3]
                        if slot in ("colour", "emission")
                        else scale[_CHANNELS.get(output, 0)]
                    )
            elif (
                source and slot == "colour" and source.GetShaderId().startswith("UsdPrimvarReader")
            ):
                values[slot], colours = (1, 1, 1), self._value(source, "varname", None)
        normal = values.pop("normal")
        plain = {
            k: tuple(map(float, v)) if k in ("colour", "emission") else float(v)
            for k, v in values.items()
        }
        material = SourceMaterial(
            name,
            specular=1.0,
            ior=self._value(shader, "ior", 1.5),
            cutoff=self._value(shader, "opacityThreshold", 0.0),
            normal_scale=float(normal) / 2 if textures.get("normal") else 1.0,
            **plain,  # type: ignore[arg-type]
        )
        if self._value(shader, "useSpecularWorkflow", 0):
            tint = np.divide(self._value(shader, "specularColor", (0, 0, 0)), USUAL_F0)
            material = replace(
                material, metallic=0.0, ior=1.5, specular_colour=tuple(tint.tolist())
            )
        if not (material.opacity or material.cutoff):  # clear glass, which still reflects
            material = replace(material, opacity=1.0, transmission=1.0, colour=(1.0, 1.0, 1.0))
        return Bound(material.with_textures(textures), tuple(uv_sets), colours)

    def _value(self, shader: Any, key: str, usual: Any) -> Any:
        """Also one that the material's own inputs pass on."""
        given = shader.GetInput(key)
        for attribute in given.GetValueProducingAttributes() if given else ():
            if (value := attribute.Get(self._time)) is not None:
                return value
        return usual

    def _texture(self, slot: str, source: Any, output: str, uv_sets: list[str]) -> Texture | None:
        file = self._value(source, "file", None)
        if not (image := self._image(file.path if file else "", file.resolvedPath if file else "")):
            return None
        reader, rows = _feeding(source, "st")[0], np.eye(3)
        if reader and reader.GetShaderId() == "UsdTransform2d":
            turn = math.radians(self._value(reader, "rotation", 0))
            rows[:2, :2] = [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
            rows[:2, :2] *= np.array(self._value(reader, "scale", (1, 1)))
            rows[:2, 2] = self._value(reader, "translation", (0, 0))
            reader = _feeding(reader, "in")[0]
        primvar = str(self._value(reader, "varname", "st")) if reader else "st"
        uv_sets += [primvar] * (primvar not in uv_sets and len(uv_sets) < 2)
        if primvar not in uv_sets:
            return None
        if slot in ("colour", "emission"):
            pixels = image.colours
        else:
            pixels = image.vectors if slot == "normal" else image.channel(_CHANNELS.get(output))
        wrap_u, wrap_v = (
            _WRAPS.get(self._value(source, key, ""), "repeat") for key in ("wrapS", "wrapT")
        )
        placing = tuple((_FLIP @ rows @ _FLIP)[:2].ravel().tolist())
        return Texture(
            pixels,
            wrap_u,
            wrap_v,
            slot not in ("colour", "emission"),
            uv_sets.index(primvar),
            placing,
        )

    def _load(self, written: str, resolved: str) -> TextureImage | None:
        source: Path | bytes = Path(resolved) if resolved else side_file(self._path, written)
        if Ar.IsPackageRelativePath(resolved):
            source = bytes(Ar.GetResolver().OpenAsset(Ar.ResolvedPath(resolved)).GetBuffer())
        return load_image(source, f"'{written}' of {self._path.name}", self._notes)


def _feeding(shader: Any, key: str) -> tuple[Any, str]:
    """The shader that an input is connected to, and the name of its output."""
    given = shader.GetInput(key)
    for attribute in given.GetValueProducingAttributes(True) if given else ():
        return UsdShade.Shader(attribute.GetPrim()), attribute.GetBaseName()
    return None, ""
