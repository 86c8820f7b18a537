"""The glass under every sun: a map of the sky, and the veil at its worst."""

import json
from collections.abc import Iterator

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError
from cavebake.images.false_colour import false_colour, scale_for
from cavebake.images.writing import png_of
from cavebake.maths.camera import look_in_scene
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.sections import Section, scene_entry
from cavebake.pipeline.report.page.sun_map import sun_map
from cavebake.pipeline.studies.cases import Weather, under_suns
from cavebake.pipeline.studies.glass_view import AZIMUTHS, ELEVATIONS, GlassView, parts_in
from cavebake.pipeline.studies.suns import whole_sky
from cavebake.pipeline.studies.view import Limits, load_scene
from cavebake.pipeline.studies.words import glare_in_words

_CONTRASTS = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5)
_ZOOM = 3  # pixels for each texel
_LEGEND = 44  # texels of room for the scale
_VEIL = (
    f"The veil under that sun, {AZIMUTHS[1]}\u00b0 to each side and from {-ELEVATIONS[0]}\u00b0 "
    f"down to {ELEVATIONS[1]}\u00b0 up; grey is no glass"
)


def glare_pictures(folder: BuildFolder, scene: str, suns: int) -> Iterator[tuple[str, bytes]]:
    entry = scene_entry(folder, scene)
    assert entry.eye
    baked = load_scene(folder, entry)[0]
    look = look_in_scene(entry.look, baked.transfer.scene_from_file)
    levels = np.ones_like(baked.transfer.lamps.tints)
    try:
        view = GlassView(baked, entry.eye, levels, look, None, parts_in(folder, scene))
    except UserError:  # it faces no window, which is no fault of a build
        blank = png_of(np.zeros((1, 1), np.uint8))
        yield "sky", blank
        yield "veil", blank
        return
    result = under_suns([view], whole_sky(suns), Weather(), Limits())
    yield "sky", sun_map(result, look, _CONTRASTS)

    veil = np.pad(view.picture, ((0, 0), (0, _LEGEND)), constant_values=np.nan)
    picture = false_colour(veil.repeat(_ZOOM, 0).repeat(_ZOOM, 1), scale_for(veil))
    yield "veil", png_of(picture, figures=json.dumps(glare_in_words(result)), suns=f"{suns:,}")


def glare_section(folder: BuildFolder, scene: str) -> Section:
    sky = folder.glare_picture(scene, "sky")
    veil = folder.glare_picture(scene, "veil")
    texts = inline.text_chunks(veil)
    if "figures" not in texts:
        return Section(scene, {}, {}, summary="The eye faces no window")
    worst = json.loads(texts["figures"])
    caption = "A marking's contrast by the place of the sun; the ring marks the worst"
    return Section(
        scene,
        pictures={caption: inline.from_png(sky.read_bytes())},
        tables={f"The worst of {texts['suns']} suns": worst},
        summary=f"The veil reaches {worst['Veil, worst region']} under the worst sun",
        strips={_VEIL: inline.from_png(veil.read_bytes())},
    )
