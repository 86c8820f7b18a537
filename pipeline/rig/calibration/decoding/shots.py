"""A site's photographs, decoded: what each camera, from each place, saw of each projector."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.maths.graycode import pattern_count
from cavebake.pipeline.project.calibration_schema import SIDES, Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.decoding.backdrop import Backdrop, backdrop_of
from cavebake.pipeline.rig.calibration.decoding.levels import Levels, read_levels
from cavebake.pipeline.rig.calibration.decoding.matches import Matcher, Matches
from cavebake.pipeline.rig.calibration.decoding.stripes import (
    NoStripesError,
    photographs_of_set,
    read_stripes,
)
from cavebake.threads import in_order

_SAMPLES = 5000  # of a projector's pixels: a finer grid would read the same edges again
_MOST_EDGES = 100_000  # of one axis, kept to find the screen's outline
_FEWEST = 100  # matches


@dataclass(frozen=True)
class Shot:
    """One set of photographs."""

    projector: int
    place: int
    camera: int
    white: Path  # its photograph of white
    size: tuple[int, int]  # of the photographs
    matches: Matches  # at `grid_of` the projector
    edges: list[Array]  # as in `Stripes`
    levels: Levels
    backdrop: Backdrop

    @property
    def folder(self) -> Path:
        return self.white.parent

    def view(self, cameras: int) -> int:
        """As `Tracks` numbers them."""
        return self.place * cameras + self.camera


class _Source(NamedTuple):
    projector: int
    place: int
    camera: int
    folder: Path


def grid_of(size: tuple[int, int]) -> Array:
    step = np.sqrt(size[0] * size[1] / _SAMPLES)
    columns, rows = (np.linspace(1, side - 2, round(side / step) + 1) for side in size)
    return np.dstack(np.meshgrid(columns, rows)).reshape(-1, 2)


def read_shots(keys: Photographs, projectors: Mapping[str, Optics], is_pair: bool) -> list[Shot]:
    """Among several places, each may leave out the projectors that it does not see."""
    sizes = [optics.size for optics in projectors.values()]

    def read(source: _Source) -> Shot | NoStripesError:
        try:
            return _read_shot(source, sizes[source.projector])
        except NoStripesError as error:
            return error

    sources = [*_sources(keys, [*projectors], is_pair)]
    results = [*in_order(read, sources)]
    shots = [shot for shot in results if isinstance(shot, Shot)]
    seen_projectors = {shot.projector for shot in shots}
    used_places = {shot.place for shot in shots}
    for source, result in zip(sources, results, strict=True):
        is_spare = source.projector in seen_projectors and source.place in used_places
        if isinstance(result, NoStripesError) and not (is_spare and len(keys.photographs) > 1):
            raise result
    _check_sizes(shots)
    return shots


def _check_sizes(shots: list[Shot]) -> None:
    first_of_camera: dict[int, Shot] = {}
    for shot in shots:
        first = first_of_camera.setdefault(shot.camera, shot)
        if first.size != shot.size:
            raise UserError(
                f"{shot.white} has another size than {first.white}. "
                "Take all with the same camera, at one setting."
            )


def _sources(keys: Photographs, names: list[str], is_pair: bool) -> Iterator[_Source]:
    unused = dict(enumerate(keys.photographs))
    for projector, name in enumerate(names):
        by_place = [keys.folders_of(name, place) for place in keys.photographs]
        places = [place for place, folders in enumerate(by_place) if folders[0].is_dir()]
        if not places:
            raise UserError(
                f"There is no folder {keys.photographs[0] / name}. "
                f"Put the photographs of '{name}' there."
            )
        for place in places:
            if is_pair and len(by_place[place]) != len(SIDES):
                raise UserError(
                    f"{keys.photographs[place] / name} needs the folders left and right, for a "
                    "pair of cameras. For one camera, give the rig its `surface` as well."
                )
            unused.pop(place, None)
            for camera, folder in enumerate(by_place[place]):
                yield _Source(projector, place, camera, folder)
    for folder in unused.values():
        raise UserError(f"{folder} has no folder that is named like a projector.")


def _read_shot(source: _Source, size: tuple[int, int]) -> Shot:
    paths = photographs_of_set(source.folder, size)
    stripes = read_stripes(source.folder, size)
    matcher = Matcher(stripes)
    matches = matcher.find(grid_of(size))
    if matches.known.sum() < _FEWEST:
        raise NoStripesError(
            f"{source.folder} shows too little of the picture. Aim the camera at it."
        )
    random = np.random.default_rng(0)
    edges = [random.permutation(own)[:_MOST_EDGES].astype(np.float32) for own in matcher.edges]
    height, width = stripes.lit.shape
    return Shot(
        source.projector,
        source.place,
        source.camera,
        white=paths[pattern_count(size) - 2],
        size=(width, height),
        matches=matches,
        edges=edges,
        levels=read_levels(paths, size, stripes.lit, matches),
        backdrop=backdrop_of(stripes, matches, size),
    )
