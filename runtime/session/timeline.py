"""A timeline's light, heading and dimmers at a given time."""

import numpy as np

from cavebake.artifacts.formats import TimelineEntry
from cavebake.errors import UserError
from cavebake.shading.lamps import Dimmers

_MOST_FRAMES = 10_000_000  # four days at 30 a second


def lights_at(timeline: TimelineEntry, seconds: float) -> tuple[str, str, float]:
    """Two lights, and how far the fade from the first to the second has come."""
    place = float(np.interp(seconds, timeline.light_times, np.arange(len(timeline.lights))))
    return timeline.lights[int(place)], timeline.lights[int(np.ceil(place))], place % 1


def heading_at(timeline: TimelineEntry, seconds: float) -> float:
    return float(np.interp(seconds, timeline.heading_times, timeline.headings))


def dimmers_at(timeline: TimelineEntry, seconds: float) -> Dimmers:
    dimmers = []
    for pattern, keys in timeline.lamps.items():
        times, *channels = np.transpose(keys)
        level = tuple(float(np.interp(seconds, times, channel)) for channel in channels)
        dimmers.append((pattern, level))
    return dimmers


def frame_count(duration: float, rate: float) -> int:
    """From the start to the end, both included."""
    count = int(duration * rate + 1e-9) + 1
    if count > _MOST_FRAMES:
        raise UserError(
            f"That would be {count:,} frames, over {duration:,.0f} seconds. Times are seconds from "
            "the start, not Unix times or microseconds. Mend them, or draw one moment with --time."
        )
    return count
