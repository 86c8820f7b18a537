"""The options that name a rig of the project, and place a camera in it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, check_name, radians_doubt, warn
from cavebake.io.options import all_of, direction, number, point

from ..importers.warps.mpcdi_index import mpcdi_keys
from ..project.load import find_root, load_project
from ..project.projector_schema import Optics

if TYPE_CHECKING:
    from ..rig.optics.site import Site

camera_options = all_of(
    click.option("--rig", metavar="NAME", help="Default: the first."),
    click.option(
        "--at", metavar="X,Y,Z", callback=point, help="The camera's place. Default: the head."
    ),
    click.option(
        "--look", metavar="X,Y,Z", default="0,0,-1", callback=direction, show_default=True
    ),
    click.option(
        "--lens",
        type=click.Choice(["pinhole", "fisheye"]),
        help="Default: a fisheye from 140 degrees.",
    ),
    number("--fov", 100, "DEG", "The camera's, horizontal.", click.FloatRange(0.01, 360)),
)


def open_site(name: str | None) -> tuple[str, "Site", BuildFolder]:
    from ..rig.optics.site import Site

    root = find_root(Path.cwd())
    rigs, folder = load_project(root, mpcdi_keys).rig, BuildFolder(root / "build")
    if not rigs:
        raise UserError("The project has no rig. Add a [rig.NAME] table.")
    check_name("rig", name := name or next(iter(rigs)), rigs)
    if rigs[name].is_imported:
        raise UserError(
            f"'{name}' is imported, so its surface and lenses are unknown. Name another rig."
        )
    return name, Site.built(rigs[name], folder.calibration(name)), folder


def camera_from(options: dict[str, Any], site: "Site", size: tuple[int, int]) -> Optics:
    from cavebake.maths.geometry import world_from_camera

    lens = options["lens"] or ("fisheye" if options["fov"] >= 140 else "pinhole")
    if lens == "pinhole" and options["fov"] >= 180:
        raise UserError("A pinhole sees less than 180 degrees. Lower --fov, or use --lens fisheye.")
    for doubt in radians_doubt("--fov", options["fov"]):
        warn(doubt)
    return Optics.model_validate({
        "size": [*size], "lens": lens, "fov": options["fov"], "look": options["look"],
        "position": options["at"] or options.get("head") or [*site.rig.viewer],
        "up": world_from_camera(options["look"])[:, 1].tolist(),
    })  # fmt: skip
