"""Ctrl-C ends a step within a second, even inside a long call into a library."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STATUS = 130
MESSAGE = "Interrupted. What was finished is kept, and the next build goes on from there."

_GRACE = 1.0  # seconds
_SHOW_CURSOR = "\x1b[?25h\n"


@contextmanager
def interruptible() -> Iterator[None]:
    """Python raises KeyboardInterrupt only between calls, so a thread watches for the signal too.
    Exiting on the spot is safe, because a build may be killed at any moment."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, wakeup = socket.socketpair()
    wakeup.setblocking(False)
    previous = signal.set_wakeup_fd(wakeup.fileno(), warn_on_full_buffer=False)
    ended = threading.Event()
    threading.Thread(target=_watch, args=(listener, ended), daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        print(MESSAGE, file=sys.stderr, flush=True)
        raise SystemExit(STATUS) from None
    finally:
        ended.set()
        signal.set_wakeup_fd(previous)
        wakeup.close()


def _watch(listener: socket.socket, ended: threading.Event) -> None:
    with listener:
        while signals := listener.recv(64):
            if signal.SIGINT in signals and not ended.wait(_GRACE):
                prefix = _SHOW_CURSOR if sys.stderr.isatty() else ""
                print(prefix + MESSAGE, file=sys.stderr, flush=True)
                os._exit(STATUS)
