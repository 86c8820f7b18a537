"""What every reader returns: a file's triangles, placed but not yet cleaned."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.maths.geometry import Array, lengths, unit
from cavebake.shading.lamps import Lamp
from cavebake.shading.material import SLOTS, Finish, Texture

USUAL_F0 = 0.04  # the reflectance at normal incidence of the default index of refraction, 1.5

_ARRAYS = ("positions", "faces", "normals", "uvs", "colours", "second_uvs", "alphas", "tangents")


@dataclass(frozen=True)
class SourceMaterial(Finish):
    """A material as the file gives it, in glTF's terms whatever the format."""

    name: str = ""
    colour: tuple[float, ...] = (0.6, 0.6, 0.6)  # linear RGB
    emission: tuple[float, ...] = (0.0, 0.0, 0.0)  # cd/m2
    textures: Mapping[str, Texture] = field(default_factory=dict, hash=False)  # by slot
    dropped: tuple[str, ...] = ()  # what the file gives it and we cannot show, such as sheen
    single_sided: bool = False  # the file says that only its front, by the winding, is to be seen
    aliases: tuple[str, ...] = ()  # as in `Material`

    @property
    def texture(self) -> Texture | None:
        return self.textures.get("colour")

    def with_textures(self, textures: Mapping[str, Texture | None]) -> "SourceMaterial":
        """Those that are there. An even one of a single channel only scales its factor: packed
        images are full of them, and an opacity map of all 255 would make rays test every hit."""
        varied = dict[str, Texture]()
        factors = dict[str, Any]()
        for slot in SLOTS:
            if (texture := textures.get(slot)) is None:
                continue
            pixels = texture.pixels
            if pixels.shape[2] == 1 and pixels.min() == pixels.max():
                factors[slot] = getattr(self, slot) * int(pixels.flat[0]) / 255
            else:
                varied[slot] = texture
        return replace(self, textures=varied, **factors)


PLAIN = SourceMaterial()
VERTEX_COLOURED = SourceMaterial(colour=(1.0, 1.0, 1.0))


@dataclass(frozen=True)
class Piece:
    """Triangles of one part in one material."""

    names: tuple[str, ...]  # the part's own name, then others that it answers to
    material: SourceMaterial
    positions: Array  # (V, 3), the file's units
    faces: Array  # (F, 3)
    normals: Array | None = None  # (V, 3)
    uvs: Array | None = None  # (V, 2); v = 0 is the top of the image
    colours: Array | None = None  # (V, 3), linear
    second_uvs: Array | None = None  # for the textures whose `uv_set` is 1
    faceted: bool = False  # where it has no normals it is flat, rather than smoothed
    placing: Array | None = None  # (4, 4), of an instance: its arrays are those of all its kind
    file: int = 0  # its number in an assembly
    alphas: Array | None = None  # (V, 1), of the vertex colours; it multiplies the opacity
    tangents: Array | None = None  # (V, 4): xyz, and w for bitangent = w * cross(normal, xyz)

    @property
    def arrays(self) -> dict[str, Array]:
        """Those that it has."""
        return {name: own for name in _ARRAYS if (own := getattr(self, name)) is not None}

    @property
    def shape_id(self) -> Hashable:
        """The same for the instances of one shape, while they exist."""
        return (*((name, id(array)) for name, array in self.arrays.items()),)

    def placed(self, transform: Array, names: tuple[str, ...]) -> "Piece":
        """An instance under a (4, 4) transform, which may mirror, shear or squash it."""
        placing = transform if self.placing is None else transform @ self.placing
        return replace(self, names=names, placing=placing)

    def in_file(self, points: Array) -> Array:
        """From the frame of its arrays."""
        own = self.placing
        return points if own is None else points @ own[:3, :3].T + own[:3, 3]

    def flattened(self) -> "Piece":
        """With its arrays in memory, and in the file's frame."""
        own: dict[str, Any] = {name: np.asarray(array) for name, array in self.arrays.items()}
        if self.placing is not None:
            linear = self.placing[:3, :3]
            own["positions"] = self.in_file(own["positions"])
            # The cofactors: the inverse transpose, but defined for a squashed instance too.
            for_normals = np.cross(linear[[1, 2, 0]], linear[[2, 0, 1]])
            is_mirrored = np.linalg.det(linear) < 0
            if is_mirrored:
                own["faces"] = own["faces"][:, ::-1]
                for_normals = -for_normals
            if "normals" in own:
                own["normals"] = unit(own["normals"] @ for_normals.T)
            if "tangents" in own:
                turned = unit(own["tangents"][:, :3] @ linear.T)
                signs = own["tangents"][:, 3:] * (-1 if is_mirrored else 1)
                own["tangents"] = np.hstack([turned, signs])
        return replace(self, **own, placing=None)


@dataclass
class Model:
    pieces: list[Piece] = field(default_factory=list)
    metres_per_unit: float | None = None  # None where the file does not say
    up: str | None = None
    unit_is_stated: bool = False  # in the file itself, rather than by its format's rules
    notes: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)  # notes of parts that are left out
    variants: list[str] = field(default_factory=list)  # the sets of materials to choose from
    lamps: list[Lamp] = field(default_factory=list)
    lamps_are_areas: bool = False  # they have a luminance, so they brighten as the unit grows
    windows: list[str] = field(default_factory=list)  # names of what the file says is glazing
    north: Array | None = None  # (3,), where the format says which way that lies


def placed_lamp(lamp: Lamp, linear: Array) -> Lamp:
    """In another unit, or with another axis up. Its intensity stays."""
    look, sideways = (unit(linear @ way).tolist() for way in (lamp.look, lamp.sideways))
    position = linear @ lamp.position
    radius = lamp.radius * float(lengths(linear[0]))
    return replace(lamp, position=position.tolist(), look=look, sideways=sideways, radius=radius)


def shown_alphas(alphas: Array) -> Array | None:
    """For `Piece.alphas`; None if opaque. Some writers fill alpha with 0, and mean that."""
    return alphas.clip(0, 1) if alphas.any() and alphas.min() < 1 else None


def omission(path: Path, what: str, remedy: str) -> str:
    return f"The {what} of {path.name} are left out. {remedy}"


def lines_left_out(path: Path) -> str:
    return omission(path, "lines and points", "Export them as thin surfaces if they should show.")


def lamps_left_out(path: Path) -> str:
    return omission(path, "lamps", "Give them in [scene.NAME.lamp.NAME] tables instead.")
