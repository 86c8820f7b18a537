"""What the page says of each scene and light."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.maths.colour import LUMINANCE, srgb_from_linear
from cavebake.maths.geometry import Array
from cavebake.pipeline.project.units import figure
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.error_map import FULL_SCALE, error_map

_CLEANING = {
    "triangles": "Triangles",
    "vertices": "Vertices",
    "non_finite_triangles": "Triangles with a corner that is not a number",
    "degenerate_triangles": "Triangles without area",
    "repeated_triangles": "Repeated triangles",
    "overlapping_pairs": "Pairs that overlap in one plane",
    "slivers": "Slivers (50 times as long as wide)",
    "crack_vertices": "Vertices across a crack",
    "t_junctions": "T-junctions",
    "open_edges": "Open edges",
    "non_manifold_edges": "Edges of three or more faces",
    "winding_conflicts": "Edges with a winding conflict",
    "broken_normals": "Triangles with missing or broken normals",
}
_ERRORS = (
    f"Error all around, without sun. Red: too bright. Blue: too dark. "
    f"Largest dots: {FULL_SCALE:.0%} of the mean"
)
_COMPARED = (
    "Under {}: the bake, the path-traced reference, and their difference. Red is too bright and "
    f"blue too dark; full colour is {FULL_SCALE:.0%} of the mean. The reference's noise is {{:.0%}}"
)
_WORST = "The worst view that the bake found, --eye={} --look={}, under {}: the same three"
_LEAKS = "All around the eye. Blue: windows. Red: sky through no window, {} of directions"


@dataclass(frozen=True)
class Section:
    title: str
    pictures: dict[str, str]  # caption to URI
    tables: dict[str, dict[str, str]]  # heading to rows
    notes: list[str] = field(default_factory=list)
    summary: str = ""  # for the top of the page
    strips: dict[str, str] = field(default_factory=dict)  # pictures as wide as the page


def scene_entry(folder: BuildFolder, name: str) -> formats.SceneEntry:
    contents = store.read(folder.contents, formats.Contents)
    return next(scene for scene in contents.scenes if scene.name == name)


def scene_section(
    folder: BuildFolder, entry: formats.SceneEntry, contents: formats.Contents
) -> Section:
    name = entry.name
    lights: list[str | None] = [*contents.lights] or [None]
    pictures = {}
    has_only_timelines = contents.timelines and not contents.lights  # no light to estimate under
    strips, errors = _comparisons(folder, name, [] if has_only_timelines else lights)
    panorama = folder.leak_picture(name) if entry.eye else None
    if panorama:
        caption = _LEAKS.format(inline.text_chunks(panorama)["leaks"])
        pictures[caption] = inline.from_file(panorama)

    with (
        store.opened(folder.mesh(name), formats.Mesh) as mesh,
        store.opened(folder.transfer(name), formats.Transfer) as transfer,
    ):
        pictures[_ERRORS] = inline.from_signal(error_map(transfer.probes[...], panorama), "jpeg")
        bake = {f"Estimated error under {light}": f"{error:.1%}" for light, error in errors.items()}
        bake |= _bake_figures(transfer)
        bake["Artifact"] = f"{folder.transfer(name).stat().st_size / 1e6:.1f} MB"
        checks = transfer.checks[...]
        if len(checks) and entry.eye and not has_only_timelines:
            caption = _WORST.format(
                _place(checks[0, :3]), _place(checks[0, 3:6].round(2)), _label(lights[0])
            )
            strips[caption] = inline.from_file(folder.worst_picture(name), 3 * inline.WIDTH)
        if errors:
            worst = max(errors, key=errors.__getitem__)
            summary = f"Estimated error {errors[worst]:.1%} under {worst}"
        else:
            summary = f"Estimated error {_error_all_around(transfer)}"
        tables = {"Cleaning: before \u2192 after": _cleaning_figures(mesh), "Bake": bake}
        if len(checks):
            tables["Each place, without sun"] = {
                _place(row[:3]): f"error {row[6]:.1%}, blemished {row[7]:.1%}" for row in checks
            }
        return Section(name, pictures, tables, mesh.notes + transfer.notes, summary, strips)


def _label(light: str | None) -> str:
    return light or "uniform light"


def _place(point: Array) -> str:
    return ",".join(f"{coordinate + 0.0:.7g}" for coordinate in point.round(3))


def _cleaning_figures(mesh: formats.Mesh) -> dict[str, str]:
    figures = {}
    for key, label in _CLEANING.items():
        before, after = mesh.cleaning[key]
        figures[label] = f"{before:,} \u2192 {after:,}"
    figures["Weld tolerance"] = f"{1000 * mesh.weld_tolerance:.2g} mm"
    return figures


def _bake_figures(transfer: formats.Transfer) -> dict[str, str]:
    size = " x ".join(f"{side:.3g}" for side in np.ptp(transfer.bounds, axis=0))
    return {
        "Estimated error all around, without sun": _error_all_around(transfer),
        "Size (x, y, z)": f"{size} m",
        "Triangles after refinement": f"{len(transfer.faces):,}",
        "Transfer vectors": f"{len(transfer.weights):,}",
        "Dimmers": ", ".join(transfer.lamps.names) or "none",
        "Bands": str(transfer.bands),
        "Rays": f"{transfer.rays:,}",
        "Bounces computed": str(transfer.bounces),
    }


def _error_all_around(transfer: formats.Transfer) -> str:
    if not len(transfer.probes):
        return "unknown, with no skylight in view"
    return f"{transfer.error:.1%} (target {transfer.target:.1%})"


def _comparisons(
    folder: BuildFolder, scene: str, lights: Sequence[str | None]
) -> tuple[dict[str, str], dict[str, float]]:
    """The pictures by caption, and the errors by light."""
    strips = {}
    errors = {}
    for light in lights:
        path = folder.estimate_picture(scene, light)
        figures = inline.text_chunks(path)
        if "error" in figures:
            errors[_label(light)] = float(figures["error"])
            caption = _COMPARED.format(_label(light), float(figures["noise"]))
            strips[caption] = inline.from_file(path, 3 * inline.WIDTH)
    return strips, errors


def light_section(folder: BuildFolder, name: str) -> Section:
    light = store.read(folder.light(name), formats.Light)
    mean = float(light.coefficients[0] @ LUMINANCE) / np.sqrt(4 * np.pi)
    sun = float(light.sun_illuminance @ LUMINANCE)
    stride = max(1, light.sky.shape[1] // inline.WIDTH)
    shown = light.sky[::stride, ::stride] / max(mean, 1e-30)
    picture = inline.from_signal(srgb_from_linear(shown / (1 + shown)), "jpeg")

    height = f"{np.degrees(np.arcsin(light.sun_direction[1])):.0f}\u00b0 high"
    if unit := light.missing_unit:
        figures = {
            "Unit": "none is stated",
            "Proposed nits_per_unit": f"{figure(unit.proposed)}, for {unit.likeness}",
            "Sun": height if sun else "none",
        }
        level = "No unit"
    else:
        figures = {
            "Mean luminance, without the sun": f"{figure(mean)} cd/m\u00b2",
            "Sun": f"{figure(sun)} lx, {height}" if sun else "none",
        }
        level = f"Sky {figure(mean)} cd/m\u00b2"
    summary = f"{level}; sun {figures['Sun']}" if sun else f"{level}; no sun"
    pictures = {"The whole sky; its middle is +Z": picture}
    return Section(name, pictures, {"Light": figures}, light.notes, summary)
