"""The steps of a rig: a warp for each projector alone, then the blends of them all."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

from cavebake.artifacts import formats, store

from ..mesh.formats import side_files
from ..project.rig_schema import Rig
from .step import Output, Planner, Step

if TYPE_CHECKING:
    from ..rig.screen import Screen


def plan_rig(name: str, rig: Rig, planner: Planner) -> Step:
    surface: dict[str, object] = {
        "surface": (rig.surface, [side_files(path) for path in rig.surface_files]),
        "units": rig.metres_per_unit,
        "the surface's up": rig.up,
        "tessellation": rig.tessellation,
    }

    @lru_cache(1)
    def screen() -> "Screen":
        from ..rig.screen import Screen

        return Screen.of(rig)

    warps = {p: _warp(name, p, rig, surface, screen, planner) for p in rig.projector}
    paths = {p: planner.folder.projector(name, p) for p in rig.projector}

    def make(output: Output) -> None:
        from ..rig.bake import bake_maps

        for projector, step in warps.items():
            warp = store.read(step.outputs[0], formats.Warp, step.digest)
            maps = bake_maps(screen(), rig, projector, warp)
            output.noted(paths[projector], maps)
        screen.cache_clear()

    return planner.step(f"rig:{name}", [*paths.values()], make, surface, warps.values())


def _warp(
    rig_name: str,
    name: str,
    rig: Rig,
    surface: dict[str, object],
    screen: Callable[[], "Screen"],
    planner: Planner,
) -> Step:
    path, projector = planner.folder.warp(rig_name, name), rig.projector[name]

    def make(output: Output) -> None:
        from ..rig.bake import bake_warp

        output.artifact(path, bake_warp(screen(), projector, name))

    return planner.step(f"warp:{rig_name}/{name}", [path], make, surface | vars(projector))
