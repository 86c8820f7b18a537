"""Each panel under every sun: a map of the sky, and the driver's view at its worst."""

import io
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from cavebake.artifacts import formats, seal, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.images.writing import png_of
from cavebake.maths.camera import look_in_scene
from cavebake.pipeline.engine.child_render import render_view
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.sections import Section
from cavebake.pipeline.report.page.sun_map import sun_map
from cavebake.pipeline.studies.cases import Weather, under_suns
from cavebake.pipeline.studies.panel_view import PanelView
from cavebake.pipeline.studies.suns import whole_sky
from cavebake.pipeline.studies.view import Limits, load_scene
from cavebake.pipeline.studies.words import panel_in_words
from cavebake.pipeline.tracing.gather import BakedPanel

_CONTRASTS = (1, 1.5, 2, 3, 5, 10, 20, 50, 100)


def panel_pictures(
    folder: BuildFolder, scene: str, name: str, suns: int
) -> Iterator[tuple[str, bytes]]:
    entry = next(s for s in store.read(folder.contents, formats.Contents).scenes if s.name == scene)
    baked, panels = load_scene(folder, entry)
    placed = BakedPanel(baked, panels[name])
    assert entry.eye
    panel, transfer = placed.panel, placed.baked.transfer
    result = under_suns(
        [PanelView(name, placed, entry.eye, np.ones_like(transfer.lamps.tints))],
        whole_sky(suns),
        Weather(),
        Limits(panel.min_contrast, panel.max_reflected),
    )
    yield "sky", sun_map(result, look_in_scene(entry.look, transfer.scene_from_file), _CONTRASTS)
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
        png_of(
            np.asarray(Image.open(io.BytesIO(view))),
            figures=json.dumps(panel_in_words(result)),
            suns=f"{suns:,}",
        ),
    )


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
            worst = tables[f"The worst of {image.info['suns']} suns"] = json.loads(
                image.info["figures"]
            )
        summary = f"Contrast falls to {worst['Contrast, worst region']} under the worst sun"
        if failing := worst.get("Cases beyond the limits"):
            summary += f"; {failing} of suns are beyond its limits"
    return Section(f"{scene.name}: {name}", pictures, tables, panel.notes, summary)
