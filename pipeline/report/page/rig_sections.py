"""What the page says of each rig and its projectors."""

from collections.abc import Iterator

import numpy as np
from PIL import Image

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.report import RIG_PICTURES
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.sections import Section

_MISSED, _ALONE, _SHARED = (0.1, 0.1, 0.12), (0.34, 0.71, 0.91), (0.9, 0.62, 0.0)


def rig_sections(folder: BuildFolder, entry: formats.RigEntry, rig: Rig) -> Iterator[Section]:
    found = (
        store.read(folder.calibration(entry.name), formats.Calibration) if rig.calibration else None
    )
    if not rig.is_imported:
        yield _whole(folder, entry, found)
    fitted = {one.name: one for one in found.projectors} if found else {}
    for name in entry.projectors:
        summary = "Imported" if rig.is_imported else "A screen" if name in rig.screen else ""
        yield _projector(folder, entry.name, name, fitted.get(name), summary)


def _whole(
    folder: BuildFolder, rig: formats.RigEntry, found: formats.Calibration | None
) -> Section:
    paths = {kind: folder.rig_picture(rig.name, kind) for kind in RIG_PICTURES}
    figures, white = {"Projectors": str(len(rig.projectors))}, {}
    for kind in ("before", "after"):
        with Image.open(paths[kind]) as image:
            white[kind] = image.info["luminance"]
        figures[f"White {kind} correction, 98% of it"] = white[kind]
    summary = f"White is {white['after']} after correction"
    if found:
        figures["Surface found in the photographs"] = found.surface
    pictures = {caption: inline.from_file(paths[kind]) for kind, caption in RIG_PICTURES.items()}
    return Section(rig.name, pictures, {"Rig": figures}, found.notes if found else [], summary)


def _projector(
    folder: BuildFolder, rig: str, name: str, fitted: formats.FittedProjector | None, summary: str
) -> Section:
    maps = store.read(folder.projector(rig, name), formats.ProjectorMaps)
    lit = maps.warp[..., 3] > 0
    shared, some = lit & (maps.blend < 1), np.s_[:: lit.shape[1] // inline.WIDTH + 1]
    coverage = np.array([_MISSED, _ALONE, _SHARED])[(lit.astype(np.uint8) + shared)[some, some]]
    pictures = {
        "The signal, warped and blended": inline.from_file(folder.projector_picture(rig, name)),
        "Coverage: blue alone, orange shared, black off the surface": inline.from_signal(coverage),
        "Blend mask: its share of the light": inline.from_signal(maps.blend[some, some]),
    }
    figures = {
        "Size": f"{lit.shape[1]} x {lit.shape[0]} pixels",
        "Pixels on the surface": f"{lit.mean():.1%}",
        "Pixels shared with another projector": f"{shared.mean():.1%}",
    }
    if lit.any():
        figures["Median pixel on the surface"] = f"{1000 * np.median(maps.tile_pitch):.2g} mm"
    if fitted:
        from cavebake.pipeline.rig.calibration.results import residual_plot

        pictures["Residuals of its calibration"] = inline.from_png(residual_plot([fitted]))
        figures["Calibration, RMS"] = f"{fitted.figures['rms']:.3f} px"
        figures["On points held out"] = f"{fitted.figures['held_out_rms']:.3f} px"
        light = fitted.figures.get("light", {})
        if "brightness" in light:
            figures["Brightness against the rig's mean"] = f"{light['brightness']:.3f}"
            figures["Light in its furthest corner"] = f"{light['vignetting']:.0%}"
        if "gamma" in light:
            figures["Nearest gamma"] = f"{light['gamma']:.2f}"
    return Section(
        f"{rig}: {name}",
        pictures,
        {"Projector": figures},
        maps.notes,
        summary,
    )
