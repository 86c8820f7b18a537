"""The options that name a rig of the project, and place a camera in it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents, SiteRecord
from cavebake.errors import UserError, check_name, diagnose_angle, warn
from cavebake.io.options import all_of, direction, number, point
from cavebake.pipeline.importers.warps.mpcdi_index import mpcdi_keys
from cavebake.pipeline.project.load import find_root, load_project
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.tasks.on_demand import Updater

if TYPE_CHECKING:
    from cavebake.pipeline.rig.optics.site import Site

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


def open_site(name: str | None, build: Path | None = None) -> tuple[str, "Site", BuildFolder]:
    """From the project, after its calibration if that is due; or as `build` has it."""
    if build:
        return _recorded_site(name, BuildFolder(build))
    from cavebake.pipeline.rig.optics.site import Site

    root = find_root(Path.cwd())
    folder = BuildFolder(root / "build")
    rigs = load_project(root, mpcdi_keys).rig
    name = _chosen(name, [*rigs])
    if rigs[name].is_imported:
        raise UserError(
            f"'{name}' is imported, so its surface and lenses are unknown. Name another rig."
        )
    if rigs[name].calibration:
        Updater(root)([folder.calibration(name)])
    return name, Site.built(rigs[name], folder.calibration(name)), folder


def _recorded_site(name: str | None, folder: BuildFolder) -> tuple[str, "Site", BuildFolder]:
    from cavebake.pipeline.rig.optics.site_record import site_of

    rigs = {rig.name: rig for rig in folder.read(folder.contents, Contents).rigs}
    name = _chosen(name, [*rigs])
    if not folder.site(name).is_file():
        raise UserError(
            f"{folder.root} does not hold the surface and lenses of '{name}'. If that rig is not "
            "imported, run `cavebake build bake` in its project, and copy the folder again."
        )
    return name, site_of(folder.read(folder.site(name), SiteRecord), rigs[name].viewer), folder


def _chosen(name: str | None, rigs: list[str]) -> str:
    if not rigs:
        raise UserError("The project has no rig. Add a [rig.NAME] table.")
    check_name("rig", name, rigs)
    return name or rigs[0]


def camera_from(options: dict[str, Any], site: "Site", size: tuple[int, int]) -> Optics:
    from cavebake.maths.geometry import world_from_camera

    lens = options["lens"] or ("fisheye" if options["fov"] >= 140 else "pinhole")
    if lens == "pinhole" and options["fov"] >= 180:
        raise UserError("A pinhole sees less than 180 degrees. Lower --fov, or use --lens fisheye.")
    for warning in diagnose_angle("--fov", options["fov"]):
        warn(warning)
    keys = {
        "size": [*size],
        "lens": lens,
        "fov": options["fov"],
        "position": options["at"] or options.get("head") or [*site.rig.viewer],
        "look": options["look"],
        "up": world_from_camera(options["look"])[:, 1].tolist(),
    }
    return Optics.model_validate(keys)
