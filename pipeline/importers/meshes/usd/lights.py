"""What a prim with UsdLux's LightAPI says of itself, wherever it stands."""

from functools import cached_property
from typing import Any

import numpy as np
from pxr import UsdLux

from cavebake.errors import MalformedError
from cavebake.maths.colour import linear_from_srgb
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.meshes.usd.assets import asset_of
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.shaping import IesProfile, Profiles, Shaping
from cavebake.pipeline.importers.meshes.usd.texels import Decoding
from cavebake.pipeline.importers.meshes.usd.textures import ImageCache

_LUMENS_A_WATT = 683.0  # Blender writes watts here, and converts them so for glTF
_NEUTRAL = 6500  # kelvins


class LightPrim:
    def __init__(
        self, prim: Any, context: StageContext, profiles: Profiles, images: ImageCache
    ) -> None:
        self.name = str(prim.GetName())
        self.kind = str(prim.GetTypeName())
        self._prim = prim
        self._context = context
        self._profiles = profiles
        self._images = images

    def value(self, name: str, default: Any = None) -> Any:
        attribute = self._attribute(name)
        value = attribute.Get(self._context.time) if attribute else None
        return default if value is None else value

    @cached_property
    def luminance(self) -> Array:
        """RGB in cd/m2, before it is normalised."""
        self._note_what_is_unphysical()
        luminance = np.array(self.value("color", (1, 1, 1))) * self.value("intensity", 1)
        luminance *= np.exp2(self.value("exposure", 0)) * self.value("diffuse", 1)
        kelvins = self.value("colorTemperature", _NEUTRAL)
        if self.value("enableColorTemperature") and kelvins != _NEUTRAL:
            luminance *= UsdLux.BlackbodyTemperatureAsRgb(kelvins)
        return np.asarray(luminance * (_LUMENS_A_WATT if self._context.is_blenders else 1))

    @cached_property
    def half_sides(self) -> Array:
        """Of its shape, along its own axes."""
        if self.kind == "RectLight":
            return abs(np.array([self.value("width", 1) / 2, self.value("height", 1) / 2, 1]))
        radius = abs(self.value("radius", 0.5))
        length = abs(self.value("length", 1)) / 2 if self.kind == "CylinderLight" else radius
        return np.array([length, radius, radius])

    @cached_property
    def shaping(self) -> Shaping:
        """Once ShapingAPI is applied, its cone is 90 degrees unless it says otherwise."""
        outer = float(np.clip(self.value("shaping:cone:angle", 180), 0, 180))
        softness = float(np.clip(self.value("shaping:cone:softness", 0), 0, 1))
        profile = None
        file = asset_of(self._attribute("shaping:ies:file"), self._context.time)
        if file and (distribution := self._profiles.read(file)):
            angle_scale = self.value("shaping:ies:angleScale", 0)
            profile = IesProfile(distribution, angle_scale, self.value("shaping:ies:normalize"))
        tint = np.clip(self.value("shaping:focusTint", (0, 0, 0)), 0, 1)
        focus = self.value("shaping:focus", 0)
        return Shaping((outer * (1 - softness), outer), focus, tint, profile)

    @cached_property
    def picture(self) -> Array | None:
        """(H, W, 3), linear: a rectangle's texture."""
        file = asset_of(self._attribute("texture:file"), self._context.time)
        decoding = Decoding("emission", "rgb", None, (1,) * 4, (0,) * 4)
        found = self._images.texels(file, decoding) if file else None
        if found is None:
            return None
        factor, pixels = found
        levels = linear_from_srgb(np.arange(256) / 255).astype(np.float32)
        return np.asarray(levels[pixels] * factor.astype(np.float32))

    def checked(self, intensity: Array) -> Array:
        if not ((intensity >= 0) & (intensity < 1e20)).all():
            raise MalformedError(f"the lamp '{self.name}' has an impossible size or intensity")
        return intensity

    def _attribute(self, name: str) -> Any:
        """Until 2021 they had no prefix."""
        current = self._prim.GetAttribute(f"inputs:{name}")
        older = self._prim.GetAttribute(name)
        is_older = older and not (current and current.HasAuthoredValue())
        return older if is_older else current

    def _note_what_is_unphysical(self) -> None:
        light = UsdLux.LightAPI(self._prim)
        links = light.GetLightLinkCollectionAPI(), light.GetShadowLinkCollectionAPI()
        controls = {
            "light filters": light.GetFiltersRel().GetTargets(),
            "light and shadow links": any(map(_excludes_any, links)),
            "lamps' own factors for gloss": self.value("specular", 1) != self.value("diffuse", 1),
            "lamps' settings for shadows": (
                not self.value("shadow:enable", True)
                or any(self.value("shadow:color", ()))
                or self.value("shadow:distance", -1) >= 0
            ),
        }
        remedy = "Every lamp lights all that it reaches, and casts shadows."
        for what, is_used in controls.items():
            if is_used:
                self._context.note(what, remedy)


def _excludes_any(collection: Any) -> bool:
    return (
        not collection.GetIncludeRootAttr().Get()
        or collection.GetExcludesRel().HasAuthoredTargets()
    )
