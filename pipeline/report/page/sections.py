"""What the page says of each scene and light."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from PIL import Image

from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.maths.colour import LUMINANCE, srgb_from_linear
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
_LEAKS = "All around the eye. Blue: windows. Red: sky through no window, {} of directions"


@dataclass(frozen=True)
class Section:
    title: str
    pictures: dict[str, str]  # caption to URI
    tables: dict[str, dict[str, str]]  # heading to rows
    notes: list[str] = field(default_factory=list)
    summary: str = ""  # for the top of the page
    strips: dict[str, str] = field(default_factory=dict)  # pictures as wide as the page


def scene_section(
    folder: BuildFolder, entry: formats.SceneEntry, contents: formats.Contents
) -> Section:
    name, lights = entry.name, contents.lights
    pictures = {
        f"Under {light or 'uniform light'}": inline.from_file(folder.scene_picture(name, light))
        for light in lights or (None,)
    }
    strips, errors = _comparisons(folder, name, lights or [None] * (not contents.timelines))
    if entry.eye:
        with Image.open(folder.leak_picture(name)) as image:
            caption = _LEAKS.format(image.info["leaks"])
        pictures[caption] = inline.from_file(folder.leak_picture(name))
    with (
        store.opened(folder.mesh(name), formats.Mesh) as mesh,
        store.opened(folder.transfer(name), formats.Transfer) as transfer,
    ):
        cleaning = {
            label: "{:,} \u2192 {:,}".format(*mesh.cleaning[key])
            for key, label in _CLEANING.items()
        }
        cleaning["Weld tolerance"] = f"{1000 * mesh.weld_tolerance:.2g} mm"
        panorama = folder.leak_picture(name) if entry.eye else None
        pictures[_ERRORS] = inline.from_signal(error_map(transfer.probes[...], panorama), "jpeg")
        around = f"{transfer.error:.1%} (target {transfer.target:.1%})"
        around = around if len(transfer.probes) else "unknown, with no skylight in view"
        worst = max(errors, key=errors.__getitem__, default=None)
        bake = {
            **{f"Estimated error under {light}": f"{error:.1%}" for light, error in errors.items()},
            "Estimated error all around, without sun": around,
            "Size (x, y, z)": " x ".join(f"{side:.3g}" for side in np.ptp(transfer.bounds, axis=0))
            + " m",
            "Triangles after refinement": f"{len(transfer.faces):,}",
            "Transfer vectors": f"{len(transfer.weights):,}",
            "Dimmers": ", ".join(transfer.lamps.names) or "none",
            "Bands": str(transfer.bands),
            "Rays": f"{transfer.rays:,}",
            "Bounces computed": str(transfer.bounces),
            "Artifact": f"{folder.transfer(name).stat().st_size / 1e6:.1f} MB",
        }
        return Section(
            name,
            pictures,
            {"Cleaning: before \u2192 after": cleaning, "Bake": bake},
            mesh.notes + transfer.notes,
            f"Estimated error {errors[worst]:.1%} under {worst}"
            if worst
            else f"Estimated error {around}",
            strips,
        )


def _comparisons(
    folder: BuildFolder, scene: str, lights: Sequence[str | None]
) -> tuple[dict[str, str], dict[str, float]]:
    """The pictures by caption, and the errors by light."""
    strips, errors = {}, {}
    for light in lights:
        with Image.open(path := folder.estimate_picture(scene, light)) as image:
            label, figures = light or "uniform light", image.info
        if "error" in figures:
            errors[label] = float(figures["error"])
            strips[_COMPARED.format(label, float(figures["noise"]))] = inline.from_file(
                path, 3 * inline.WIDTH
            )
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
    return Section(
        name,
        {"The whole sky; its middle is +Z": picture},
        {"Light": figures},
        light.notes,
        f"{level}; " + (f"sun {figures['Sun']}" if sun else "no sun"),
    )
