"""`cavebake view` and `cavebake keys`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cavebake.artifacts.updating import open_supply
from cavebake.errors import UserError
from cavebake.io.addresses import LOOPBACK
from cavebake.io.options import FOLDER, levels_option, number, size
from cavebake.io.overwriting import FileKind, refuse_overwriting
from cavebake.runtime.commands.options import shared_options
from cavebake.runtime.commands.starting import (
    Options,
    brought_up_to_date,
    input_files,
    selection_from,
    start,
)
from cavebake.runtime.gl.context import explaining_gl_errors, open_hidden_window, open_offscreen
from cavebake.runtime.reflections.efforts import Governor
from cavebake.runtime.session.selection import Selection

if TYPE_CHECKING:
    from cavebake.runtime.nodes.sockets import Link
    from cavebake.runtime.viewer.displays import Displays

_LOG = FileKind("a log of frames", "", rb'\{"frame": ')


@click.command()
@shared_options
@click.option("--monitor", metavar="NAME", help="Fill this monitor: a name, or a number from 1.")
@click.option(
    "--lead", is_flag=False, flag_value=LOOPBACK, metavar="[ADDRESS]",
    help="Lead other nodes. Without an address, only this machine can follow.",
)  # fmt: skip
@click.option("--follow", metavar="ADDRESS", help="Draw --projector for the lead at HOST[:PORT].")
@click.option("--keys", type=FOLDER, help="From `cavebake keys`: encrypt, and admit no other node.")
@click.option("--status", is_flag=True, help="Start with frame time, tracker and nodes on show.")
@click.option("--offscreen", is_flag=True, help="Open no window.")
@click.option("--frames", type=click.IntRange(1), help="Quit after this many.")
@click.option(
    "--log",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="Add a line of JSON for each frame.",
)
@click.option(
    "--gray-codes", metavar="WxH", callback=size,
    help="Show a projector of this size its calibration patterns. Needs no project.",
)  # fmt: skip
@number(
    "--interval",
    None,
    "SECONDS",
    "For --gray-codes: step on unasked.",
    click.FloatRange(0.01, 3600),
)
@levels_option
def view(
    gray_codes: tuple[int, int] | None, interval: float | None, levels: bool, **options: Any
) -> None:
    """Show a scene in a window, or a rig in a window for each projector. H lists the keys."""
    if gray_codes:
        context = open_hidden_window()
        from cavebake.runtime.viewer.gray_codes import show_gray_codes

        return show_gray_codes(context, gray_codes, options["monitor"], interval, levels)
    if options["lead"] and options["follow"]:
        raise UserError("A node either leads or follows. Leave out one or the other.")
    supply = open_supply(options["build"])
    selection = replace(selection_from(options, supply), is_live=True)
    keys = [*options["keys"].glob("*.key*")] if options["keys"] else []
    refuse_overwriting(
        {options["log"]: _LOG}, [*input_files(selection, options), *keys], selection.folder.root
    )
    selection = brought_up_to_date(selection, supply, has_keys=not options["offscreen"])
    del supply  # with any model that its plan has read
    with ExitStack() as stack:
        if options["log"]:
            options["log"] = stack.enter_context(click.open_file(options["log"], "a", "utf-8"))
        link = _link(selection, options)
        _run(selection, options, link and stack.enter_context(closing(link)), stack)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def keys(folder: Path) -> None:
    """Write CURVE keys for a lead and its followers. Keep them out of version control."""
    from cavebake.runtime.nodes.sockets import write_keys

    write_keys(folder)
    click.echo(f"Start each node with --keys {folder}. Followers need no lead.key_secret.")


def _link(selection: Selection, options: Options) -> "Link | None":
    if not (address := options["lead"] or options["follow"]):
        return None
    from cavebake.runtime.nodes.sockets import Link

    if selection.rig and selection.rig.curve and not options["keys"]:
        raise UserError(
            f"'{selection.rig.name}' needs keys. Run `cavebake keys DIR`, and add --keys DIR."
        )
    return Link(address, options["keys"], is_lead=bool(options["lead"]))


def _run(selection: Selection, options: Options, link: "Link | None", stack: ExitStack) -> None:
    context = None
    if options["offscreen"]:
        open_offscreen()
    else:
        context = open_hidden_window()
        import glfw

        stack.callback(glfw.terminate)
    stack.enter_context(explaining_gl_errors())
    from cavebake.runtime.tracking.sources import open_trackers
    from cavebake.runtime.viewer.displays import Displays
    from cavebake.runtime.viewer.loop import Viewer

    frame_renderer, state = start(selection, options)
    displays = Displays(
        context,
        frame_renderer,
        options["size"],
        options["monitor"],
        options["frames"],
        options["log"],
    )
    stack.callback(lambda: displays.frame_renderer.release())
    displays.shows_status, lead = options["status"], None
    if link and options["follow"]:
        from cavebake.runtime.viewer.following import Follower

        displays.take_up(frame_renderer)
        return Follower(displays, state, link).run()
    if link and selection.rig:
        from cavebake.runtime.nodes.lead import Lead
        from cavebake.runtime.nodes.messages import fingerprint

        lead = Lead(link, fingerprint(selection))
        print(f"Leading at {link.address}.", flush=True)
    tracker, wand = stack.enter_context(open_trackers(options["tracker"], selection.rig))
    viewer = Viewer(displays, state, tracker, lead, Governor(options["reflections"]), wand)
    if context:
        from cavebake.runtime.viewer.user_input import UserInput

        UserInput(viewer)
        print("Press H in a window for the keys, and Esc to quit.", flush=True)
    displays.take_up(frame_renderer)
    with _ctrl_c_between_frames(displays):
        viewer.run()
        if lead:
            lead.dismiss()


@contextmanager
def _ctrl_c_between_frames(displays: "Displays") -> Iterator[None]:
    """So that a lead dismisses its followers, with no message half sent. A second acts at once."""
    usual = signal.default_int_handler
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not usual
    ):
        yield
        return

    def close(*_: object) -> None:
        displays.is_interrupted = True
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, close)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if displays.is_interrupted:
        raise KeyboardInterrupt
