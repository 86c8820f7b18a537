"""The project file's table for a material or a part of a scene, and the presets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import model_validator

from cavebake.pipeline.project.values import (
    File,
    KeyTable,
    Number,
    Reflectance,
    number,
    numbers,
    one_of,
)

_DIELECTRIC = {
    "roughness": 1.0,
    "metallic": 0.0,
    "specular": 1.0,
    "specular_colour": (1.0, 1.0, 1.0),
    "ior": 1.5,
    "clearcoat": 0.0,
    "clearcoat_roughness": 0.0,
    "transmission": 0.0,
}
_METAL = _DIELECTRIC | {"metallic": 1.0}
_COATED = _DIELECTRIC | {"clearcoat": 1.0}
_SMOOTH = _DIELECTRIC | {"roughness": 0.0}

# Typical values, not measurements. A metal's colour is its reflectance at normal incidence.
PRESETS: dict[str, dict[str, Any]] = {
    "matte": _DIELECTRIC | {"specular": 0.0},
    "fabric": _DIELECTRIC | {"roughness": 0.9, "specular": 0.3},
    "rubber": _DIELECTRIC | {"roughness": 0.75},
    "leather": _DIELECTRIC | {"roughness": 0.5},
    "plastic": _DIELECTRIC | {"roughness": 0.35},
    "varnish": _COATED | {"roughness": 0.5, "clearcoat_roughness": 0.1},
    "car paint": _COATED | {"roughness": 0.4, "clearcoat_roughness": 0.03},
    "piano black": _DIELECTRIC | {"roughness": 0.03, "colour": (0.004, 0.004, 0.004)},
    "chrome": _METAL | {"roughness": 0.05, "colour": (0.55, 0.56, 0.55)},
    "aluminium": _METAL | {"roughness": 0.35, "colour": (0.91, 0.92, 0.92)},
    "mirror": _METAL | {"roughness": 0.0, "colour": (0.9, 0.9, 0.9)},
    "clear": _SMOOTH | {"transmission": 1.0, "opacity": 1.0, "colour": (1.0, 1.0, 1.0)},
}

Share = Annotated[float, number("a number from 0 to 1", lambda x: 0 <= x <= 1)]
_Size = Annotated[
    tuple[float, float],
    numbers(
        "the metres of one repeat, from 0.0001 to 10000: a number or [width, height]",
        2,
        lambda x: 1e-4 <= x <= 1e4,
        one_for_all=True,
    ),
]

# By its key: a picture's slot, and the value that lets it show as it is.
_PICTURES: dict[str, tuple[str, dict[str, Any]]] = {
    "texture": ("colour", {"colour": (1.0, 1.0, 1.0)}),
    "normal_map": ("normal", {"normal_scale": 1.0}),
    "roughness_map": ("roughness", {"roughness": 1.0}),
}
_LAYING = "texture_size", "texture_turn"


@dataclass(frozen=True)
class PictureKeys:
    path: Path
    size: tuple[float, float] | None  # None lays it by the mesh's UVs
    turn: float


class MaterialKeys(KeyTable):
    preset: Annotated[str, one_of(PRESETS)] | None = None
    base_colour: Reflectance | None = None
    roughness: Share | None = None
    metallic: Share | None = None
    specular: Share | None = None
    clearcoat: Share | None = None
    clearcoat_roughness: Share | None = None
    ior: Annotated[float, number("a number from 1 to 4", lambda x: 1 <= x <= 4)] | None = None
    opacity: Share | None = None
    transmission: Share | None = None
    texture: File | None = None
    normal_map: File | None = None
    roughness_map: File | None = None
    texture_size: _Size | None = None
    texture_turn: Number = 0.0

    @model_validator(mode="after")
    def _laying_needs_a_picture(self) -> Self:
        if self.given(*_LAYING) and not self.has_pictures:
            raise ValueError(
                f"{self.given(*_LAYING)[0]} says how this table's pictures are laid, and it has "
                "none. Add texture, normal_map or roughness_map."
            )
        return self

    @property
    def has_pictures(self) -> bool:
        return bool(self.given(*_PICTURES))

    @property
    def changes(self) -> list[dict[str, Any]]:
        """The preset's values and then the table's own, by a material's names for them."""
        own = {
            key.removeprefix("base_"): value
            for key, value in vars(self).items()
            if value is not None and key not in ("preset", *_PICTURES, *_LAYING)
        }
        for key in self.given(*_PICTURES):
            slot, plain = _PICTURES[key]
            picture = PictureKeys(getattr(self, key), self.texture_size, self.texture_turn)
            own = plain | own | {"pictures": own.get("pictures", {}) | {slot: picture}}
        return [PRESETS[self.preset], own] if self.preset else [own]
