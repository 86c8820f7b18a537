"""`cavebake legibility`."""

import csv
import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from cavebake.artifacts.folder import BuildFolder, find_folder
from cavebake.artifacts.formats import Contents, Light, SceneEntry
from cavebake.errors import IN_THIS_BUILD, UserError, check_name, printable
from cavebake.io.options import FOLDER, as_json, number, point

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


@click.command()
@click.option("--scene", metavar="NAME", help="Default: the first with a panel.")
@click.option("--panel", metavar="NAME", multiple=True, help="Default: all of the scene's.")
@click.option("--light", metavar="NAME", help="Default: the first.")
@click.option("--sweep", is_flag=True, help="Every sun of a clear sky, in place of --light.")
@click.option(
    "--suns", type=click.IntRange(1, 100_000), default=1000, show_default=True, help="Of a sweep."
)
@click.option(
    "--place", metavar="LAT,LON", callback=_place, help="With --date: sweep that day's sun."
)
@click.option("--date", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD")
@click.option(
    "--headings", type=click.IntRange(1, 360), default=24, show_default=True, help="Of that day."
)
@number("--turbidity", 3, "T", "Of a sweep's sky.", click.FloatRange(2, 10))
@number("--ground", 0.2, "ALBEDO", "Of a sweep's ground.", click.FloatRange(0, 1))
@click.option(
    "--eye", metavar="X,Y,Z", callback=point, help="In the mesh file. Default: the scene's."
)
@click.option(
    "--eye-box", nargs=2, metavar="X,Y,Z X,Y,Z", callback=_points, help="Its middle and corners."
)
@number("--min-contrast", None, "RATIO", "Replaces the panels' own limit.", click.FloatRange(1))
@number("--max-reflected", None, "CD/M2", "Likewise.", click.FloatRange(0, min_open=True))
@as_json
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each panel, sun and eye.")
@click.option("--build", type=FOLDER, help="The build folder. Default: the project's.")
def legibility(as_json: bool, as_csv: bool, build: Path | None, **options: Any) -> None:
    """Say how much each display reflects, and its contrast. Exits with 3 beyond a limit."""
    from ..panel.legibility import cases
    from ..panel.legibility.panel_view import load_panels

    is_sweep = options["sweep"] or options["place"]
    if bool(options["place"]) != bool(options["date"]):
        raise UserError("--place and --date go together. Give both.")
    if (
        (is_sweep and options["light"])
        or (as_json and as_csv)
        or (options["eye"] and options["eye_box"])
    ):
        raise UserError("Give one each of --light or --sweep, --json or --csv, --eye or --eye-box.")
    folder = find_folder(build)
    contents = folder.read(folder.contents, Contents)
    scene = _scene(contents, options["scene"])
    for name in (names := options["panel"] or scene.panels):
        check_name("panel", name, scene.panels, IN_THIS_BUILD)
    eyes: list[Any] = (
        cases.eyes_in(*options["eye_box"]) if options["eye_box"] else [options["eye"] or scene.eye]
    )
    if not eyes[0]:
        raise UserError(f"The scene '{scene.name}' has no `eye`. Add one, or --eye.")
    day: datetime = options["date"]
    suns = (
        cases.along_a_day(options["place"], day.date(), options["headings"])
        if day
        else cases.whole_sky(options["suns"])
    )
    light = None if is_sweep else _light(folder, contents, options["light"])
    weather = cases.Weather(options["turbidity"], options["ground"])
    results = {}
    for name, placed in load_panels(folder, scene, names).items():
        limits = cases.Limits(
            *(
                options[key] or getattr(placed.panel, key)
                for key in ("min_contrast", "max_reflected")
            )
        )
        results[name] = (
            cases.under_light(name, placed, eyes, light, limits)
            if light
            else cases.under_suns(name, placed, eyes, suns, weather, limits)
        )
    if as_json:
        click.echo(json.dumps(results))
    elif as_csv:
        _print_rows(results)
    else:
        for name, result in results.items():
            rows = "".join(
                f"\n  {label:34}{value}" for label, value in cases.in_words(result).items()
            )
            click.echo(printable(name + ": beyond its limits" * (not result["passes"]) + rows))
    if not all(result["passes"] for result in results.values()):
        sys.exit(BEYOND_LIMITS)


def _scene(contents: Contents, name: str | None) -> SceneEntry:
    check_name("scene", name, [scene.name for scene in contents.scenes], IN_THIS_BUILD)
    for scene in contents.scenes:
        if scene.panels and name in (None, scene.name):
            return scene
    raise UserError(
        f"There is no panel. Add a [scene.{name or 'NAME'}.panel.NAME] table, and build."
    )


def _light(folder: BuildFolder, contents: Contents, name: str | None) -> Light:
    if not (name or contents.lights):
        return Light.uniform((1.0, 1.0, 1.0))
    check_name("light", name := name or contents.lights[0], contents.lights, IN_THIS_BUILD)
    return folder.read(folder.light(name), Light)


def _print_rows(results: dict[str, Any]) -> None:
    rows = [
        {"panel": name}
        | dict(zip(("eye_x", "eye_y", "eye_z"), case["eye"], strict=True))
        | {
            key: float(f"{v:.6g}") if isinstance(v, float) else v
            for key, v in case.items()
            if key != "eye"
        }
        for name, result in results.items()
        for case in result["cases"]
    ]
    writer = csv.DictWriter(sys.stdout, [*rows[0]], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
