"""A timeline's light and heading at a given time."""

import numpy as np

from cavebake.artifacts.formats import TimelineEntry


def lights_at(timeline: TimelineEntry, seconds: float) -> tuple[str, str, float]:
    """Two lights, and how far the fade from the first to the second has come."""
    place = float(np.interp(seconds, timeline.light_times, np.arange(len(timeline.lights))))
    return timeline.lights[int(place)], timeline.lights[int(np.ceil(place))], place % 1


def heading_at(timeline: TimelineEntry, seconds: float) -> float:
    return float(np.interp(seconds, timeline.heading_times, timeline.headings))


def frame_times(duration: float, rate: float) -> list[float]:
    """From the start to the end, both included."""
    return [frame / rate for frame in range(int(duration * rate + 1e-9) + 1)]
