"""The steps of a rig: its calibration, a warp for each projector alone, then the blends of all."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from cavebake.artifacts import formats, store
from cavebake.maths.graycode import pattern_count
from cavebake.pipeline.engine.step import Job, Output, Planner, Step, WithoutScratch
from cavebake.pipeline.importers.pictures.photographs import photographs_in
from cavebake.pipeline.importers.warps.mpcdi_files import unzipped_members
from cavebake.pipeline.project.calibration_schema import LENS_KEYS
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.tasks.sources import Sources

if TYPE_CHECKING:
    from cavebake.pipeline.rig.optics.site import Site

_MEASURED = ("gamma", "lumens", "vignetting")


@dataclass
class _Later:
    """The site, which may exist only after a step has run. Its warps and blends share one BVH."""

    rig: Rig
    calibration: Step | None

    @cached_property
    def site(self) -> "Site":
        from cavebake.pipeline.rig.optics.site import Site

        return Site.built(self.rig, self.calibration.outputs[0] if self.calibration else Path())


def plan_rig(name: str, rig: Rig, planner: Planner, sources: Sources) -> Step:
    paths = {p: planner.folder.projector(name, p) for p in rig.projector}
    own = {
        f"{key} of {p}": value
        for p, keys in rig.projector.items()
        for key, value in keys.for_blending.items()
    }
    if rig.calibration:  # a key that is given replaces what was measured, also with its default
        own |= {f"the light of {p}": keys.given(*_MEASURED) for p, keys in rig.projector.items()}

    def write(output: Output, baked: Iterable[tuple[str, formats.ProjectorMaps]]) -> None:
        for projector, maps in baked:
            output.noted(paths[projector], maps)

    if rig.is_imported:

        def take_in(output: Output) -> None:
            from cavebake.pipeline.rig.maps.imported import imported_maps

            write(output, imported_maps(rig))

        own |= {f"size of {p}": keys.size for p, keys in rig.projector.items()}
        keys = rig.pick("mpcdi", "viewer", "content", "exchange", "units", "scale", "up")
        keys["the files of mpcdi"] = (rig.mpcdi and unzipped_members(rig.mpcdi)) or None
        return planner.step(f"rig:{name}", [*paths.values()], take_in, keys | own)

    beside = [sources.side_files_of_surface(path, rig.tessellation) for path in rig.surface_files]
    surface: dict[str, object] = {
        "surface": (rig.surface, beside),
        "units": rig.metres_per_unit,
        "the surface's up": rig.up,
        "tessellation": rig.tessellation,
        "the screens' corners": [keys.corners for keys in rig.screen.values()] or None,
    }
    later = _Later(rig, _calibration(name, rig, surface, planner) if rig.calibration else None)
    warps = {p: _warp(name, p, later, surface, planner) for p in rig.projector}

    site = planner.folder.site(name)

    def warp_of(projector: str) -> formats.Warp:
        return store.read(warps[projector].outputs[0], formats.Warp, warps[projector].digest)

    def make(output: Output) -> None:
        from cavebake.pipeline.rig.maps.bake import bake_maps
        from cavebake.pipeline.rig.optics.site_record import record_of

        write(output, bake_maps(later.site.screen, later.site.rig, warp_of))
        output.artifact(site, record_of(later.site))
        del later.site

    keys = surface | rig.pick("blend", "levelling", "match_insets", "screen_gain") | own
    return planner.step(f"rig:{name}", [*paths.values(), site], make, keys, warps.values())


def _warp(rig: str, name: str, later: _Later, surface: dict[str, object], planner: Planner) -> Step:
    path = planner.folder.warp(rig, name)

    def job() -> Job:
        from cavebake.pipeline.rig.maps.bake import bake_warp

        return WithoutScratch(bake_warp, (later.site.screen, later.site.rig.projector[name], name))

    def make(output: Output) -> None:
        output.artifact(path, output.of_job(output.step.work))

    keys, needs = surface | later.rig.projector[name].optics, filter(None, [later.calibration])
    return planner.step(f"warp:{rig}/{name}", [path], make, keys, needs, job)


def _calibration(name: str, rig: Rig, surface: dict[str, object], planner: Planner) -> Step:
    assert rig.calibration
    path, keys = planner.folder.calibration(name), rig.calibration

    def job() -> Job:
        from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
        from cavebake.pipeline.rig.optics.gain import gain_table
        from cavebake.pipeline.rig.optics.screen import surface_triangles

        known = surface_triangles(rig, []) if rig.surface else None
        evidence = read_evidence(keys, rig.with_lenses, known)
        return WithoutScratch(calibrate_rig, (evidence, gain_table(rig.screen_gain)))

    def make(output: Output) -> None:
        from cavebake.pipeline.rig.calibration.results import remarks

        calibration = output.of_job(output.step.work)
        for fitted in calibration.projectors:
            rms = f"{fitted.figures['rms']:.2f} px RMS."
            print(f"  {fitted.name}:", rms, *remarks(fitted), flush=True)
        output.noted(path, calibration)

    known = vars(keys) | (surface if rig.surface else {})
    known["photographs"] = [folder.name for folder in keys.photographs] if keys.marks else None
    taken = {label: [*map(photographs_in, keys.all_folders_of(label))] for label in rig.with_lenses}
    has_levels = any(
        len(paths) > pattern_count(rig.projector[label].size)
        for label, folders in taken.items()
        for paths in folders
    )
    known["screen_gain"] = rig.screen_gain if has_levels else None
    known["whether the camera is placed"] = keys.given("position")
    for label, projector in rig.with_lenses.items():
        given = projector.given(*LENS_KEYS)
        known[f"the lens of {label}"] = projector.pick("size", "lens", "image_circle", *given)
        known[f"the photographs of {label}"] = taken[label]
    return planner.step(f"calibration:{name}", [path], make, known, job=job)
