"""`cavebake simulate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, check_name
from cavebake.io.files import require_empty, write_whole
from cavebake.io.options import FILE, FOLDER, build_option, levels_option, number, point, size
from cavebake.io.overwriting import PICTURES, refuse_overwriting
from cavebake.maths.canvas import LAYOUTS
from cavebake.pipeline.commands.rig_options import camera_from, camera_options, open_site
from cavebake.pipeline.tasks.on_demand import Updater

# The options that go on to `render`.
_CONTENT = ("scene", "light", "pattern", "image")
_FOR_RENDER = (*_CONTENT, "layout", "head", "no_blend", "hot_spots", "gain")


@click.command()
@camera_options
@click.option("--size", default="1280x720", metavar="WxH", callback=size, show_default=True)
@click.option(
    "--eye", type=click.Choice(["left", "right"]), default="left", help="In passive stereo."
)
@number("--ambient", 0, "LUX", "Room light on the surface.", click.FloatRange(0, 1e6))
@number("--noise", 0, "FRACTION", "The camera's, at white.", click.FloatRange(0, 1))
@number("--blur", 0, "PIXELS", "The camera's: a Gaussian's sigma.", click.FloatRange(0, 50))
@click.option("--scene", metavar="NAME", help="This and the next eight are as for `render`.")
@click.option("--light", metavar="NAME")
@click.option("--pattern", type=click.Choice(["white", "black", "grid"]))
@click.option("--image", type=FILE)
@click.option("--layout", type=click.Choice(LAYOUTS))
@click.option("--head", metavar="X,Y,Z", callback=point)
@click.option("--no-blend", is_flag=True)
@click.option("--hot-spots", metavar="STRENGTH", type=click.FloatRange(0, 2))
@click.option("--gain", metavar="FACTOR", type=click.FloatRange(0.1, 8))
@click.option("--signals", type=FOLDER, help="Show PROJECTOR.png from this folder instead.")
@click.option(
    "--gray-codes", is_flag=True, help="Photograph the patterns with a camera pair instead."
)
@number(
    "--baseline", 0.5, "METRES", "To the right camera; 0 for one alone.", click.FloatRange(0, 1e3)
)
@levels_option
@build_option
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    help="A .png, or an .exr in cd/m2. For --gray-codes, a folder.",
)
def simulate(output: Path, gray_codes: bool, signals: Path | None, **options: Any) -> None:
    """Show what a person or a camera would see of a rig's projectors on their surface."""
    import numpy as np

    from cavebake.images.writing import write_image
    from cavebake.pipeline.engine.child_render import rendered_folder
    from cavebake.pipeline.rig.simulation.exposure import Sensor, photograph, white_of
    from cavebake.pipeline.rig.simulation.scenes import gray_code_files, photographed

    content = {key: options[key] for key in _FOR_RENDER}
    if gray_codes + bool(signals) + any(content[key] for key in _CONTENT) > 1:
        raise UserError("--gray-codes and --signals each replace what the rig shows. Keep one.")
    if not gray_codes and output.suffix.lower() not in (".png", ".exr"):
        raise UserError(f"End {output} in .png or .exr, to say what to write.")
    name, site, folder = open_site(options["rig"], options["build"])
    shown_files = [signals / f"{label}.png" for label in site.rig.projector] if signals else []
    if not gray_codes:
        kind = PICTURES[output.suffix.lower()]
        refuse_overwriting({output: kind}, [options["image"], *shown_files], folder.root)
    camera = camera_from(options, site, options["size"])
    sensor = Sensor(options["noise"], options["blur"])
    if gray_codes:
        require_empty(output)
        files = gray_code_files(
            site, camera, options["baseline"], sensor, options["ambient"], options["levels"]
        )
        for path, data in files:
            write_whole(output / path, data)
    else:
        if not (signals or options["build"]):
            _build_what_is_shown(folder, name, content)
        with ExitStack() as stack:
            if not signals:
                rendered = rendered_folder(folder, content | {"rig": name}, relays=True)
                signals = stack.enter_context(rendered)
            nits = photographed(site, camera, signals, options["eye"], options["ambient"])
        white = white_of(nits)
        nits = sensor.recorded(nits, white, np.random.default_rng(0))
        write_image(output, photograph(nits, white) if output.suffix.lower() == ".png" else nits)
    click.echo(output)


def _build_what_is_shown(folder: BuildFolder, rig: str, content: dict[str, Any]) -> None:
    """As `render` chooses it."""
    update = Updater(folder.root.parent)
    project = update.plan.project
    scene = content["scene"]
    check_name("scene", scene, project.scene, " in the project")
    check_name("light", content["light"], project.light, " in the project")
    paths = [folder.site(rig)]
    if not (content["pattern"] or content["image"]):
        bakes = update.plan.bakes
        light = content["light"] or next(iter(project.light), None)
        steps = [*bakes.lights_shown(light), *(bakes.of_scene(scene) if scene else [])]
        paths += [folder.root / step.folder.place(step.outputs[0]) for step in steps]
    update(paths)
