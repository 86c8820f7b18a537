"""UsdPreviewSurface, and which one is bound to a surface."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from pxr import UsdShade

from cavebake.pipeline.importers.common.model import PLAIN, SourceMaterial, material_missing
from cavebake.pipeline.importers.meshes.usd.context import StageContext, display_name
from cavebake.pipeline.importers.meshes.usd.shaders import (
    SURFACE_INPUTS,
    connected_source,
    input_value,
    shader_id,
    with_value,
)
from cavebake.pipeline.importers.meshes.usd.textures import ImageCache, TextureMap, read_map

_UV_SETS = 2  # that a piece can have


@dataclass(eq=False)
class ShaderNetwork:
    """A material, and what it still needs from the surface that it lies on."""

    material: SourceMaterial
    maps: dict[str, TextureMap] = field(default_factory=dict)  # by slot
    uv_sets: list[str] = field(default_factory=list)  # the primvars of its maps' sets 0 and 1
    readers: dict[str, str] = field(default_factory=dict)  # the primvar that gives a slot's value

    @property
    def primvars(self) -> list[str]:
        return [*self.uv_sets, *self.readers.values()]

    def drop(self, what: str) -> None:
        self.material = self.material.dropping(what)


_UNBOUND = ShaderNetwork(PLAIN, readers={"colour": "displayColor", "opacity": "displayOpacity"})


class Materials:
    def __init__(self, context: StageContext) -> None:
        self._context = context
        self._images = ImageCache(context)
        self._network = cache(self._read)

    def bound_to(self, *prims: Any) -> ShaderNetwork:
        """To the first that has one."""
        return next(filter(None, map(self._bound, prims)), _UNBOUND)

    def _bound(self, prim: Any) -> ShaderNetwork | None:
        """The material for the preview counts where that for the final picture is not read."""
        binding = UsdShade.MaterialBindingAPI(prim)
        unread = []
        for purpose in ("full", "preview"):
            material, relationship = binding.ComputeBoundMaterial(purpose)
            if material:
                source = material.GetPrim().GetPrimInPrototype() or material.GetPrim()
                if network := self._network(source):
                    return network
                unread.append(display_name(source))
            elif relationship and relationship.GetTargets():
                name = relationship.GetTargets()[-1].name
                self._context.model.notes.append(material_missing(self._context.path, name))
        return _unread(unread[0]) if unread else None

    def _read(self, prim: Any) -> ShaderNetwork | None:
        shader = UsdShade.Material(prim).ComputeSurfaceSource()[0]
        if shader_id(shader) != "UsdPreviewSurface":
            return None
        is_specular = self._value(shader, "useSpecularWorkflow", 0)
        material = SourceMaterial(
            display_name(prim),
            specular=1.0,
            ior=1.5 if is_specular else self._value(shader, "ior", 1.5),
            cutoff=self._value(shader, "opacityThreshold", 0.0),
        )
        network = ShaderNetwork(material)
        of_other_workflow = "metallic" if is_specular else "specular_colour"
        for slot in SURFACE_INPUTS:
            if slot != of_other_workflow:
                self._read_input(network, shader, slot)
        if "normal" in network.maps and (network.material.clearcoat or "clearcoat" in network.maps):
            network.maps["clearcoat_normal"] = network.maps["normal"]
        displacer, _ = connected_source(shader, "displacement")
        if displacer or self._value(shader, "displacement", 0):
            network.drop("displacement")
        network.material = self._with_opacity_mode(network, shader)
        return network

    def _read_input(self, network: ShaderNetwork, shader: Any, slot: str) -> None:
        key, default = SURFACE_INPUTS[slot]
        value = self._value(shader, key, default)
        source, output = connected_source(shader, key)
        if shader_id(source) == "UsdUVTexture":
            texture = read_map(self._images, source, output, slot, value)
            uv_sets = [*dict.fromkeys([*network.uv_sets, texture.primvar])]
            if len(uv_sets) <= _UV_SETS:
                network.uv_sets = uv_sets
                network.maps[slot] = replace(texture, uv_set=uv_sets.index(texture.primvar))
            else:
                network.drop("a third set of UVs")
        elif shader_id(source).startswith("UsdPrimvarReader") and slot != "normal":
            network.readers[slot] = str(self._value(source, "varname", ""))
            value = self._value(source, "fallback", value)
        elif source:
            network.drop(f"the node {shader_id(source) or source.GetPrim().GetName()}")
        network.material = with_value(network.material, slot, value)

    def _with_opacity_mode(self, network: ShaderNetwork, shader: Any) -> SourceMaterial:
        material = network.material
        is_varied = "opacity" in network.maps or "opacity" in network.readers
        # Blender writes the alpha of its decals and leaves here, and names no mode.
        default = "presence" if self._context.is_blenders and is_varied else "transparent"
        if material.cutoff or self._value(shader, "opacityMode", default) == "presence":
            return material
        if not (material.opacity or network.maps or network.readers):
            clear = 1.0, 1.0, 1.0  # glass, in terms that an export to glTF keeps
            return replace(material, colour=clear, metallic=0.0, opacity=1.0, transmission=1.0)
        return replace(material, keeps_gloss=is_varied or material.opacity < 1)

    def _value(self, shader: Any, key: str, default: Any) -> Any:
        return input_value(shader, key, default, self._context.time)


@cache
def _unread(name: str) -> ShaderNetwork:
    return ShaderNetwork(SourceMaterial(name).dropping("shaders other than UsdPreviewSurface"))
