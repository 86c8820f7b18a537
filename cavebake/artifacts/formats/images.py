"""A scene's images.h5."""

from collections.abc import Sequence
from dataclasses import dataclass

from cavebake.artifacts.packing import ALWAYS
from cavebake.artifacts.store import Artifact, linked_name
from cavebake.maths.geometry import Array
from cavebake.shading.material import Texture


@dataclass(frozen=True)
class Images(Artifact):
    """The pixels of its textures, each once. The mesh and the transfer link to them."""

    KIND = "images"
    VERSION = 1
    WORTH_PACKING = ALWAYS

    pixels: dict[str, Array]  # by a digest of each

    @classmethod
    def of(cls, textures: Sequence[Texture]) -> "Images":
        named = [(linked_name(texture.pixels), texture.pixels) for texture in textures]
        return cls({name: pixels for name, pixels in named if name})
