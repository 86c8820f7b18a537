"""What the page says of each rig and its projectors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.report import RIG_PICTURES
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.sections import Section

_MISSED = (0.1, 0.1, 0.12)
_ALONE = (0.34, 0.71, 0.91)
_SHARED = (0.9, 0.62, 0.0)


def rig_sections(folder: BuildFolder, entry: formats.RigEntry, rig: Rig) -> Iterator[Section]:
    calibration = None
    if rig.calibration:
        calibration = store.read(folder.calibration(entry.name), formats.Calibration)
    if not rig.is_imported:
        yield _rig_section(folder, entry, calibration)
    fits = {fit.name: fit for fit in calibration.projectors} if calibration else {}
    for name in entry.projectors:
        section = _projector_section(folder, entry.name, name, fits.get(name))
        if rig.is_imported:
            section = replace(section, summary="Imported")
        elif name in rig.screen:
            section = replace(section, summary="A screen")
        yield section


def _rig_section(
    folder: BuildFolder, rig: formats.RigEntry, calibration: formats.Calibration | None
) -> Section:
    paths = {kind: folder.rig_picture(rig.name, kind) for kind in RIG_PICTURES}
    white_before = inline.text_chunks(paths["before"])["luminance"]
    white_after = inline.text_chunks(paths["after"])["luminance"]
    figures = {
        "Projectors": str(len(rig.projectors)),
        "White before correction, 98% of it": white_before,
        "White after correction, 98% of it": white_after,
    }
    if calibration:
        figures["Surface found in the photographs"] = calibration.surface
    return Section(
        rig.name,
        pictures={caption: inline.from_file(paths[kind]) for kind, caption in RIG_PICTURES.items()},
        tables={"Rig": figures},
        notes=calibration.notes if calibration else [],
        summary=f"White is {white_after} after correction",
    )


def _projector_section(
    folder: BuildFolder, rig: str, name: str, fit: formats.FittedProjector | None
) -> Section:
    maps = store.read(folder.projector(rig, name), formats.ProjectorMaps)
    height, width = maps.blend.shape
    is_lit = maps.warp[..., 3] > 0
    is_shared = is_lit & (maps.blend < 1)
    stride = width // inline.WIDTH + 1
    thinned = np.s_[::stride, ::stride]
    coverage = np.array([_MISSED, _ALONE, _SHARED])[(is_lit.astype(np.uint8) + is_shared)[thinned]]
    pictures = {
        "The signal, warped and blended": inline.from_file(folder.projector_picture(rig, name)),
        "Coverage: blue alone, orange shared, black off the surface": inline.from_signal(coverage),
        "Blend mask: its share of the light": inline.from_signal(maps.blend[thinned]),
    }
    figures = {
        "Size": f"{width} x {height} pixels",
        "Pixels on the surface": f"{is_lit.mean():.1%}",
        "Pixels shared with another projector": f"{is_shared.mean():.1%}",
    }
    if is_lit.any():
        figures["Median pixel on the surface"] = f"{1000 * np.median(maps.tile_pitch):.2g} mm"
    if fit:
        from cavebake.pipeline.rig.calibration.results import residual_plot

        pictures["Residuals of its calibration"] = inline.from_png(residual_plot([fit]))
        figures |= _calibration_figures(fit)
    return Section(f"{rig}: {name}", pictures, {"Projector": figures}, maps.notes)


def _calibration_figures(fit: formats.FittedProjector) -> dict[str, str]:
    figures = {
        "Calibration, RMS": f"{fit.figures['rms']:.3f} px",
        "On points held out": f"{fit.figures['held_out_rms']:.3f} px",
    }
    light = fit.figures.get("light", {})
    if "brightness" in light:
        figures["Brightness against the rig's mean"] = f"{light['brightness']:.3f}"
        figures["Light in its furthest corner"] = f"{light['vignetting']:.0%}"
    if "gamma" in light:
        figures["Nearest gamma"] = f"{light['gamma']:.2f}"
    return figures
