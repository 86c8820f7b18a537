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
from cavebake.maths.geometry import Array
from cavebake.pipeline.engine.child_render import render_view
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.sections import Section, scene_entry
from cavebake.pipeline.report.page.sun_map import sun_map
from cavebake.pipeline.studies.cases import Weather, under_suns
from cavebake.pipeline.studies.panel_view import PanelView
from cavebake.pipeline.studies.suns import whole_sky
from cavebake.pipeline.studies.view import Limits, load_scene
from cavebake.pipeline.studies.words import panel_in_words

_CONTRASTS = (1, 1.5, 2, 3, 5, 10, 20, 50, 100)


def panel_pictures(
    folder: BuildFolder, scene: str, name: str, suns: int
) -> Iterator[tuple[str, bytes]]:
    entry = scene_entry(folder, scene)
    assert entry.eye
    baked, panels = load_scene(folder, entry)
    panel = panels[name]
    transfer = baked.transfer
    view = PanelView(name, baked, panel, entry.eye, np.ones_like(transfer.lamps.tints))
    limits = Limits(panel.min_contrast, panel.max_reflected)
    result = under_suns([view], whole_sky(suns), Weather(), limits)
    yield "sky", sun_map(result, look_in_scene(entry.look, transfer.scene_from_file), _CONTRASTS)

    in_scene = view.placed.points.mean(axis=0) + transfer.origin
    middle = np.linalg.solve(transfer.scene_from_file, in_scene)
    picture = _view_under(Weather().light(result), folder, scene, middle - entry.eye)
    yield "view", png_of(picture, figures=json.dumps(panel_in_words(result)), suns=f"{suns:,}")


def _view_under(light: formats.Light, folder: BuildFolder, scene: str, look: Array) -> Array:
    """(H, W, 3) uint8: the viewer's picture under a light that is not in the build."""
    content = store.encode(light, "")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "sun.h5")
        path.write_bytes(bytes(content) + seal.Seal("", "", {}).line_after(content))
        options = {
            "scene": scene,
            "light_file": path,
            "look": look.tolist(),
            "fov": 60,
            "live": True,
            "size": "800x600",
        }
        png = render_view(folder, options)
    return np.asarray(Image.open(io.BytesIO(png)))


def panel_section(folder: BuildFolder, scene: formats.SceneEntry, name: str) -> Section:
    panel = store.read(folder.panel(scene.name, name), formats.Panel)
    title = f"{scene.name}: {name}"
    width, height = 1000 * np.linalg.norm(panel.steps, axis=1) * panel.points.shape[1::-1]
    figures = {
        "Size": f"{width:.0f} x {height:.0f} mm",
        "White, black": f"{panel.white:g}, {panel.black:g} cd/m\u00b2",
        "Least contrast allowed": f"{panel.min_contrast:g}:1" if panel.min_contrast else "no limit",
    }
    tables = {"Panel": figures}
    if not scene.eye:
        return Section(title, {}, tables, panel.notes, "The scene has no eye to judge it from")

    sky = folder.panel_picture(scene.name, name, "sky")
    view = folder.panel_picture(scene.name, name, "view")
    caption = "Contrast by the place of the sun in a clear sky; the ring marks the worst"
    pictures = {
        caption: inline.from_png(sky.read_bytes()),
        "The view under that sun": inline.from_file(view),
    }
    texts = inline.text_chunks(view)
    worst = json.loads(texts["figures"])
    tables[f"The worst of {texts['suns']} suns"] = worst
    summary = f"Contrast falls to {worst['Contrast, worst region']} under the worst sun"
    if failing := worst.get("Cases beyond the limits"):
        summary += f"; {failing} of suns are beyond its limits"
    return Section(title, pictures, tables, panel.notes, summary)
