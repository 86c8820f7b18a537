"""`cavebake build --watch`. It polls, which also works on network drives and through a rename."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from cavebake.io.files import PROJECT_FILE, Signature, signature
from cavebake.io.sources import Opened, recording
from cavebake.pipeline.engine.stages import keep_warm

_SECONDS_BETWEEN_LOOKS = 0.1


def watch(build: Callable[[], object]) -> None:
    """Until Ctrl-C."""
    keep_warm()
    watched = {PROJECT_FILE, PROJECT_FILE.parent}
    while True:
        before = _look(watched | set(PROJECT_FILE.parent.rglob("*")))
        opened: Opened = {}
        with recording(opened):
            build()
        # A folder's time tells of a new file, which a glob may match.
        folders = {path.parent for path, found in opened.items() if found}
        before = _look(folders) | opened | before
        watched = set(before)
        print("Watching for changes; Ctrl-C ends it.", file=sys.stderr, flush=True)
        _wait_for_change(before)


def _wait_for_change(before: dict[Path, Signature]) -> None:
    """And then until the files stop changing, since an export takes a while to write."""
    previous = before
    while True:
        now = _look(set(before))
        if now != before and now == previous:
            return
        previous = now
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _look(paths: set[Path]) -> dict[Path, Signature]:
    return {path: signature(path) for path in paths}
