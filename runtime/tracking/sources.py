"""The tracker that an option or a rig names."""

from pathlib import Path

from cavebake.artifacts.formats import RigEntry, TrackerEntry
from cavebake.errors import UserError
from cavebake.io.addresses import tracker_address

from .live import LiveTracker
from .recorded import Recording

Tracker = LiveTracker | Recording


def open_tracker(source: str | None, rig: RigEntry | None) -> Tracker | None:
    keys = rig.tracker if rig else TrackerEntry()
    if not (source := source or keys.source) or source == "none":
        return None
    if "://" not in source and (Path(source).suffix or Path(source).is_file()):
        return Recording(Path(source))
    try:
        address = tracker_address(source)
    except ValueError as error:
        raise UserError(str(error)) from None
    return LiveTracker(address, keys, rig.viewer if rig else [0.0, 1.6, 0.0])
