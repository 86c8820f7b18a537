"""What nodes tell each other: JSON of a limited size, checked before it is used.

A follower says hello until it gets frames. For each the lead sends frame, every follower answers
ready with its readings, and the lead sends swap.
"""

import hashlib
import json
from dataclasses import astuple
from typing import Any

import numpy as np

from cavebake import __version__
from cavebake.artifacts.formats import Contents
from cavebake.maths.adaptation import AdaptationGoal, Reading
from cavebake.maths.camera import Viewpoint
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array
from cavebake.runtime.display.settings import Correction
from cavebake.runtime.display.tone import CURVES, Tone
from cavebake.runtime.reflections.efforts import EFFORTS, OFF, Pace
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State

PORT = 7420
LARGEST = 1 << 22  # bytes
FAULTS = (ValueError, TypeError, LookupError, RecursionError, OverflowError)

Message = dict[str, Any]

_SHOWN = ("contents", "transfer", "panel", "light", "rig")
_LARGEST_LOG = 80  # of a luminance
_MOST_ROWS, _LONGEST_TEXT = 16, 200  # of a caption; there are no more marks either
_SENT_AS_THEY_ARE = (
    *("light", "turn", "lamps", "time", "pattern", "choices"),  # what is shown
    *("caption", "marks", "beam"),
    *("head", "facing", "pace"),
    *("tone_mapped", "curve", "exposure", "warped"),
)


def encode(kind: str, **fields: object) -> bytes:
    return json.dumps({"kind": kind, **fields}, default=np.ndarray.tolist).encode()


def decode(data: bytes) -> Message:
    message = json.loads(data)
    if not (isinstance(message, dict) and isinstance(message.get("kind"), str)):
        raise ValueError("not a message")
    return message


def fingerprint(selection: Selection) -> str:
    """Of all that decides the pictures: the build that was taken up, whatever is on the disk."""
    entries = selection.folder.listed.values()
    digests = sorted(entry.digest for entry in entries if entry.task.partition(":")[0] in _SHOWN)
    rig = selection.rig and selection.rig.name
    film = selection.film and selection.film.identity
    return hashlib.sha256(json.dumps([__version__, rig, digests, film]).encode()).hexdigest()


def numbers(values: Any, *shape: int, low: float = -1e30, high: float = 1e30) -> Array:
    array = np.array(values, float).reshape(shape)
    if not ((low <= array) & (array <= high)).all():
        raise ValueError("a number is out of range")
    return array


def readings_from(values: Any) -> list[Reading]:
    readings = [Reading(*row) for row in numbers(values, len(values), 4).tolist()]
    for reading in readings:
        foveal_mean = reading.log_sum / max(reading.solid_angle, 1e-30)
        numbers([reading.solid_angle, reading.white], 2, low=0)
        numbers([reading.log_mean, foveal_mean], 2, low=-_LARGEST_LOG, high=_LARGEST_LOG)
    return readings


def view_fields(state: State, tone: Tone) -> Message:
    return {
        "scene": state.scene and state.scene.name,
        "timeline": state.timeline and state.timeline.name,
        "viewpoint": [*state.viewpoint.position, state.viewpoint.heading, state.viewpoint.pitch],
        "correction": astuple(state.correction),
        "adaptation": tone.adaptation,
        "white": tone.white,
        **{key: getattr(state, key) for key in _SENT_AS_THEY_ARE},
    }


def view_from(fields: Message, contents: Contents) -> tuple[State, Tone]:
    scenes: dict[Any, Any] = {None: None} | {scene.name: scene for scene in contents.scenes}
    timelines: dict[Any, Any] = {None: None} | {line.name: line for line in contents.timelines}
    effort, is_moving = fields["pace"]
    *place, heading, pitch = numbers(fields["viewpoint"], 5).tolist()
    _, blended, hot_spots, gain, two_pass = numbers(fields["correction"], 5, low=0, high=8).tolist()
    lamps = [(str(name), numbers(level, 3, low=0).tolist()) for name, level in fields["lamps"]]
    state = State(
        scene=scenes[fields["scene"]],
        light=_one_of(fields["light"], None, *contents.lights),
        viewpoint=Viewpoint(np.array(place), heading, pitch),
        turn=float(numbers(fields["turn"])),
        lamps=tuple((name, tuple(level)) for name, level in lamps),
        choices=tuple((str(option), str(choice)) for option, choice in fields["choices"]),
        caption=tuple(_row(*row) for row in fields["caption"][:_MOST_ROWS]),
        marks=numbers(fields["marks"][:_MOST_ROWS], -1, 2, 3),
        beam=None if fields["beam"] is None else numbers(fields["beam"], 2, 3),
        timeline=timelines[fields["timeline"]],
        time=float(numbers(fields["time"], low=0)),
        head=None if fields["head"] is None else numbers(fields["head"], 3),
        facing=numbers(fields["facing"], 3, 3, low=-2, high=2),
        pattern=_one_of(fields["pattern"], None, "white", "black", "grid", "image"),
        tone_mapped=bool(fields["tone_mapped"]),
        exposure=float(numbers(fields["exposure"], low=-60, high=60)),
        warped=bool(fields["warped"]),
        correction=Correction(False, bool(blended), hot_spots, gain, bool(two_pass)),
        curve=_one_of(fields["curve"], *CURVES),
        pace=Pace(_one_of(effort, OFF, *EFFORTS), bool(is_moving)),
    )
    goal = None
    if fields["adaptation"]:
        goal = AdaptationGoal(*numbers(fields["adaptation"], 2, low=1e-40, high=1e60).tolist())
    white = numbers(fields["white"], 3, low=-8, high=8)
    if white @ LUMINANCE < 1e-3:
        raise ValueError("no light")
    return state, Tone(goal, state.exposure, state.curve, tuple(white.tolist()))


def _row(key: object, value: object) -> tuple[str, str]:
    return str(key)[:_LONGEST_TEXT], str(value)[:_LONGEST_TEXT]


def _one_of(name: Any, *known: str | None) -> Any:
    if name not in known:
        raise ValueError("an unknown name")
    return name
