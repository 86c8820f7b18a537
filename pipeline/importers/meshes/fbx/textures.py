"""An FBX texture: its image, the channel that a slot takes from it, and its transform."""

from functools import cache
from pathlib import Path

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.textures import ALPHA, TextureImage, load_image
from cavebake.pipeline.importers.common.transforms import scaling, translation
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import Record
from cavebake.pipeline.importers.meshes.fbx.transforms import Properties, about, rotation, vector
from cavebake.shading.material import Texture

_COLOUR_SLOTS = ("colour", "emission")
_LONGEST_CHAIN = 8  # of textures that feed one another, which also ends a loop of them
_FLIP_V = translation([0, 1, 0]) @ scaling([1, -1, 1])  # FBX's v runs upwards, and ours downwards
_SWAP_UV = np.eye(4)[[1, 0, 2, 3]]


class FbxTextures:
    def __init__(self, objects: Objects, notes: list[str]) -> None:
        self._objects = objects
        self._notes = notes
        self._image = cache(self._load)

    def file_texture(self, record: Record) -> Record:
        """The record itself, a layered texture's first layer, or what a bump node reads."""
        for _ in range(_LONGEST_CHAIN):
            inputs = self._objects.inputs_of(record).values()
            sources = (source for sources in inputs for source in sources)
            record = next((source for source in sources if source.name.endswith("Texture")), record)
        return record

    def read(self, record: Record, slot: str, uv_set: int) -> Texture | None:
        image = self._image(self._objects.image_of(record))
        if image is None:
            return None
        properties = self._objects.properties_of(record)
        transform = _FLIP_V @ self._image_from_uv(properties) @ _FLIP_V
        return Texture(
            self._pixels(image, slot),
            wrap_u="clamp" if properties.get("WrapModeU") else "repeat",
            wrap_v="clamp" if properties.get("WrapModeV") else "repeat",
            linear=slot not in _COLOUR_SLOTS,
            uv_set=uv_set,
            transform=tuple(transform[:2, [0, 1, 3]].ravel().tolist()),
        )

    def _load(self, source: Path | bytes | None) -> TextureImage | None:
        label = f"'{source.name}' of" if isinstance(source, Path) else "in"
        return load_image(source, f"{label} {self._objects.path.name}", self._notes)

    def _pixels(self, image: TextureImage, slot: str) -> Array:
        if slot in _COLOUR_SLOTS:
            return image.colours
        if slot == "normal":
            return image.bumps(None, True)
        if slot == "opacity" and (self._objects.is_blenders or image.channel(ALPHA).min() < 255):
            return image.channel(ALPHA)
        return image.channel(None)

    def _image_from_uv(self, properties: Properties) -> Array:
        angles = vector(properties, "Rotation")
        factors = vector(properties, "Scaling", 1)
        if self._objects.is_blenders:
            # It writes its mapping node's inverse scale, and its angles negated and in radians.
            angles = -np.degrees(angles)
            factors = 1 / factors
        return (
            translation(vector(properties, "Translation"))
            @ about(vector(properties, "TextureRotationPivot"), rotation(angles))
            @ about(vector(properties, "TextureScalingPivot"), scaling(factors))
            @ (_SWAP_UV if properties.get("UVSwap") else np.eye(4))
        )
