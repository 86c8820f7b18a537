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


def encode(kind: str, **fields: object) -> bytes:
    return json.dumps({"kind": kind, **fields}, default=np.ndarray.tolist).encode()


def decode(data: bytes) -> Message:
    if not isinstance(message := json.loads(data), dict) or not isinstance(
        message.get("kind"), str
    ):
        raise ValueError("not a message")
    return message


def fingerprint(selection: Selection) -> str:
    """Of all that decides the pictures: the build that was taken up, whatever is on the disk."""
    listed, rig = selection.folder.listed, selection.rig and selection.rig.name
    digests = sorted(e.digest for e in listed.values() if e.task.partition(":")[0] in _SHOWN)
    film = selection.film and selection.film.identity
    return hashlib.sha256(json.dumps([__version__, rig, digests, film]).encode()).hexdigest()


def numbers(values: Any, *shape: int, low: float = -1e30, high: float = 1e30) -> Array:
    array = np.array(values, float).reshape(shape)
    if not ((low <= array) & (array <= high)).all():
        raise ValueError("a number is out of range")
    return array


def readings_from(values: Any) -> list[Reading]:
    rows = numbers(values, len(values), 4)
    numbers(rows[:, [1, 3]], len(rows), 2, low=0)
    numbers(rows[:, 2], len(rows), low=-80, high=80)
    numbers(rows[:, 0] / np.maximum(rows[:, 1], 1e-30), len(rows), low=-80, high=80)
    return [Reading(*row) for row in rows.tolist()]


def view_fields(state: State, tone: Tone) -> Message:
    return {
        "scene": state.scene and state.scene.name,
        "timeline": state.timeline and state.timeline.name,
        "viewpoint": [*state.viewpoint.position, state.viewpoint.heading, state.viewpoint.pitch],
        "correction": astuple(state.correction),
        "adaptation": tone.adaptation,
        **{key: getattr(state, key) for key in _PLAIN},
    }


_PLAIN = (
    "light",
    "turn",
    "lamps",
    "time",
    "head",
    "facing",
    "pattern",
    "tone_mapped",
    "exposure",
    "warped",
    "curve",
    "pace",
)


def view_from(fields: Message, contents: Contents) -> tuple[State, Tone]:
    scenes: dict[Any, Any] = {None: None} | {scene.name: scene for scene in contents.scenes}
    timelines: dict[Any, Any] = {None: None} | {line.name: line for line in contents.timelines}
    if fields["light"] not in (None, *contents.lights) or fields["pattern"] not in (
        None,
        "white",
        "black",
        "grid",
        "image",
    ):
        raise ValueError("an unknown light or pattern")
    effort, is_moving = fields["pace"]
    if effort not in (OFF, *EFFORTS) or fields["curve"] not in CURVES:
        raise ValueError("an unknown effort or curve")
    *place, heading, pitch = numbers(fields["viewpoint"], 5).tolist()
    _, blended, hot_spots, gain, two_pass = numbers(fields["correction"], 5, low=0, high=8).tolist()
    state = State(
        scenes[fields["scene"]],
        fields["light"],
        Viewpoint(np.array(place), heading, pitch),
        turn=float(numbers(fields["turn"])),
        lamps=tuple(
            (str(name), (*numbers(level, 3, low=0).tolist(),)) for name, level in fields["lamps"]
        ),
        timeline=timelines[fields["timeline"]],
        time=float(numbers(fields["time"], low=0)),
        head=None if fields["head"] is None else numbers(fields["head"], 3),
        facing=numbers(fields["facing"], 3, 3, low=-2, high=2),
        pattern=fields["pattern"],
        tone_mapped=bool(fields["tone_mapped"]),
        exposure=float(numbers(fields["exposure"], low=-60, high=60)),
        warped=bool(fields["warped"]),
        correction=Correction(False, bool(blended), hot_spots, gain, bool(two_pass)),
        curve=fields["curve"],
        pace=Pace(effort, bool(is_moving)),
    )
    adaptation = fields["adaptation"] and AdaptationGoal(
        *numbers(fields["adaptation"], 2, low=1e-40, high=1e60).tolist()
    )
    return state, Tone(adaptation or None, state.exposure, state.curve)
