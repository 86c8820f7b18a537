"""UsdPreviewSurface, and which one is bound to a surface."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from pxr import UsdShade

from cavebake.pipeline.importers.common.model import PLAIN, SourceMaterial
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.shaders import feeding, kind_of, value_of
from cavebake.pipeline.importers.meshes.usd.slots import INPUTS, with_value
from cavebake.pipeline.importers.meshes.usd.textures import ImageCache, TextureMap, read_map

_UV_SETS = 2  # that a piece can have


@dataclass(eq=False)
class Shading:
    """A material, and what it still needs from the surface that it lies on."""

    material: SourceMaterial
    maps: dict[str, TextureMap] = field(default_factory=dict)  # by slot
    uv_sets: list[str] = field(default_factory=list)  # the primvars of its maps' sets 0 and 1
    readers: dict[str, str] = field(default_factory=dict)  # the primvar that gives a slot's value

    @property
    def primvars(self) -> list[str]:
        return [*self.uv_sets, *self.readers.values()]

    def drop(self, what: str) -> None:
        self.material = replace(self.material, dropped=(*self.material.dropped, what))


_UNBOUND = Shading(PLAIN, readers={"colour": "displayColor", "opacity": "displayOpacity"})


class Materials:
    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._images = ImageCache(context)
        self._shading = cache(self._read)

    def bound_to(self, *prims: Any) -> Shading:
        """To the first that has one. A material for the preview counts where that for the final
        picture has no shader that we read."""
        for prim in prims:
            binding = UsdShade.MaterialBindingAPI(prim)
            found = []
            for purpose in ("full", "preview"):
                if material := binding.ComputeBoundMaterial(purpose)[0].GetPrim():
                    found.append(material.GetPrimInPrototype() or material)
                    if shading := self._shading(found[-1]):
                        return shading
            if found:
                return _unread(_name(found[0]))
        return _UNBOUND

    def _read(self, prim: Any) -> Shading | None:
        shader = UsdShade.Material(prim).ComputeSurfaceSource()[0]
        if kind_of(shader) != "UsdPreviewSurface":
            return None
        is_specular = self._value(shader, "useSpecularWorkflow", 0)
        material = SourceMaterial(
            _name(prim),
            specular=1.0,
            ior=1.5 if is_specular else self._value(shader, "ior", 1.5),
            cutoff=self._value(shader, "opacityThreshold", 0.0),
        )
        shading = Shading(material)
        for slot in INPUTS:
            if slot != ("metallic" if is_specular else "specular_colour"):
                self._read_input(shading, shader, slot)
        if "normal" in shading.maps and (shading.material.clearcoat or "clearcoat" in shading.maps):
            shading.maps["clearcoat_normal"] = shading.maps["normal"]
        if feeding(shader, "displacement")[0] or self._value(shader, "displacement", 0):
            shading.drop("displacement")
        shading.material = self._with_opacity_mode(shading, shader)
        return shading

    def _read_input(self, shading: Shading, shader: Any, slot: str) -> None:
        key, usual = INPUTS[slot]
        value = self._value(shader, key, usual)
        source, output = feeding(shader, key)
        if kind_of(source) == "UsdUVTexture":
            texture = read_map(self._images, source, output, slot, value)
            uv_sets = [*dict.fromkeys([*shading.uv_sets, texture.primvar])]
            if len(uv_sets) <= _UV_SETS:
                shading.uv_sets = uv_sets
                shading.maps[slot] = replace(texture, uv_set=uv_sets.index(texture.primvar))
            else:
                shading.drop("a third set of UVs")
        elif kind_of(source).startswith("UsdPrimvarReader") and slot != "normal":
            shading.readers[slot] = str(self._value(source, "varname", ""))
            value = self._value(source, "fallback", value)
        elif source:
            shading.drop(f"the node {kind_of(source) or source.GetPrim().GetName()}")
        shading.material = with_value(shading.material, slot, value)

    def _with_opacity_mode(self, shading: Shading, shader: Any) -> SourceMaterial:
        material = shading.material
        is_varied = "opacity" in shading.maps or "opacity" in shading.readers
        # Blender writes the alpha of its decals and leaves here, and names no mode.
        usual = "presence" if self._context.is_blenders and is_varied else "transparent"
        if material.cutoff or self._value(shader, "opacityMode", usual) == "presence":
            return material
        if not (material.opacity or shading.maps or shading.readers):
            clear = 1.0, 1.0, 1.0  # glass, in terms that an export to glTF keeps
            return replace(material, colour=clear, metallic=0.0, opacity=1.0, transmission=1.0)
        return replace(material, keeps_gloss=is_varied or material.opacity < 1)

    def _value(self, shader: Any, key: str, usual: Any) -> Any:
        return value_of(shader, key, usual, self._context.time)


@cache
def _unread(name: str) -> Shading:
    return Shading(replace(PLAIN, name=name, dropped=("shaders other than UsdPreviewSurface",)))


def _name(prim: Any) -> str:
    return str(prim.GetDisplayName() or prim.GetName())
