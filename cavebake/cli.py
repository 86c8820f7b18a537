"""The front door: loads a command's module only when that command is called."""

import importlib
import io
import sys
from pathlib import Path

import click

from . import __version__
from .errors import UserError, describe_os_error, printable, suggest, without_python_warnings

COMMANDS = {
    "init": "cavebake.pipeline.commands",
    "inspect": "cavebake.pipeline.commands",
    "build": "cavebake.pipeline.tasks.commands",
    "verify": "cavebake.pipeline.tasks.commands",
    "diff": "cavebake.pipeline.compare.commands",
    "patterns": "cavebake.pipeline.calibration.commands",
    "calibrate": "cavebake.pipeline.calibration.commands",
    "simulate": "cavebake.pipeline.simulation.commands",
    "legibility": "cavebake.pipeline.legibility.commands",
    "render": "cavebake.runtime.commands",
    "view": "cavebake.runtime.viewer.commands",
    "track": "cavebake.runtime.tracking.commands",
    "keys": "cavebake.runtime.viewer.commands",
}


def _sources_of(root: Path) -> list[Path]:
    return importlib.import_module("cavebake.pipeline.source_files").source_files(root)


class FrontDoor(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            ctx.fail(f"There is no command '{cmd_name}'. {suggest(cmd_name, COMMANDS)}")
        command: click.Command = getattr(importlib.import_module(COMMANDS[cmd_name]), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> object:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
        ctx.obj = _sources_of  # for `cavebake.overwriting`
        try:
            with without_python_warnings():
                return super().invoke(ctx)
        except UserError as error:
            raise click.ClickException(printable(str(error))) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(describe_os_error(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Use a smaller size or smaller files, or close other programs."
            ) from None


@click.group(cls=FrontDoor, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Bake relightable interiors and projector maps for CAVEs and domes, and show them."""
