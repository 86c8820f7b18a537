"""The steps of a rig: its calibration, a warp for each projector alone, then the blends of all."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from cavebake.artifacts import formats
from cavebake.maths.graycode import pattern_count
from cavebake.pipeline.engine.step import Job, JobLoader, Output, Planner, Step, WithoutScratch
from cavebake.pipeline.importers.pictures.photographs import photographs_in
from cavebake.pipeline.importers.warps.mpcdi_files import unzipped_members
from cavebake.pipeline.project.calibration_schema import LENS_KEYS
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.tasks.sources import Sources

if TYPE_CHECKING:
    from cavebake.pipeline.rig.optics.site import Site

# A projector's keys that a calibration can measure.
_MEASURED = ("gamma", "lumens", "vignetting")


@dataclass
class _LazySite:
    """The site, which may exist only after a step has run. Its warps and blends share one BVH."""

    rig: Rig
    calibration: Step | None

    @cached_property
    def site(self) -> "Site":
        from cavebake.pipeline.rig.optics.site import Site

        return Site.built(self.rig, self.calibration.outputs[0] if self.calibration else Path())


def plan_rig(name: str, rig: Rig, planner: Planner, sources: Sources) -> Step:
    """Its last step, which needs the others."""
    if rig.is_imported:
        return _imported_rig(name, rig, planner)
    surface = _surface_keys(rig, sources)
    calibration = _calibration(name, rig, surface, planner) if rig.calibration else None
    lazy = _LazySite(rig, calibration)
    warps = {label: _warp(name, label, lazy, surface, planner) for label in rig.projector}
    paths = {label: planner.folder.projector(name, label) for label in rig.projector}
    site_path = planner.folder.site(name)

    def warp_of(projector: str) -> formats.Warp:
        return warps[projector].read(formats.Warp)

    def make(output: Output) -> None:
        from cavebake.pipeline.rig.maps.bake import bake_maps
        from cavebake.pipeline.rig.optics.site_record import record_of

        for projector, maps in bake_maps(lazy.site.screen, lazy.site.rig, warp_of):
            output.artifact_with_notes(paths[projector], maps)
        output.artifact(site_path, record_of(lazy.site))
        del lazy.site  # frees its BVH

    keys = surface | rig.pick("blend", "levelling", "match_insets", "screen_gain")
    keys |= _blending_keys(rig)
    return planner.step(f"rig:{name}", [*paths.values(), site_path], make, keys, warps.values())


def _imported_rig(name: str, rig: Rig, planner: Planner) -> Step:
    paths = {label: planner.folder.projector(name, label) for label in rig.projector}

    def make(output: Output) -> None:
        from cavebake.pipeline.rig.maps.imported import imported_maps

        for projector, maps in imported_maps(rig):
            output.artifact_with_notes(paths[projector], maps)

    keys = rig.pick("mpcdi", "viewer", "content", "exchange", "units", "scale", "up")
    keys["the files of mpcdi"] = (rig.mpcdi and unzipped_members(rig.mpcdi)) or None
    keys |= _blending_keys(rig)
    keys |= {f"size of {label}": projector.size for label, projector in rig.projector.items()}
    return planner.step(f"rig:{name}", [*paths.values()], make, keys)


def _surface_keys(rig: Rig, sources: Sources) -> dict[str, object]:
    side_files = [
        sources.side_files_of_surface(path, rig.tessellation) for path in rig.surface_files
    ]
    return {
        "surface": (rig.surface, side_files),
        "units": rig.metres_per_unit,
        "the surface's up": rig.up,
        "tessellation": rig.tessellation,
        "the screens' corners": [screen.corners for screen in rig.screen.values()] or None,
    }


def _blending_keys(rig: Rig) -> dict[str, object]:
    keys: dict[str, object] = {
        f"{key} of {label}": value
        for label, projector in rig.projector.items()
        for key, value in projector.for_blending.items()
    }
    if rig.calibration:  # a key that is given replaces what was measured, also with its default
        for label, projector in rig.projector.items():
            keys[f"the light of {label}"] = projector.given(*_MEASURED)
    return keys


def _warp(
    rig: str, name: str, lazy: _LazySite, surface: dict[str, object], planner: Planner
) -> Step:
    path = planner.folder.warp(rig, name)

    def load_job() -> Job:
        from cavebake.pipeline.rig.maps.bake import bake_warp

        return WithoutScratch(bake_warp, (lazy.site.screen, lazy.site.rig.projector[name], name))

    def make(output: Output) -> None:
        output.artifact(path, output.run_job(output.step.work))

    keys = surface | lazy.rig.projector[name].optics
    needs = [lazy.calibration] if lazy.calibration else []
    return planner.step(f"warp:{rig}/{name}", [path], make, keys, needs, JobLoader(load_job))


def _calibration(name: str, rig: Rig, surface: dict[str, object], planner: Planner) -> Step:
    assert rig.calibration
    path = planner.folder.calibration(name)
    table = rig.calibration

    def load_job() -> Job:
        from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
        from cavebake.pipeline.rig.optics.gain import gain_table
        from cavebake.pipeline.rig.optics.screen import surface_triangles

        known = surface_triangles(rig, []) if rig.surface else None
        evidence = read_evidence(table, rig.with_lenses, known)
        return WithoutScratch(calibrate_rig, (evidence, gain_table(rig.screen_gain)))

    def make(output: Output) -> None:
        from cavebake.pipeline.rig.calibration.results import remarks

        calibration = output.run_job(output.step.work)
        for fitted in calibration.projectors:
            rms = f"{fitted.figures['rms']:.2f} px RMS."
            print(f"  {fitted.name}:", rms, *remarks(fitted), flush=True)
        output.artifact_with_notes(path, calibration)

    keys = _calibration_keys(rig, surface)
    return planner.step(f"calibration:{name}", [path], make, keys, job=JobLoader(load_job))


def _calibration_keys(rig: Rig, surface: dict[str, object]) -> dict[str, object]:
    assert rig.calibration
    table = rig.calibration
    # By projector, the photographs in each of its folders.
    taken = {
        label: [*map(photographs_in, table.all_folders_of(label))] for label in rig.with_lenses
    }
    has_grey_levels = any(
        len(paths) > pattern_count(rig.projector[label].size)
        for label, folders in taken.items()
        for paths in folders
    )
    keys = vars(table) | (surface if rig.surface else {})
    keys["photographs"] = [folder.name for folder in table.photographs] if table.marks else None
    keys["screen_gain"] = rig.screen_gain if has_grey_levels else None
    keys["whether the camera is placed"] = table.given("position")
    for label, projector in rig.with_lenses.items():
        given = projector.given(*LENS_KEYS)
        keys[f"the lens of {label}"] = projector.pick("size", "lens", "image_circle", *given)
        keys[f"the photographs of {label}"] = taken[label]
    return keys
