"""The glass under every sun: a map of the sky, and the veil at its worst."""

import json
from collections.abc import Iterator

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import SceneEntry
from cavebake.artifacts.formats.choice import DEFAULT, Chosen
from cavebake.errors import UserError
from cavebake.images.false_colour import false_colour, scale_for
from cavebake.images.writing import png_of
from cavebake.maths.camera import look_in_scene
from cavebake.maths.geometry import Array
from cavebake.pipeline.report.page import inline
from cavebake.pipeline.report.page.sections import Section, scene_entry
from cavebake.pipeline.report.page.sun_map import sun_map
from cavebake.pipeline.studies.cases import Weather, under_suns
from cavebake.pipeline.studies.glass_view import AZIMUTHS, ELEVATIONS, GlassView, parts_in
from cavebake.pipeline.studies.suns import whole_sky
from cavebake.pipeline.studies.view import Case, Limits, load_scene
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
    try:
        view, look = _glass_view(folder, entry)
    except UserError:  # it faces no window, which is no fault of a build
        blank = png_of(np.zeros((1, 1), np.uint8))
        yield "sky", blank
        yield "veil", blank
        return
    result = under_suns([view], whole_sky(suns), Weather(), Limits())
    yield "sky", sun_map(result, look, _CONTRASTS)

    veil = np.pad(view.picture, ((0, 0), (0, _LEGEND)), constant_values=np.nan)
    picture = false_colour(veil.repeat(_ZOOM, 0).repeat(_ZOOM, 1), scale_for(veil))
    ranking = _ranking(folder, entry, result, suns) if entry.options else {}
    texts = {"figures": json.dumps(glare_in_words(result)), "ranking": json.dumps(ranking)}
    yield "veil", png_of(picture, **texts, suns=f"{suns:,}")


def _glass_view(
    folder: BuildFolder, entry: SceneEntry, chosen: Chosen = ()
) -> tuple[GlassView, Array]:
    """And its look."""
    assert entry.eye
    baked = load_scene(folder, entry, chosen)[0]
    look = look_in_scene(entry.look, baked.transfer.scene_from_file)
    levels = np.ones_like(baked.transfer.lamps.tints)
    return GlassView(baked, entry.eye, levels, look, None, parts_in(folder, entry.name)), look


def _ranking(folder: BuildFolder, entry: SceneEntry, usual: Case, suns: int) -> dict[str, str]:
    """Each choice's worst veil, the least first."""
    results = {DEFAULT: usual}
    for option, names in entry.options.items():
        for name in names:
            view, _ = _glass_view(folder, entry, ((option, name),))
            results[f"{option}: {name}"] = under_suns([view], whole_sky(suns), Weather(), Limits())
    ranked = sorted(results, key=lambda name: results[name]["worst_reflected"])
    return {name: glare_in_words(results[name])["Veil, worst region"] for name in ranked}


def glare_section(folder: BuildFolder, scene: str) -> Section:
    sky = folder.glare_picture(scene, "sky")
    veil = folder.glare_picture(scene, "veil")
    texts = inline.text_chunks(veil)
    if "figures" not in texts:
        return Section(scene, {}, {}, summary="The eye faces no window")
    worst = json.loads(texts["figures"])
    tables = {f"The worst of {texts['suns']} suns": worst}
    summary = f"The veil reaches {worst['Veil, worst region']} under the worst sun"
    if ranking := json.loads(texts["ranking"]):
        tables["The choices by their worst veil, the least first"] = ranking
        (best, least), *_, (last, most) = ranking.items()
        summary += f"; from {least} with {best} to {most} with {last}"
    caption = "A marking's contrast by the place of the sun; the ring marks the worst"
    return Section(
        scene,
        pictures={caption: inline.from_png(sky.read_bytes())},
        tables=tables,
        summary=summary,
        strips={_VEIL: inline.from_png(veil.read_bytes())},
    )
