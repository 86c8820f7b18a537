"""`cavebake legibility` and `cavebake glare`."""

import csv
import json
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from cavebake.artifacts import store
from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents, Light, SceneEntry, Transfer
from cavebake.artifacts.formats.choice import check_choices
from cavebake.artifacts.updating import BuildSource, open_build_source
from cavebake.errors import IN_THIS_BUILD, UserError, check_name, printable
from cavebake.io.options import (
    all_of,
    as_json,
    build_option,
    choice_option,
    direction,
    lamp_option,
    number,
    point,
)
from cavebake.maths.camera import look_in_scene
from cavebake.pipeline.tasks.on_demand import Updater
from cavebake.shading.lamps import check_dimmers, levels_of

if TYPE_CHECKING:
    from cavebake.pipeline.studies.view import Case, RegionView

BEYOND_LIMITS = 3  # the exit status; 1 and 2 are mistakes


def _points(context: click.Context, option: click.Parameter, texts: tuple[str, str] | None) -> Any:
    return texts and [point(context, option, text) for text in texts]


def _place(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        latitude, longitude = map(float, (text or "0,0").split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return text and (latitude, longitude)
    except ValueError:
        pass
    raise click.BadParameter("write degrees north and east, such as 48.1,11.6.")


_study_options = all_of(
    click.option("--light", metavar="NAME", help="Default: the first."),
    lamp_option,
    choice_option,
    click.option("--sweep", is_flag=True, help="Every sun of a clear sky, in place of --light."),
    click.option(
        "--suns",
        type=click.IntRange(1, 100_000),
        default=1000,
        show_default=True,
        help="Of a sweep.",
    ),
    click.option(
        "--place", metavar="LAT,LON", callback=_place, help="With --date: sweep that day's sun."
    ),
    click.option("--date", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD"),
    click.option(
        "--headings",
        type=click.IntRange(1, 360),
        default=24,
        show_default=True,
        help="Of that day.",
    ),
    number("--turbidity", 3, "T", "Of a sweep's sky.", click.FloatRange(2, 10)),
    number("--ground", 0.2, "ALBEDO", "Of a sweep's ground.", click.FloatRange(0, 1)),
    click.option(
        "--eye", metavar="X,Y,Z", callback=point, help="In the mesh file. Default: the scene's."
    ),
    click.option(
        "--eye-box",
        nargs=2,
        metavar="X,Y,Z X,Y,Z",
        callback=_points,
        help="Its middle and corners.",
    ),
    number("--min-contrast", None, "RATIO", "A limit for every region.", click.FloatRange(1)),
    number("--max-reflected", None, "CD/M2", "Likewise.", click.FloatRange(0, min_open=True)),
    as_json,
    click.option("--csv", "as_csv", is_flag=True, help="Print a row for each case."),
    build_option,
)


@click.command()
@click.option("--scene", metavar="NAME", help="Default: the first with a panel.")
@click.option("--panel", metavar="NAME", multiple=True, help="Default: all of the scene's.")
@_study_options
def legibility(**options: Any) -> None:
    """Say how much each display reflects, and its contrast. Exits with 3 beyond a limit."""
    from cavebake.pipeline.studies.panel_view import PanelView
    from cavebake.pipeline.studies.words import panel_in_words

    table = f"[scene.{options['scene'] or 'NAME'}.panel.NAME]"
    remedy = f"There is no panel. Add a {table} table, and build."
    study = _Study(options, lambda _, scene: bool(scene.panels), remedy)
    names = options["panel"] or study.scene.panels
    for name in names:
        check_name("panel", name, study.scene.panels, IN_THIS_BUILD)
    results = {}
    for name in names:
        panel = study.panels[name]
        views = [PanelView(name, study.baked, panel, eye, study.levels) for eye in study.eyes]
        results[name] = study.run(views, panel.min_contrast, panel.max_reflected)
    study.report(results, results, "panel", panel_in_words)


@click.command()
@click.option("--scene", metavar="NAME", help="Default: the first whose windows reflect.")
@click.option("--look", metavar="X,Y,Z", callback=direction, help="Replaces the scene's.")
@number(
    "--road", None, "CD/M2", "Default: asphalt in that light.", click.FloatRange(0, min_open=True)
)
@_study_options
def glare(**options: Any) -> None:
    """Say how much of the cabin the glass mirrors, and what contrast the road loses to it.

    Scatter in the glass is left out. Exits with 3 beyond a limit.
    """
    from cavebake.pipeline.studies.glass_view import GlassView, parts_in
    from cavebake.pipeline.studies.words import glare_in_words

    remedy = (
        "No glass reflects. Name it in a scene's `windows`. Add window_ior = 1.52 if that scene "
        "gives `window_transmittance`."
    )
    study = _Study(options, _has_reflecting_glass, remedy)
    look = look_in_scene(options["look"] or study.scene.look, study.baked.transfer.scene_from_file)
    parts = parts_in(study.folder, study.scene.name)
    road = options["road"]
    views = [GlassView(study.baked, eye, study.levels, look, road, parts) for eye in study.eyes]
    result = study.run(views, min_contrast=0, max_reflected=np.inf)
    study.report({study.scene.name: result}, result, "scene", glare_in_words)


def _has_reflecting_glass(build_source: BuildSource, scene: SceneEntry) -> bool:
    if isinstance(build_source.update, Updater):  # so that no scene is baked only to be passed over
        return build_source.update.plan.project.scene[scene.name].ior > 1
    folder = build_source.current()
    path = folder.transfer(scene.name)
    with store.opened(path, Transfer, folder.listed_digest(path)) as transfer:
        return transfer.window_ior > 1


def _is_sweep(options: dict[str, Any]) -> bool:
    return bool(options["sweep"] or options["place"])


def _refuse_conflicts(options: dict[str, Any]) -> None:
    if bool(options["place"]) != bool(options["date"]):
        raise UserError("--place and --date go together. Give both.")
    rivals = (
        (_is_sweep(options), options["light"]),
        (options["as_json"], options["as_csv"]),
        (options["eye"], options["eye_box"]),
    )
    if any(one and other for one, other in rivals):
        raise UserError("Give one each of --light or --sweep, --json or --csv, --eye or --eye-box.")


class _Study:
    """The options that both commands take, checked against the build."""

    def __init__(
        self, options: dict[str, Any], suits: Callable[[BuildSource, SceneEntry], bool], remedy: str
    ) -> None:
        from cavebake.pipeline.studies.cases import eyes_in
        from cavebake.pipeline.studies.view import load_scene

        _refuse_conflicts(options)
        self._options = options
        build_source = open_build_source(options["build"])
        folder = build_source.current()
        contents = folder.read(folder.contents, Contents)
        check_name("scene", options["scene"], [s.name for s in contents.scenes], IN_THIS_BUILD)
        named = (scene for scene in contents.scenes if options["scene"] in (None, scene.name))
        scene = next((scene for scene in named if suits(build_source, scene)), None)
        if not scene:
            raise UserError(remedy)
        self.scene = scene
        check_choices(options["option"], scene.options, f" in the scene '{scene.name}'")

        box = options["eye_box"]
        self.eyes: list[Any] = eyes_in(*box) if box else [options["eye"] or scene.eye]
        if not self.eyes[0]:
            raise UserError(f"The scene '{scene.name}' has no `eye`. Add one, or --eye.")
        self._light = (
            None if _is_sweep(options) else _light(build_source, contents, options["light"])
        )

        panels = [folder.panel(scene.name, name) for name in scene.panels]
        self.folder = build_source.current([folder.transfer(scene.name), *panels])
        self.baked, self.panels = load_scene(self.folder, scene, options["option"])
        groups = self.baked.transfer.lamps.names
        check_dimmers(options["lamp"], groups)
        lights_dimmers = self._light.lamps.items() if self._light else ()
        self.levels = levels_of(groups, [*lights_dimmers, *options["lamp"]])

    def run(
        self, views: "Sequence[RegionView]", min_contrast: float, max_reflected: float
    ) -> "Case":
        """The options replace these limits."""
        from cavebake.pipeline.studies import cases, suns
        from cavebake.pipeline.studies.view import Limits

        options = self._options
        limits = Limits(
            options["min_contrast"] or min_contrast, options["max_reflected"] or max_reflected
        )
        if self._light:
            return cases.under_light(views, self._light, limits)
        if options["date"]:
            swept = suns.along_a_day(options["place"], options["date"].date(), options["headings"])
        else:
            swept = suns.whole_sky(options["suns"])
        weather = cases.Weather(options["turbidity"], options["ground"])
        return cases.under_suns(views, swept, weather, limits)

    def report(
        self,
        results: "dict[str, Case]",
        as_json: object,
        column: str,
        in_words: "Callable[[Case], dict[str, str]]",
    ) -> None:
        if self._options["as_json"]:
            click.echo(json.dumps(as_json))
        elif self._options["as_csv"]:
            _print_rows(results, column)
        else:
            for name, result in results.items():
                title = name if result["passes"] else f"{name}: beyond its limits"
                rows = [f"  {label:34}{value}" for label, value in in_words(result).items()]
                click.echo(printable("\n".join([title, *rows])))
        if not all(result["passes"] for result in results.values()):
            sys.exit(BEYOND_LIMITS)


def _light(build_source: BuildSource, contents: Contents, name: str | None) -> Light:
    if not (name or contents.lights):
        raise UserError(
            "The project has no light to judge it in. Add a [light.NAME] table, with uniform = 0 "
            "for lamps alone, or try every sun with --sweep."
        )
    name = name or contents.lights[0]
    check_name("light", name, contents.lights, IN_THIS_BUILD)
    path = BuildFolder(build_source.root).light(name)
    light = build_source.current([path]).read(path, Light)
    light.missing_unit.refuse("a study's figures are in cd/m2")
    return light


def _print_rows(results: dict[str, Any], column: str) -> None:
    rows = []
    for name, result in results.items():
        for case in result["cases"]:
            x, y, z = case["eye"]
            figures = {key: _rounded(value) for key, value in case.items() if key != "eye"}
            rows.append({column: name, "eye_x": x, "eye_y": y, "eye_z": z} | figures)
    writer = csv.DictWriter(sys.stdout, [*rows[0]], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _rounded(value: object) -> object:
    return float(f"{value:.6g}") if isinstance(value, float) else value
