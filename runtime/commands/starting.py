"""From the options of `render` and `view` to a selection and a first state."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cavebake.artifacts.formats.choice import check_choices
from cavebake.artifacts.updating import BuildSource
from cavebake.errors import UserError, diagnose_angle, warn
from cavebake.io.options import check_seat
from cavebake.maths.geometry import axes_of
from cavebake.runtime.commands.options import Options
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.display.tone import CURVES
from cavebake.runtime.films.playback import open_film
from cavebake.runtime.reflections.efforts import Governor, Pace
from cavebake.runtime.session.selection import Request, Selection, select
from cavebake.runtime.session.state import State
from cavebake.shading.lamps import check_dimmers

if TYPE_CHECKING:
    from cavebake.runtime.session.frame_renderer import FrameRenderer

_RIG_OPTIONS = "projector", "lead", "follow", "tracker"  # which make the first rig the default


def selection_from(options: Options, build_source: BuildSource) -> Selection:
    if options["image"] and options["pattern"]:
        raise UserError("--image and --pattern each fill the rig. Leave out one or the other.")
    if options["layout"] and not options["image"]:
        raise UserError("--layout says how a picture is laid out. Add --image.")
    if options["frame_rate"] and not options["image"]:
        raise UserError("--frame-rate is that of a folder of numbered pictures. Add --image.")
    for_rig = (f"--{key}" for key in _RIG_OPTIONS if options.get(key) not in (None, (), "none"))
    names = {key: options[key] for key in ("scene", "light", "rig", "timeline")}
    pattern = "image" if options["image"] else options["pattern"]
    request = Request(**names, pattern=pattern, needs_rig=next(for_rig, None))
    selection = select(build_source.current().root, request)
    only = tuple(dict.fromkeys(options["projector"]))
    if options.get("lead") and not only:
        only = (None,)  # a preview
    selection = replace(
        selection,
        image=options["image"],
        film=options["image"] and open_film(options["image"], options["frame_rate"]),
        layout=options["layout"],
        stereo=options["stereo"],
        only=only,
    )
    if selection.scene:
        seen = selection.scene.with_view(options["eye"], options["look"])
        selection = replace(selection, scene=seen)
    if (options["head"] or options["facing"]) and not selection.rig:
        raise UserError("--head is a place in a rig. Add --rig, or set the scene's `eye`.")
    has_time = selection.timeline or selection.film or options["tracker"]
    if options["time"] is not None and not has_time:
        raise UserError("--time is a moment of a timeline or a film. Add --timeline.")
    if selection.film and (options["time"] or 0) > selection.film.duration:
        raise UserError(f"The film lasts {selection.film.duration:.2f} s. Give an earlier --time.")
    check_seat(options, selection.scene.seats if selection.scene else [])
    if scene := selection.scene:
        check_choices(options["option"], scene.options, f" in the scene '{scene.name}'")
    elif options["option"] or options["view"]:
        raise UserError("--option and --view are a scene's, and none is shown. Add --scene.")
    if not selection.rig:
        for warning in diagnose_angle("--fov", options["fov"]):
            warn(warning)
    return selection


def brought_up_to_date(
    selection: Selection, build_source: BuildSource, has_keys: bool = False
) -> Selection:
    """After every check of the options, since a bake may take long."""
    if not build_source.update:
        return selection
    return replace(selection, folder=build_source.current(selection.artifacts(has_keys)).pinned())


def input_files(selection: Selection, options: Options) -> list[Path | None]:
    folder = selection.folder
    track = options["tracker"] and Path(options["tracker"])
    artifacts = [folder.root / place for place in folder.listed if place.endswith(".h5")]
    images = selection.film.files if selection.film else [options["image"]]
    return [*images, track, folder.manifest, *artifacts]


def start(selection: Selection, options: Options) -> tuple["FrameRenderer", State]:
    """Once a context is open."""
    from cavebake.runtime.session.frame_renderer import FrameRenderer

    renderer = FrameRenderer(selection)
    scene = selection.scene
    if options["lamp"]:
        if not scene:
            raise UserError("--lamp dims the lamps of a scene, and none is shown. Add --scene.")
        check_dimmers(options["lamp"], renderer.scene(scene).lamps.table.names)
    start = scene and scene.at(options["view"], renderer.scene(scene).cameras)
    start = start and start.with_view(None, options["look"])
    return renderer, State(
        scene,
        selection.light,
        renderer.first_viewpoint(start, options["fov"], options["size"], options["seat"]),
        fov=options["fov"],
        turn=options["turn"],
        lamps=options["lamp"],
        choices=options["option"],
        view=options["view"],
        is_panorama=options.get("panorama", False),
        white_balance=options["white_balance"],
        head=np.array(options["head"]) if options["head"] else None,
        facing=axes_of(*options["facing"] or (0, 0, 0)),
        seat=options["seat"],
        timeline=selection.timeline,
        time=options["time"] or 0.0,
        playing=bool(selection.timeline or selection.film) and options["time"] is None,
        pattern=selection.pattern,
        tone_mapped=options["tone_map"] != "none",
        curve=CURVES[0] if options["tone_map"] == "none" else options["tone_map"],
        pace=Pace(Governor(options["reflections"]).effort, options.get("live", False)),
        exposure=options["exposure"],
        correction=Correction(
            blended=not options["no_blend"],
            hot_spots=options["hot_spots"],
            gain=options["gain"],
            two_pass=options["two_pass"],
        ),
    )
