"""What the mouse and the keys do: plain functions from one state to the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cavebake.artifacts.formats.choice import DEFAULT
from cavebake.maths.geometry import Array, angles_of, axes_of
from cavebake.runtime.session.selection import Selection
from cavebake.runtime.session.state import State

T = TypeVar("T")

KEYS = {
    "drag, arrows": "look around",
    "W A S D, Q E": "move; down and up (Shift: faster)",
    "F": "walk or fly",
    "wheel": "zoom",
    "V, Enter": "next named view; print this one as TOML",
    "Y, U": "choose the next option; its next choice",
    "X, right click": "name what the mouse points at",
    "Z, M": "jump there; measure from or to there",
    "[ ]": "turn the light",
    "L, N, C": "next light, scene, seat",
    "K, O": "choose the next lamp; switch it on or off",
    ", . J": "dim it, brighten it; next colour",
    "Space": "play or pause the timeline or the film",
    "PgUp, PgDn, Home": "ten seconds back, forward; to its start",
    "T, - =": "tone mapping on or off; darker, brighter",
    "I, F12": "status on or off; screenshot",
    "R": "back to the start",
    "H": "this list",
    "Esc": "quit",
}
RIG_KEYS = {
    "Ctrl + W A S D, Q E": "move the head in the rig",
    "Ctrl + drag, arrows": "turn the head",
    "P, B": "warp on or off, blend on or off",
    "1 2, 3 4": "correct hot spots less, more; less gain, more",
    "G": "grid, white, black, or the scene",
}

_MOVES = {"d": (1, 0, 0), "e": (0, 1, 0), "s": (0, 0, 1)}
_MOVES |= {"a": (-1, 0, 0), "q": (0, -1, 0), "w": (0, 0, -1)}
_LOOKS = {"left": (1, 0), "right": (-1, 0), "up": (0, 1), "down": (0, -1)}
_TURNS = {"[": 1, "]": -1}
HELD_KEYS = {*_MOVES, *_LOOKS, *_TURNS}
LAMP_KEYS = {"k", "o", ",", ".", "j"}

_DIMMER_STEP = 2**0.5
_DIMMEST = 1 / 256
_BRIGHTEST = 2.0**20
_WHITES = (1, 1, 1), (1, 0.64, 0.33), (0.64, 0.76, 1)  # a lamp's own, warm and cool
_COLOURS = (1, 0.35, 0.02), (1, 0.02, 0.02), (0.05, 1, 0.2), (0.05, 0.2, 1)  # amber, and R, G, B
_TINTS = _WHITES + _COLOURS
_DEGREES_A_SECOND = 60.0
_SKIP = 10.0  # seconds
_HEAD_SPEED = 0.5  # metres a second


def pressed(state: State, key: str, selection: Selection) -> State:
    match key:
        case "l":
            light = _after(state.light, selection.contents.lights)
            playing = state.playing and not state.timeline
            return replace(state, light=light, timeline=None, playing=playing)
        case " " if selection.film:
            return replace(state, playing=not state.playing)
        case "back" | "forward" | "start" if state.timeline or selection.film:
            step = {"back": -_SKIP, "forward": _SKIP, "start": -np.inf}[key]
            return replace(state, time=min(max(state.time + step, 0), _duration(state, selection)))
        case " " if selection.contents.timelines:
            timeline = state.timeline or selection.timeline or selection.contents.timelines[0]
            return replace(state, timeline=timeline, playing=not state.playing)
        case "n":
            return replace(state, scene=_after(state.scene, selection.contents.scenes), seat=0)
        case "c" if state.scene:
            return replace(state, seat=(state.seat + 1) % (len(state.scene.seats) + 1))
        case "f":
            return replace(state, swaps_gait=not state.swaps_gait)
        case "y" | "u" if state.scene and state.scene.options:
            return _chosen(state, key, state.scene.options)
        case "t":
            return replace(state, tone_mapped=not state.tone_mapped)
        case "-" | "=":
            stops = state.exposure + (0.5 if key == "=" else -0.5)
            return replace(state, exposure=min(max(stops, -60), 60))
        case "p":
            return replace(state, warped=not state.warped)
        case "b":
            return _corrected(state, blended=not state.correction.blended)
        case "1" | "2":
            strength = state.correction.hot_spots + (0.1 if key == "2" else -0.1)
            return _corrected(state, hot_spots=round(min(max(strength, 0), 2), 3))
        case "3" | "4":
            gain = state.correction.gain + (0.1 if key == "4" else -0.1)
            return _corrected(state, gain=round(min(max(gain, 0.1), 8), 3))
        case "g" if selection.rig:
            shown = ["image" if selection.image else None, "grid", "white", "black"]
            return replace(state, pattern=_after(state.pattern, shown))
    return state


def _chosen(state: State, key: str, options: dict[str, list[str]]) -> State:
    number = (state.chosen_option + (key == "y")) % len(options)
    option = [*options][number]
    choices = {option: DEFAULT} | dict(state.choices)
    if key == "u":
        choices[option] = _after(choices[option], [DEFAULT, *options[option]]) or DEFAULT
    return replace(state, chosen_option=number, choices=tuple(choices.items()))


def dimmed(state: State, key: str, names: Sequence[str], levels: Array) -> State:
    """`levels` are those that these groups of lamps have now."""
    chosen = (state.chosen_lamp + (key == "k")) % len(names)
    if key == "k":
        return replace(state, chosen_lamp=chosen)
    peak = float(levels[chosen].max())
    tint = levels[chosen] / peak if peak else np.ones(3)
    if key == "j":
        nearest = int(abs(np.subtract(_TINTS, tint)).sum(axis=1).argmin())
        tint = np.array(_TINTS[(nearest + 1) % len(_TINTS)])
        peak = peak or 1.0
    elif key == "o":
        peak = float(not peak)
    elif key == ".":
        peak = min(max(peak * _DIMMER_STEP, _DIMMEST), _BRIGHTEST)
    else:
        peak /= _DIMMER_STEP
    others = [dimmer for dimmer in state.lamps if dimmer[0] != names[chosen]]
    return replace(state, lamps=(*others, (names[chosen], tuple((peak * tint).tolist()))))


def _corrected(state: State, **changes: Any) -> State:
    return replace(state, correction=replace(state.correction, **changes))


def held(state: State, key: str, seconds: float, speed: float, walks: bool = False) -> State:
    """`speed` is in metres a second."""
    if key in _MOVES:
        viewpoint = state.viewpoint if key in "ws" and not walks else state.viewpoint.levelled()
        return _moved(state, viewpoint.axes @ _MOVES[key] * speed * seconds)
    if key in _LOOKS:
        return looked(state, *np.multiply(_LOOKS[key], _DEGREES_A_SECOND * seconds))
    return replace(state, turn=(state.turn + _TURNS[key] * _DEGREES_A_SECOND * seconds) % 360)


def steered(state: State, stick: Array, ahead: Array, seconds: float, speed: float) -> State:
    """A stick's right turns, and its forward moves along `ahead`, a direction in the rig."""
    state = _moved(state, state.viewpoint.axes @ ahead * stick[1] * speed * seconds)
    return looked(state, -stick[0] * _DEGREES_A_SECOND * seconds, 0)


def _moved(state: State, step: Array) -> State:
    position = state.viewpoint.position + step
    return replace(state, viewpoint=replace(state.viewpoint, position=position))


def played(state: State, seconds: float, selection: Selection) -> State:
    """A timeline or a film starts again at its end."""
    return replace(state, time=(state.time + seconds) % (_duration(state, selection) or 1.0))


def _duration(state: State, selection: Selection) -> float:
    playing = selection.film or state.timeline
    return playing.duration if playing else 0.0


def head_moved(state: State, key: str, seconds: float, head: Array) -> State:
    if key in _LOOKS:
        return head_turned(state, *np.multiply(_LOOKS[key], _DEGREES_A_SECOND * seconds))
    return replace(state, head=head + np.multiply(_MOVES.get(key, 0), _HEAD_SPEED * seconds))


def head_turned(state: State, left: float, up: float) -> State:
    yaw, pitch, roll = angles_of(state.facing)
    return replace(state, facing=axes_of(yaw - left, min(max(pitch + up, -89), 89), roll))


def looked(state: State, left: float, up: float) -> State:
    heading = state.viewpoint.heading + left
    pitch = min(max(state.viewpoint.pitch + up, -90), 90)
    return replace(state, viewpoint=replace(state.viewpoint, heading=heading, pitch=pitch))


def zoomed(state: State, clicks: float) -> State:
    return replace(state, fov=min(max(state.fov * 0.92**clicks, 5), 150))


def _after(current: T | None, choices: Sequence[T]) -> T | None:
    if current not in choices:
        return next(iter(choices), None)
    return choices[(choices.index(current) + 1) % len(choices)]
