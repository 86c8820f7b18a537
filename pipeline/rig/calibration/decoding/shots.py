"""A site's photographs, decoded: what each camera, from each place, saw of each projector."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cavebake.errors import UserError
from cavebake.maths.geometry import Array
from cavebake.maths.graycode import pattern_count
from cavebake.pipeline.project.calibration_schema import SIDES, Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.decoding.backdrop import Backdrop, backdrop_of
from cavebake.pipeline.rig.calibration.decoding.levels import Levels, read_levels
from cavebake.pipeline.rig.calibration.decoding.matches import Decoded, Matches
from cavebake.pipeline.rig.calibration.decoding.stripes import NoStripesError, counted, read_stripes
from cavebake.threads import in_order

_SAMPLES = 5000  # of a projector's pixels: a finer grid would read the same edges again
_MOST_EDGES = 100_000  # of one axis, kept to find the screen's outline
_FEWEST = 100


@dataclass(frozen=True)
class Shot:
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


def grid_of(size: tuple[int, int]) -> Array:
    step = np.sqrt(size[0] * size[1] / _SAMPLES)
    sides = (np.linspace(1, n - 2, round(n / step) + 1) for n in size)
    return np.dstack(np.meshgrid(*sides)).reshape(-1, 2)


def read_shots(keys: Photographs, projectors: Mapping[str, Optics], is_pair: bool) -> list[Shot]:
    """Among several places, each may leave out the projectors that it does not see."""
    optics = [*projectors.values()]

    def read(task: tuple[int, int, int, Path]) -> Shot | NoStripesError:
        try:
            return _shot(*task, optics[task[0]].size)
        except NoStripesError as error:
            return error

    tasks = [*_folders(keys, [*projectors], is_pair)]
    results = [*in_order(read, tasks)]
    shots = [shot for shot in results if isinstance(shot, Shot)]
    for (projector, place, _, _), result in zip(tasks, results, strict=True):
        is_needed = len(keys.photographs) == 1 or not (
            any(s.projector == projector for s in shots) and any(s.place == place for s in shots)
        )
        if isinstance(result, NoStripesError) and is_needed:
            raise result
    sizes: dict[int, Shot] = {}
    for shot in shots:
        if (first := sizes.setdefault(shot.camera, shot)).size != shot.size:
            raise UserError(
                f"{shot.white} has another size than {first.white}. "
                "Take all with the same camera, at one setting."
            )
    return shots


def _folders(
    keys: Photographs, names: list[str], is_pair: bool
) -> Iterator[tuple[int, int, int, Path]]:
    used = set()
    for number, name in enumerate(names):
        found = {n: keys.folders_of(name, place) for n, place in enumerate(keys.photographs)}
        found = {place: folders for place, folders in found.items() if folders[0].is_dir()}
        if not found:
            raise UserError(
                f"There is no folder {keys.photographs[0] / name}. "
                f"Put the photographs of '{name}' there."
            )
        for place, folders in found.items():
            if is_pair and len(folders) != len(SIDES):
                raise UserError(
                    f"{keys.photographs[place] / name} needs the folders left and right, for a "
                    "pair of cameras. For one camera, give the rig its `surface` as well."
                )
            used.add(place)
            yield from ((number, place, *side) for side in enumerate(folders))
    for place in set(range(len(keys.photographs))) - used:
        raise UserError(f"{keys.photographs[place]} has no folder that is named like a projector.")


def _shot(projector: int, place: int, camera: int, folder: Path, size: tuple[int, int]) -> Shot:
    paths = counted(folder, size)
    stripes = read_stripes(folder, size)
    decoded = Decoded(stripes)
    if (matches := decoded.find(grid_of(size))).known.sum() < _FEWEST:
        raise NoStripesError(f"{folder} shows too little of the picture. Aim the camera at it.")
    random = np.random.default_rng(0)
    return Shot(
        projector,
        place,
        camera,
        paths[pattern_count(size) - 2],
        (decoded.lit.shape[1], len(decoded.lit)),
        matches,
        [random.permutation(edges)[:_MOST_EDGES].astype(np.float32) for edges in decoded.edges],
        read_levels(paths, size, decoded.lit, matches),
        backdrop_of(stripes, matches, size),
    )
