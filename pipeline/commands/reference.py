"""`cavebake reference`."""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click

from cavebake import threads
from cavebake.artifacts.formats.choice import check_choices
from cavebake.errors import UserError, check_name, diagnose_angle, warn
from cavebake.images.writing import write_image
from cavebake.io.options import (
    check_seat,
    choice_option,
    lamp_option,
    number,
    size,
    viewpoint_options,
)
from cavebake.io.overwriting import EXR, refuse_overwriting
from cavebake.pipeline.commands.building import cluster_options, on_cluster
from cavebake.pipeline.engine import interrupt
from cavebake.pipeline.project.load import find_root
from cavebake.pipeline.tasks.on_demand import brought_up_to_date
from cavebake.pipeline.tasks.plan import Plan
from cavebake.pipeline.tasks.references import ReferenceShot, needs_of_reference, open_reference


@click.command()
@click.option("--scene", metavar="NAME", help="Default: the first.")
@click.option("--light", metavar="NAME", help="Default: the first.")
@click.option("--size", default="1280x720", metavar="WxH", callback=size, show_default=True)
@number("--fov", 90, "DEG", "Horizontal.", click.FloatRange(0.01, 179))
@click.option(
    "--samples",
    type=click.IntRange(1, 1 << 24),
    default=64,
    show_default=True,
    metavar="N",
    help="Paths for each pixel. Four times as many halve the noise.",
)
@viewpoint_options
@lamp_option
@choice_option
@cluster_options
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="An .exr, in cd/m2."
)
def reference(output: Path, jobs: int | None, scheduler: str | None, **options: Any) -> None:
    """Path-trace the view that `render` draws, to check a bake against.

    It builds the mesh and the light if they are out of date. It needs no transfer and no OpenGL.
    """
    if output.suffix.lower() != ".exr" or output.is_dir():
        raise UserError(
            f"A reference is linear light. Give -o a file that ends in .exr, not {output}."
        )
    refuse_overwriting({output: EXR})
    target = output.absolute()
    os.chdir(find_root(Path.cwd()))
    threads.set_jobs(jobs)
    try:
        with on_cluster(scheduler):
            _path_trace(target, options)
    except KeyboardInterrupt:
        sys.exit(interrupt.STATUS)
    click.echo(output)


def _path_trace(output: Path, options: dict[str, Any]) -> None:
    from cavebake.pipeline.reference.picture import Framing

    plan = Plan()
    scene = _chosen("scene", options["scene"], [*plan.project.scene])
    if not scene:
        raise UserError("The project has no scene to trace. Add a [scene.NAME] table.")
    light = _chosen("light", options["light"], [*plan.project.light])
    light = light or plan.bakes.first_of_timeline
    check_seat(options, plan.project.scene[scene].seats)
    check_choices(options["option"], plan.project.scene[scene].option, f" in the scene '{scene}'")
    for doubt in diagnose_angle("--fov", options["fov"]):
        warn(doubt)
    _check_writable(output)
    plan = brought_up_to_date(plan, needs_of_reference(plan.bakes, scene, light))
    if not plan.bakes.knows_all_names(scene, plan.project.scene[scene]):
        plan.sources.check([scene])

    started = time.perf_counter()
    framing = Framing(options["size"], options["fov"], options["seat"], options["turn"])
    shot = ReferenceShot(
        scene, light, *(options[key] for key in ("look", "lamp", "eye", "view", "option"))
    )
    picture = open_reference(plan.project, plan.bakes, shot, framing)
    picture.trace(options["samples"])
    radiance = picture.radiance
    write_image(output, radiance)
    summary = f"{picture.samples:,} samples a pixel in {time.perf_counter() - started:.0f} s"
    if picture.samples > 1 and picture.is_surface.any():
        summary += f"; noise {picture.relative_noise:.1%} of the mean"
    click.echo(summary)
    if not radiance.any():
        warn(
            "The picture is wholly black. Check the light, `windows`, and that `eye` is not inside "
            "a part."
        )


def _chosen(kind: str, name: str | None, names: list[str]) -> str | None:
    check_name(kind, name, names, " in the project")
    return name or next(iter(names), None)


def _check_writable(output: Path) -> None:
    """Before the tracing, which may take hours."""
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=output.parent):
        pass
