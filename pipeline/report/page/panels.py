"""Each panel under every sun: a map of the sky, and the driver's view at its worst."""

import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import KDTree

from cavebake.artifacts import formats, seal, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.images.charts import finished
from cavebake.images.writing import png_of
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.child_render import render_view
from cavebake.pipeline.panel.legibility.cases import (
    Case,
    Limits,
    Weather,
    in_words,
    under_suns,
    whole_sky,
)
from cavebake.pipeline.panel.legibility.panel_view import load_panels

from . import inline
from .sections import Section

_SUNS = 1000
_CONTRASTS = (1, 1.5, 2, 3, 5, 10, 20, 50, 100)


def panel_pictures(folder: BuildFolder, scene: str, name: str) -> Iterator[tuple[str, bytes]]:
    entry = next(s for s in store.read(folder.contents, formats.Contents).scenes if s.name == scene)
    placed = load_panels(folder, entry, [name])[name]
    assert entry.eye
    panel, transfer = placed.panel, placed.baked.transfer
    result = under_suns(
        name,
        placed,
        [entry.eye],
        whole_sky(_SUNS),
        Weather(),
        Limits(panel.min_contrast, panel.max_reflected),
    )
    x, _, z = transfer.scene_from_file @ (entry.look or [0, 0, 1])
    yield "sky", _polar_map(result, float(np.arctan2(-x, z)))
    look = (
        np.linalg.solve(transfer.scene_from_file, placed.points.mean(axis=0) + transfer.origin)
        - entry.eye
    )
    with tempfile.TemporaryDirectory() as scratch:
        content, path = store.encode(Weather().light(result), ""), Path(scratch, "sun.h5")
        path.write_bytes(bytes(content) + seal.Seal("", "", {}).line_after(content))
        view = render_view(
            folder,
            {
                "scene": scene,
                "light_file": path,
                "look": look.tolist(),
                "fov": 60,
                "live": True,
                "size": "800x600",
            },
        )
    yield (
        "view",
        png_of(np.asarray(Image.open(io.BytesIO(view))), figures=json.dumps(in_words(result))),
    )


def _polar_map(result: Case, ahead: float) -> bytes:
    def place(cases: list[Case]) -> tuple[Array, Array]:
        elevation, azimuth = np.array([(case["elevation"], case["azimuth"]) for case in cases]).T
        return np.radians(azimuth) - ahead, 90 - elevation

    figure = Figure((5.6, 4.2), layout="constrained")
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    turns, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 361), np.linspace(0.5, 89.5, 90))
    nearest = KDTree(_flat(*place(result["cases"]))).query(_flat(turns, radii))[1]
    contrasts = np.array([case["worst_contrast"] for case in result["cases"]])[nearest]
    norm = BoundaryNorm(_CONTRASTS, 256, extend="max")
    shown = axes.pcolormesh(turns, radii, contrasts, cmap="viridis", norm=norm, shading="nearest")
    axes.plot(
        *place([result]),
        "o",
        markersize=11,
        markerfacecolor="none",
        markeredgecolor="#ff5533",
        markeredgewidth=2,
        clip_on=False,
    )
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["ahead", "right", "behind", "left"])
    axes.set_yticks([30, 60], ["60\u00b0", "30\u00b0"])
    axes.set_ylim(0, 90)
    axes.grid(alpha=0.4)
    figure.colorbar(shown, label="Contrast of the worst region", format="{x:g}:1", shrink=0.85)
    return finished(figure)


def _flat(turns: Array, radii: Array) -> Array:
    return np.stack([radii * np.sin(turns), radii * np.cos(turns)], axis=-1)


def panel_section(folder: BuildFolder, scene: formats.SceneEntry, name: str) -> Section:
    panel, pictures = store.read(folder.panel(scene.name, name), formats.Panel), {}
    width, height = 1000 * np.linalg.norm(panel.steps, axis=1) * panel.points.shape[1::-1]
    tables = {"Panel": {
        "Size": f"{width:.0f} x {height:.0f} mm",
        "White, black": f"{panel.white:g}, {panel.black:g} cd/m\u00b2",
        "Least contrast allowed": f"{panel.min_contrast:g}:1" if panel.min_contrast else "no limit",
    }}  # fmt: skip
    summary = "The scene has no eye to judge it from"
    if scene.eye:
        sky, view = (folder.panel_picture(scene.name, name, kind) for kind in ("sky", "view"))
        pictures["Contrast by the place of the sun in a clear sky; the ring marks the worst"] = (
            inline.from_png(sky.read_bytes())
        )
        pictures["The view under that sun"] = inline.from_file(view)
        with Image.open(view) as image:
            worst = tables[f"The worst of {_SUNS:,} suns"] = json.loads(image.info["figures"])
        summary = f"Contrast falls to {worst['Contrast, worst region']} under the worst sun"
        if failing := worst.get("Cases beyond the limits"):
            summary += f"; {failing} of suns are beyond its limits"
    return Section(f"{scene.name}: {name}", pictures, tables, panel.notes, summary)
