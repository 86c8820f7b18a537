"""What every reader returns: a file's triangles, placed but not yet cleaned."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.artifacts.formats.contents import ViewEntry
from cavebake.maths.geometry import Array, lengths, unit
from cavebake.pipeline.importers.common.transforms import (
    is_mirroring,
    normal_matrix,
    transform_points,
)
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

    @property
    def texture(self) -> Texture | None:
        return self.textures.get("colour")

    def with_textures(self, textures: Mapping[str, Texture | None]) -> "SourceMaterial":
        """None stands for no texture. A constant one of a single channel only scales its factor:
        packed images are full of them, and an opacity map of all 255 makes rays test every hit."""
        varied: dict[str, Texture] = {}
        factors: dict[str, Any] = {}
        for slot in SLOTS:
            texture = textures.get(slot)
            if texture is None:
                continue
            pixels = texture.pixels
            if pixels.shape[2] == 1 and pixels.min() == pixels.max():
                factors[slot] = getattr(self, slot) * int(pixels.flat[0]) / 255
            else:
                varied[slot] = texture
        return replace(self, textures=varied, **factors)

    def dropping(self, *features: str) -> "SourceMaterial":
        return replace(self, dropped=(*self.dropped, *features))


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
    variants: Mapping[str, SourceMaterial] = field(default_factory=dict)  # that are choices

    @property
    def arrays(self) -> dict[str, Array]:
        """The faces, and the vertex attributes that it has."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        return {name: array for name, array in arrays.items() if array is not None}

    @property
    def shape_id(self) -> Hashable:
        """The same for the instances of one shape, while they exist."""
        return tuple((name, id(array)) for name, array in self.arrays.items())

    def with_vertices(self, vertices: Array, faces: Array) -> "Piece":
        """These rows of each vertex attribute, and new faces that point into them."""
        attributes = (name for name in self.arrays if name != "faces")
        chosen: dict[str, Any] = {name: getattr(self, name)[vertices] for name in attributes}
        return replace(self, faces=faces, **chosen)

    def submesh(self, is_kept: Array) -> "Piece":
        """Some of its faces, and only the vertices that those use."""
        used, faces = np.unique(self.faces[is_kept], return_inverse=True)
        return self.with_vertices(used, faces.reshape(-1, 3))

    def placed(self, transform: Array, names: tuple[str, ...]) -> "Piece":
        """An instance under a (4, 4) transform, which may mirror, shear or squash it."""
        placing = transform if self.placing is None else transform @ self.placing
        return replace(self, names=names, placing=placing)

    def in_file(self, points: Array) -> Array:
        """From the frame of its arrays to the file's."""
        return points if self.placing is None else transform_points(self.placing, points)

    def flattened(self) -> "Piece":
        """With its arrays in memory, and in the file's frame."""
        arrays: dict[str, Any] = {name: np.asarray(array) for name, array in self.arrays.items()}
        if self.placing is None:
            return replace(self, **arrays)
        linear = self.placing[:3, :3]
        is_mirrored = is_mirroring(linear)
        arrays["positions"] = self.in_file(arrays["positions"])
        if is_mirrored:
            arrays["faces"] = arrays["faces"][:, ::-1]
        if "normals" in arrays:
            arrays["normals"] = unit(arrays["normals"] @ normal_matrix(linear).T)
        if "tangents" in arrays:
            directions = unit(arrays["tangents"][:, :3] @ linear.T)
            signs = arrays["tangents"][:, 3:] * (-1 if is_mirrored else 1)
            arrays["tangents"] = np.hstack([directions, signs])
        return replace(self, **arrays, placing=None)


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
    cameras: list[ViewEntry] = field(default_factory=list)
    rooms: list[tuple[str, Array]] = field(default_factory=list)  # a name, and its triangles
    lamps_are_areas: bool = False  # they have a luminance, so they brighten as the unit grows
    windows: list[str] = field(default_factory=list)  # names of what the file says is glazing
    north: Array | None = None  # (3,), where the format says which way that lies


def camera_view(name: str, transform: Array, ahead: Sequence[float] = (0, 0, -1)) -> ViewEntry:
    """`transform` is (4, 4), from the camera's own frame."""
    return ViewEntry(name, transform[:3, 3].tolist(), unit(transform[:3, :3] @ ahead).tolist())


def placed_lamp(lamp: Lamp, linear: Array) -> Lamp:
    """In another unit, or with another axis up. Its intensity stays."""
    return replace(
        lamp,
        position=(linear @ lamp.position).tolist(),
        look=unit(linear @ lamp.look).tolist(),
        sideways=unit(linear @ lamp.sideways).tolist(),
        radius=lamp.radius * float(lengths(linear[0])),
    )


def shown_alphas(alphas: Array) -> Array | None:
    """For `Piece.alphas`; None if opaque. Some writers fill alpha with 0, and mean that."""
    return alphas.clip(0, 1) if alphas.any() and alphas.min() < 1 else None


def omission(path: Path, what: str, remedy: str) -> str:
    return f"The {what} of {path.name} are left out. {remedy}"


def lines_left_out(path: Path) -> str:
    return omission(path, "lines and points", "Export them as thin surfaces if they should show.")


def material_missing(path: Path, name: str) -> str:
    return f"{path.name} lacks the material '{name}', so it is grey. Add it."


def lamps_left_out(path: Path) -> str:
    return omission(path, "lamps", "Give them in [scene.NAME.lamp.NAME] tables instead.")
