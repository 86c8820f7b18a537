"""The pictures that the project file's finishes name, as textures."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from cavebake.errors import UserError
from cavebake.pipeline.importers.common.textures import GREEN, TextureImage, load_image
from cavebake.pipeline.mesh.finishes import Finishes
from cavebake.pipeline.project.material_schema import PictureKeys
from cavebake.shading.material import PROJECTED, Texture


class PictureLoader:
    """It reads each file once, and makes one texture for each way of laying it."""

    def __init__(self) -> None:
        self._image = cache(_image)
        self._texture = cache(self._new_texture)

    def loaded(self, finishes: Finishes) -> Finishes:
        return [(pattern, self._with_textures(values)) for pattern, values in finishes]

    def _with_textures(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        if "pictures" not in values:
            return values
        textures = {slot: self._texture(slot, keys) for slot, keys in values["pictures"].items()}
        return {**values, "pictures": textures}

    def _new_texture(self, slot: str, keys: PictureKeys) -> Texture:
        image = self._image(keys.path)
        if slot == "colour":
            pixels = image.colours
        elif slot == "normal":
            pixels = image.bumps(None, True)
        else:
            pixels = image.channel(GREEN)  # where glTF's packed images have the roughness
        width, height = keys.size or (1, 1)
        cosine, sine = math.cos(math.radians(keys.turn)), math.sin(math.radians(keys.turn))
        return Texture(
            pixels,
            linear=slot != "colour",
            uv_set=PROJECTED if keys.size else 0,
            transform=(cosine / width, -sine / width, 0.0, sine / height, cosine / height, 0.0),
            is_the_models=False,
        )


def _image(path: Path) -> TextureImage:
    image = load_image(path, path.name, [])
    if image is None:
        raise UserError(f"The picture {path} cannot be read. Save it as PNG or JPEG.")
    return image
