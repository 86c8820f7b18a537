"""COLLADA's common profile, and the bump maps and sidedness that exporters add to it."""

from collections.abc import Callable
from dataclasses import replace
from xml.etree.ElementTree import Element

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.model import PLAIN, SourceMaterial
from cavebake.pipeline.importers.common.phong import roughness_of_exponent, with_highlight
from cavebake.pipeline.importers.common.textures import ALPHA, TextureImage
from cavebake.pipeline.importers.meshes.collada.document import numbers
from cavebake.shading.material import Texture

_WRAPS = {"WRAP": "repeat", "MIRROR": "mirror"}
_WHITE = (1.0, 1.0, 1.0)
_USUAL_SHININESS = 20.0


class Effect:
    """`images` finds an image by its id or its file's name."""

    def __init__(self, element: Element, images: Callable[[str], TextureImage | None]) -> None:
        self._element = element
        self._images = images

    def material(self, name: str) -> SourceMaterial:
        opacity, opacity_map = self._opacity()
        maps = {
            "colour": self._texture("diffuse", lambda image: image.colours, linear=False),
            "emission": self._texture("emission", lambda image: image.colours, linear=False),
            "specular": self._texture("specular", lambda image: image.channel(None)),
            "normal": self._texture("bump", lambda image: image.bumps(None, True)),
            "opacity": opacity_map,
        }
        ior = self._float("index_of_refraction", 0)  # exporters write 0 or 1 where they have none
        sides = (self._element.findtext(".//double_sided") or "").strip()
        material = SourceMaterial(
            name,
            self._colour("diffuse")[:3] or (_WHITE if maps["colour"] else PLAIN.colour),
            self._colour("emission")[:3] or (_WHITE if maps["emission"] else PLAIN.emission),
            single_sided=sides not in ("1", "true"),
            specular=float(maps["specular"] is not None),
            ior=ior if ior > 1 else PLAIN.ior,
            opacity=opacity,
        )
        material = with_highlight(material, self._colour("specular")[:3])
        if material.is_glossy:
            material = replace(material, roughness=self._roughness())
        return material.with_textures(maps)

    def _colour(self, key: str) -> tuple[float, ...]:
        return tuple(numbers(self._element.findtext(f".//{key}/color")).tolist())

    def _float(self, key: str, default: float) -> float:
        values = numbers(self._element.findtext(f".//{key}/float"))
        return float(values[0]) if len(values) else default

    def _roughness(self) -> float:
        shininess = self._float("shininess", _USUAL_SHININESS)
        if 0 < shininess < 1 and self._element.find(".//blinn") is not None:
            return float(shininess**0.5)  # the lobe's width, in Blinn's own model
        return float(roughness_of_exponent(shininess))

    def _opacity(self) -> tuple[float, Texture | None]:
        layer = self._element.find(".//transparent")
        weight = self._float("transparency", 1)
        mode = "A_ONE" if layer is None else layer.get("opaque", "A_ONE")
        is_rgb = mode.startswith("RGB")
        is_inverted = mode.endswith("ZERO")

        def pixels(image: TextureImage) -> Array:
            values = image.channel(None if is_rgb else ALPHA)
            return (255.5 - min(weight, 1) * values).astype("u1") if is_inverted else values

        # Exporters that invert the rule write an opacity of 0 for opaque.
        if texture := self._texture("transparent", pixels):
            return 1.0 if is_inverted else weight or 1.0, texture
        colour = self._colour("transparent") or _WHITE
        alpha = colour[3] if len(colour) > 3 else 1.0
        share = weight * (sum(colour[:3]) / 3 if is_rgb else alpha)
        return (1 - share if is_inverted else share) or 1.0, None

    def _texture(
        self, key: str, pixels: Callable[[TextureImage], Array], *, linear: bool = True
    ) -> Texture | None:
        reference = self._element.find(f".//{key}/texture")
        if reference is None:
            return None
        # The name leads through a sampler and a surface to an image, or skips either.
        name = reference.get("texture", "")
        wrap_u = "repeat"
        wrap_v = "repeat"
        parameters = {each.get("sid"): each for each in self._element.iter("newparam")}
        nearest = False
        if name in parameters:
            sampler = parameters[name]
            nearest = sampler.findtext("*/magfilter", "").strip() == "NEAREST"
            wrap_u, wrap_v = (
                _WRAPS.get(sampler.findtext(f"*/wrap_{axis}", "WRAP").strip(), "clamp")
                for axis in "st"
            )
            direct = sampler.find("*/instance_image")
            if direct is None:
                name = sampler.findtext("*/source", "").strip()
            else:
                name = direct.attrib["url"]
        if name in parameters:
            name = parameters[name].findtext("*/init_from", "").strip()
        image = self._images(name)
        if image is None:
            return None
        return Texture(pixels(image), wrap_u, wrap_v, linear, nearest=nearest)
