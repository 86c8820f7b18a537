"""What every reader returns: a file's triangles, placed but not yet cleaned."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cavebake.maths.geometry import Array, unit
from cavebake.shading.material import Texture

GLOSS, BUMPS, HOLES = "gloss or metal", "a normal or bump map", "transparency or cut-outs"


@dataclass(frozen=True)
class SourceMaterial:
    """A material as the file gives it."""

    name: str = ""
    colour: tuple[float, ...] = (0.6, 0.6, 0.6)  # linear RGB
    texture: Texture | None = None
    transparent: bool = False  # only a hint of where the windows are
    emission: tuple[float, ...] = (0.0, 0.0, 0.0)  # cd/m2
    emission_texture: Texture | None = None
    dropped: tuple[str, ...] = ()  # what the file gives it and we cannot show, such as GLOSS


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

    def placed(self, transform: Array, names: tuple[str, ...]) -> "Piece":
        """An instance under a (4, 4) transform, which may mirror, shear or flatten it."""
        linear = transform[:3, :3]
        # The cofactors: the inverse transpose, but defined for a flattened instance too.
        for_normals = np.cross(linear[[1, 2, 0]], linear[[2, 0, 1]])
        mirrored = np.linalg.det(linear) < 0
        for_normals *= -1 if mirrored else 1
        return replace(
            self,
            names=names,
            faces=self.faces[:, ::-1] if mirrored else self.faces,
            positions=self.positions @ linear.T + transform[:3, 3],
            normals=None if self.normals is None else unit(self.normals @ for_normals.T),
        )


@dataclass
class Model:
    pieces: list[Piece] = field(default_factory=list)
    metres_per_unit: float | None = None  # None where the file does not say
    up: str | None = None
    unit_is_stated: bool = False  # in the file itself, rather than by its format's rules
    notes: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)  # notes of parts that are left out


def omission(path: Path, what: str, remedy: str) -> str:
    return f"The {what} of {path.name} are left out. {remedy}"


def lines_left_out(path: Path) -> str:
    return omission(path, "lines and points", "Export them as thin surfaces if they should show.")


def lamps_left_out(path: Path) -> str:
    return omission(path, "lamps", "Make a material glow with the key `emission` instead.")
