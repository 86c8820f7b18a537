"""The command line. It loads a command's module only when that command is called."""

import atexit
import gc
import importlib
import io
import os
import sys
from pathlib import Path

from cavebake import __version__
from cavebake.errors import (
    UserError,
    describe_os_error,
    printable,
    suggest,
    without_python_warnings,
)
from cavebake.io.extras import describe_missing

try:
    import click
except ModuleNotFoundError as missing:
    sys.exit(f"Error: {describe_missing(missing)}")

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's own 700 adds a sixth to the time of the imports
_SECONDS_A_TURN = 2e-4  # with the GIL: a thread that comes out of a kernel would wait 5 ms for it
_WHOLE_SENTENCE = 200  # letters; click would cut a summary off to fit one line

COMMANDS = {
    "init": "cavebake.pipeline.commands.getting_started",
    "inspect": "cavebake.pipeline.commands.getting_started",
    "build": "cavebake.pipeline.commands.building",
    "verify": "cavebake.pipeline.commands.building",
    "reference": "cavebake.pipeline.commands.reference",
    "diff": "cavebake.pipeline.commands.comparing",
    "patterns": "cavebake.pipeline.commands.calibrating",
    "calibrate": "cavebake.pipeline.commands.calibrating",
    "simulate": "cavebake.pipeline.commands.simulating",
    "legibility": "cavebake.pipeline.commands.studies",
    "glare": "cavebake.pipeline.commands.studies",
    "render": "cavebake.runtime.commands.rendering",
    "view": "cavebake.runtime.commands.viewing",
    "track": "cavebake.runtime.commands.tracking",
    "keys": "cavebake.runtime.commands.viewing",
}


class PipelineHooks:
    """What the runtime's commands need of the pipeline, which they never import."""

    def source_files(self, root: Path) -> list[Path]:
        return importlib.import_module("cavebake.pipeline.tasks.source_files").source_files(root)

    def updater(self, root: Path) -> object:
        return importlib.import_module("cavebake.pipeline.tasks.on_demand").Updater(root)


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        ctx.meta["is_listing"] = True  # also the commands that cannot run here
        super().format_commands(ctx, formatter)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            ctx.fail(f"There is no command '{cmd_name}'. {suggest(cmd_name, COMMANDS)}")
        try:
            command: click.Command = getattr(importlib.import_module(COMMANDS[cmd_name]), cmd_name)
        except ModuleNotFoundError as error:
            if not ctx.meta.get("is_listing"):
                raise
            command = click.Command(cmd_name, help=f"Needs {error.name}, which is not installed.")
        if not gc.isenabled():
            gc.freeze()
            gc.enable()
        for own in (command, *getattr(command, "commands", {}).values()):
            own.short_help = own.get_short_help_str(_WHOLE_SENTENCE)
        return command

    def invoke(self, ctx: click.Context) -> object:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
        ctx.obj = PipelineHooks()  # for `io.overwriting` and `artifacts.updating`
        try:
            with without_python_warnings():
                return super().invoke(ctx)
        except UserError as error:
            raise click.ClickException(printable(str(error))) from None
        except ModuleNotFoundError as error:
            raise click.ClickException(describe_missing(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(describe_os_error(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Use a smaller size or smaller files, or close other programs."
            ) from None


def run() -> None:
    """As a process of its own, where most objects live to the end and are not worth collecting."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")  # or its idle threads spin for 0.1 s
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_SECONDS_A_TURN)
    gc.disable()  # until the command is loaded
    atexit.register(gc.freeze)
    main(prog_name="cavebake")


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Bake relightable interiors and projector maps for CAVEs and domes, and show them."""
