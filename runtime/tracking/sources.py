"""The tracker and the wand that an option or a rig names."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from cavebake.artifacts.formats import RigEntry, TrackerEntry
from cavebake.errors import UserError
from cavebake.io.addresses import WAND_PROTOCOLS, TrackerAddress, tracker_address
from cavebake.runtime.tracking.live import LiveTracker
from cavebake.runtime.tracking.recorded import Recording
from cavebake.runtime.tracking.wand import Wand

Tracker = LiveTracker | Recording
Trackers = tuple[Tracker | None, Wand | None]  # the head and the hand


@contextmanager
def open_trackers(source: str | None, rig: RigEntry | None) -> Iterator[Trackers]:
    """`source` replaces the rig's own. A wand that is heard at the head's address shares its
    socket, since a UDP port takes one listener."""
    keys = rig.tracker if rig else TrackerEntry()
    viewer = rig.viewer if rig else [0.0, 1.6, 0.0]
    wand = Wand(rig.wand) if rig and rig.wand.is_used else None
    source = source or keys.source or "none"
    is_file = "://" not in source and (Path(source).suffix or Path(source).is_file())
    head = None if is_file or source == "none" else _address(source)
    hand = None
    if wand and wand.keys.source:
        hand = _address(wand.keys.source)
    elif wand and source != "none":
        hand = head if head and head.protocol in WAND_PROTOCOLS else _address(keys.source or "")
    with ExitStack() as stack:
        tracker: Tracker | None = Recording(Path(source)) if is_file else None
        if head:
            tracker = LiveTracker(head, keys, viewer, wand if hand == head else None)
            stack.callback(tracker.close)
        if hand and hand != head:
            stack.callback(LiveTracker(hand, keys, viewer, wand, has_head=False).close)
        yield tracker, wand if hand else None


def _address(source: str) -> TrackerAddress:
    try:
        return tracker_address(source)
    except ValueError as error:
        raise UserError(str(error)) from None
