"""`cavebake view` and `cavebake keys`."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click import FloatRange, option

from cavebake.artifacts.updating import open_build_source
from cavebake.errors import UserError
from cavebake.io.addresses import LOOPBACK
from cavebake.io.options import FOLDER, levels_option, number, size
from cavebake.io.overwriting import FileKind, refuse_overwriting
from cavebake.runtime.commands import starting
from cavebake.runtime.commands.options import Options, shared_options
from cavebake.runtime.gl.context import explaining_gl_errors, open_hidden_window, open_offscreen
from cavebake.runtime.nodes.lead import Lead
from cavebake.runtime.nodes.messages import fingerprint
from cavebake.runtime.nodes.sockets import Link, write_keys
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.tracking.sources import open_trackers

_LOG = FileKind("a log of frames", "", rb'\{"frame": ')
_LOG_PATH = click.Path(dir_okay=False, allow_dash=True, path_type=Path)


@click.command()
@shared_options
@option("--monitor", metavar="NAME", help="Fill this monitor: a name, or a number from 1.")
@option(
    "--lead",
    is_flag=False,
    flag_value=LOOPBACK,
    metavar="[ADDRESS]",
    help="Lead other nodes. Without an address, only this machine can follow.",
)
@option("--follow", metavar="ADDRESS", help="Draw --projector for the lead at HOST[:PORT].")
@option("--keys", type=FOLDER, help="From `cavebake keys`: encrypt, and admit no other node.")
@option("--status", is_flag=True, help="Start with frame time, tracker and nodes on show.")
@option("--offscreen", is_flag=True, help="Open no window.")
@option("--frames", type=click.IntRange(1), help="Quit after this many.")
@option("--log", type=_LOG_PATH, help="Add a line of JSON for each frame.")
@option("--gray-codes", metavar="WxH", callback=size, help="Show calibration patterns this large.")
@number("--interval", None, "SECONDS", "For --gray-codes: step on unasked.", FloatRange(0.01, 3600))
@levels_option
def view(
    gray_codes: tuple[int, int] | None, interval: float | None, levels: bool, **options: Any
) -> None:
    """Show a scene in a window, or a rig in a window for each projector. H lists the keys."""
    if gray_codes:
        with _desktop_context() as context:
            from cavebake.runtime.viewer.gray_codes import show_gray_codes

            return show_gray_codes(context, gray_codes, options["monitor"], interval, levels)
    if options["lead"] and options["follow"]:
        raise UserError("A node either leads or follows. Leave out one or the other.")
    build_source = open_build_source(options["build"])
    selection = replace(starting.selection_from(options, build_source), is_live=True)
    key_files = options["keys"].glob("*.key*") if options["keys"] else []
    inputs = [*starting.input_files(selection, options), *key_files]
    refuse_overwriting({options["log"]: _LOG}, inputs, selection.folder.root)
    selection = starting.brought_up_to_date(
        selection, build_source, has_keys=not options["offscreen"]
    )
    del build_source  # with any model that its plan has read
    with ExitStack() as stack:
        _run(selection, options, stack)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def keys(folder: Path) -> None:
    """Write CURVE keys for a lead and its followers. Keep them out of version control."""
    write_keys(folder)
    click.echo(f"Start each node with --keys {folder}. Followers need no lead.key_secret.")


def _run(selection: Selection, options: Options, stack: ExitStack) -> None:
    log = options["log"] and stack.enter_context(click.open_file(options["log"], "a", "utf-8"))
    link = None
    if options["lead"] or options["follow"]:
        link = stack.enter_context(closing(_open_link(selection, options)))
    desktop = None
    if options["offscreen"]:
        open_offscreen()
    else:
        context = stack.enter_context(_desktop_context())
        from cavebake.runtime.viewer.window import Desktop

        desktop = Desktop(context, options["monitor"], quad=selection.stereo == "quad")
    stack.enter_context(explaining_gl_errors())
    from cavebake.runtime.viewer.displays import Displays
    from cavebake.runtime.viewer.following import Follower
    from cavebake.runtime.viewer.loop import Viewer

    renderer, state = starting.start(selection, options)
    displays = Displays(renderer, options["size"], desktop, log)
    stack.callback(lambda: displays.renderer.release())
    displays.frames_left = options["frames"]
    displays.shows_status = options["status"]
    if link and options["follow"]:
        displays.open(renderer)
        return Follower(displays, state, link).run()
    lead = None
    if link:
        lead = Lead(link, fingerprint(selection))
        print(f"Leading at {link.address}.", flush=True)
    trackers = stack.enter_context(open_trackers(options["tracker"], selection.rig))
    viewer = Viewer(displays, state, trackers, lead, options["reflections"])
    if desktop:
        from cavebake.runtime.viewer.user_input import UserInput

        desktop.on_new_window = UserInput(viewer).listen
        print("Press H in a window for the keys, and Esc to quit.", flush=True)
    displays.open(renderer)
    # So that a lead dismisses its followers, with no message half sent.
    with _deferring_ctrl_c(displays.close):
        viewer.run()
        if lead:
            lead.dismiss()


def _open_link(selection: Selection, options: Options) -> Link:
    rig = selection.rig
    if rig and rig.curve and not options["keys"]:
        raise UserError(f"'{rig.name}' needs keys. Run `cavebake keys DIR`, and add --keys DIR.")
    address = options["lead"] or options["follow"]
    return Link(address, options["keys"], is_lead=bool(options["lead"]))


@contextmanager
def _desktop_context() -> Iterator[Any]:
    context = open_hidden_window()
    import glfw

    try:
        yield context
    finally:
        glfw.terminate()


@contextmanager
def _deferring_ctrl_c(stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C calls `stop`, and is raised at the end. A second acts at once."""
    usual = signal.default_int_handler
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return

    def on_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        stop()

    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        was_interrupted = signal.signal(signal.SIGINT, usual) is usual
    if was_interrupted:
        raise KeyboardInterrupt
