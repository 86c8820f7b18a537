"""The places from which a bake is checked: the first seat, and one in each other room."""

import numpy as np

from cavebake.maths.geometry import TINY, Array, lengths, unit
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.views import Views


def find_stations(scene: HostScene, views: Views) -> Array:
    """(S, 3). Each is the head that has the most others near it and in sight, of those that no
    station has yet. A model that is seen from outside has none."""
    if not len(views.heads):
        return views.heads
    places = np.vstack([views.seats[:1], views.heads])
    ways = views.heads - places[:, None]
    apart = lengths(ways)
    origins = places.repeat(len(views.heads), axis=0)
    free = scene.clearances(origins, unit(ways + TINY).reshape(-1, 3)).reshape(apart.shape)
    covers = apart < np.minimum(free, tuning.ROOM_RADIUS * views.distance)
    chosen = [0]
    while len(chosen) < tuning.MOST_STATIONS:
        covers &= ~covers[chosen[-1]]
        counts = covers.sum(axis=1)
        if counts.max() < tuning.FEWEST_HEADS:
            break
        chosen.append(int(counts.argmax()))
    return np.asarray(places[chosen])
