"""`cavebake patterns` and `cavebake calibrate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.errors import UserError, check_name, printable, warn
from cavebake.io.files import require_empty, write_whole
from cavebake.io.options import (
    FILE,
    FOLDER,
    all_of,
    as_json,
    direction,
    finite,
    levels_option,
    point,
    size,
)
from cavebake.io.overwriting import PNG, FileKind, refuse_overwriting
from cavebake.pipeline.commands.rig_options import camera_from, camera_options, open_site
from cavebake.pipeline.importers.pictures.photographs import photographs_in
from cavebake.pipeline.project.calibration_schema import SHAPES, Photographs
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.project.units import METRES_PER_UNIT

if TYPE_CHECKING:
    from cavebake.pipeline.rig.calibration.lens.fit import Fit

_LENSES = click.Choice(["pinhole", "fisheye"])
_UNITS = click.Choice([*METRES_PER_UNIT])
_NEW_FILE = click.Path(dir_okay=False, path_type=Path)
_NEW_FOLDER = click.Path(file_okay=False, path_type=Path)
_SURFACE = FileKind("a surface as this command writes it", ".obj", rb"v -?\d+\.\d{6} ")
_GAIN_TABLE = FileKind("a table of gain", ".csv", rb"degrees,luminance\r?\n")

_size = click.option(
    "--size", required=True, metavar="WxH", callback=size, help="The projector's pixels."
)
_fit_options = all_of(
    _size,
    click.option(
        "--lens", type=_LENSES, default="pinhole", show_default=True, help="The projector's."
    ),
    click.option("--plot", type=_NEW_FILE, help="Draw the residuals to this .png."),
    as_json,
)


@click.command()
@_size
@click.option("-o", "--output", required=True, type=_NEW_FOLDER, help="A new or empty folder.")
@levels_option
def patterns(size: tuple[int, int], output: Path, levels: bool) -> None:
    """Write a projector's Gray-code patterns, in OpenCV's order, then white and black."""
    import cv2

    from cavebake.maths import graycode

    require_empty(output)
    for count, pattern in enumerate(graycode.patterns(size, levels)):
        write_whole(output / f"{count:02}.png", cv2.imencode(".png", pattern)[1].tobytes())
    click.echo(f"{output} holds {count + 1} patterns. Photograph each, in order.")


@click.group()
def calibrate() -> None:
    """Find lenses, surfaces and a screen's gain. The results paste into the project file."""


@calibrate.command()
@click.argument("table", metavar="F.csv", type=FILE)
@click.option("--units", type=_UNITS, help="Of x, y and z. Default: the header's, else m.")
@_fit_options
def points(
    table: Path, units: str | None, size: tuple[int, int], lens: str, **options: Any
) -> None:
    """Fit a lens to surveyed points: columns u, v (pixels) and x, y, z."""
    from cavebake.io.tables import read_table
    from cavebake.pipeline.rig.calibration.lens.fit import fit_points

    refuse_overwriting({options["plot"]: PNG}, [table])
    read = read_table(table)
    rows = read.columns(["u", "v", "x", "y", "z"])
    (stated,) = read.units(["x"])
    units = units or (stated if stated in METRES_PER_UNIT else "m")
    if ((rows[:, :2] < -1) | (rows[:, :2] > size)).any(axis=1).mean() > 0.25:
        raise UserError(f"{table}: many of u and v lie outside the image. Check them, and --size.")
    try:
        fit = fit_points(rows[:, :2], rows[:, 2:] * METRES_PER_UNIT[units], size, lens == "fisheye")
        _tell(fit, table.stem, **options)
    except UserError as error:
        raise UserError(f"{table}: {error}") from None


@calibrate.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=FOLDER)
@click.option("--corners", required=True, metavar="CxR", callback=size, help="Inner ones, as 9x7.")
@click.option(
    "--square",
    required=True,
    type=click.FloatRange(1e-6, 1e6),
    callback=finite,
    help="A square's side.",
)
@click.option("--units", type=_UNITS, default="mm", show_default=True, help="Of --square.")
@click.option("--bent", is_flag=True, help="Fit the board's shape too, if it is not flat.")
@_fit_options
def board(
    folders: tuple[Path, ...], corners: tuple[int, int], square: float, **options: Any
) -> None:
    """Fit a lens to photographs of Gray codes on a chessboard: a folder for each pose.

    The position is from the first board's first corner, with z towards the camera.
    """
    from cavebake.pipeline.rig.calibration.lens.board import Chessboard, fit_boards

    photographs = (path for folder in folders for path in photographs_in(folder))
    refuse_overwriting({options["plot"]: PNG}, photographs)
    if min(corners) < 3:
        raise UserError("A board needs three or more inner corners each way. Check --corners.")
    chessboard = Chessboard(corners, square * METRES_PER_UNIT[options["units"]], options["bent"])
    distinct = [*dict.fromkeys(folders)]
    fit = fit_boards(distinct, chessboard, options["size"], options["lens"] == "fisheye")
    _tell(fit, "board", options["plot"], options["as_json"])


@calibrate.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--cameras", type=FILE, multiple=True, help="OpenCV's files. Default: those in DIR.")
@click.option("--camera-lens", type=_LENSES, help="If the files do not say.")
@click.option("--units", type=_UNITS, default="m", show_default=True, help="Of the cameras' T.")
@click.option(
    "--position",
    metavar="X,Y,Z",
    default="0,0,0",
    callback=point,
    help="The left camera's, in the rig.",
)
@click.option("--look", metavar="X,Y,Z", default="0,0,-1", callback=direction, help="Likewise.")
@click.option("--up", metavar="X,Y,Z", default="0,1,0", callback=direction, help="Likewise.")
@click.option("--shape", type=click.Choice(SHAPES), default="auto", show_default=True)
@click.option("-o", "--surface", type=_NEW_FILE, help="Write the surface to this .obj.")
@_fit_options
def stereo(
    folder: Path,
    surface: Path | None,
    size: tuple[int, int],
    lens: str,
    plot: Path | None,
    as_json: bool,
    **keys: Any,
) -> None:
    """Find the surface and every projector. DIR holds PROJECTOR/left and PROJECTOR/right.

    For one camera, several places, or projectors of several kinds, give the rig a `calibration`
    table instead.
    """
    from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
    from cavebake.pipeline.rig.calibration.results import obj_text, project_lines, residual_plot

    names = sorted(path.parent.name for path in folder.glob("*/[Ll]eft"))
    files = sorted(p for p in folder.iterdir() if p.suffix in (".yml", ".yaml", ".xml", ".json"))
    if not names:
        raise UserError(
            f"{folder} has no PROJECTOR/left and PROJECTOR/right. Sort the photographs so."
        )
    cameras = [*keys.pop("cameras")] or files
    if not cameras:
        raise UserError(f"{folder} has no calibration of the cameras. Name it with --cameras.")
    if surface and surface.suffix.lower() != ".obj":
        raise UserError(f"End {surface} in .obj.")
    site = Photographs.model_construct(photographs=[folder], cameras=cameras, **keys)
    taken = (
        p for name in names for side in site.all_folders_of(name) for p in photographs_in(side)
    )
    refuse_overwriting({surface: _SURFACE, plot: PNG}, [*cameras, *taken])
    projectors = dict.fromkeys(names, Optics.model_construct(size=size, lens=lens))
    found = calibrate_rig(read_evidence(site, projectors))
    if surface:
        write_whole(surface, obj_text(found.triangles).encode())
    if plot:
        write_whole(plot, residual_plot(found.projectors))
    if as_json:
        figures = {fitted.name: fitted.figures for fitted in found.projectors}
        text = json.dumps({"surface": found.surface, "projectors": figures, "notes": found.notes})
    else:
        hint = "" if surface else " Write it to a file with -o."
        lines = [f"# Found: {found.surface}.{hint}"]
        for fitted in found.projectors:
            lines += ["", f"[rig.site.projector.{json.dumps(fitted.name)}]", *project_lines(fitted)]
        text = "\n".join(lines)
    _print(text, found.notes)


@calibrate.command()
@click.argument("photograph", type=FILE)
@click.option("--projector", metavar="NAME", help="The one that showed white. Default: the first.")
@camera_options
@click.option("--linear", is_flag=True, help="The photograph is linear, not sRGB.")
@click.option("-o", "--output", required=True, type=_NEW_FILE, help="A .csv for `screen_gain`.")
def gain(
    photograph: Path, projector: str | None, linear: bool, output: Path, **options: Any
) -> None:
    """Fit a screen's gain to a photograph of one projector's plain, uncorrected white."""
    from cavebake.pipeline.importers.pictures.photographs import read_signal
    from cavebake.pipeline.rig.calibration.gain import gain_rows
    from cavebake.pipeline.rig.simulation.view import View

    refuse_overwriting({output: _GAIN_TABLE}, [photograph])
    _, site, _ = open_site(options["rig"])
    picture = read_signal(photograph)
    name = projector or next(iter(site.rig.projector))
    check_name("projector", name, site.rig.projector)
    view = View(site, camera_from(options, site, (picture.shape[1], len(picture))), samples=1)
    rows = gain_rows(view, name, picture, linear, photograph)
    lines = [f"{degrees:.2f},{luminance:.4f}\n" for degrees, luminance in rows]
    write_whole(output, "".join(["degrees,luminance\n", *lines]).encode())
    click.echo(
        f"{output} covers {rows[0, 0]:.0f} to {rows[-1, 0]:.0f} degrees; beyond them its ends hold."
    )


def _tell(fit: "Fit", name: str, plot: Path | None, as_json: bool) -> None:
    from cavebake.artifacts.formats import FittedProjector
    from cavebake.pipeline.rig.calibration.results import project_lines, residual_plot

    residuals = fit.model.residuals(fit.observed)
    fitted = FittedProjector(name, fit.figures(), fit.observed.pixels, residuals)
    if plot:
        write_whole(plot, residual_plot([fitted]))
    text = json.dumps(fitted.figures) if as_json else "\n".join(project_lines(fitted))
    _print(text, fitted.figures["notes"])


def _print(text: str, notes: list[str]) -> None:
    click.echo(printable(text))
    for note in notes:
        warn(note)
