"""Which vectors are neighbours on one surface, whichever parts and faces it is made of."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.window_mask import HIDDEN
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.neighbours import nearest
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.layout.sight import in_sight


@dataclass(frozen=True)
class Links(Artifact):
    """Each pair once."""

    KIND = "links"
    VERSION = 1

    one: Array
    other: Array
    likeness: Array  # of their normals, since an even sky hides what a sun would show


def find_links(scene: HostScene, layout: SampleLayout) -> Links:
    shown = np.flatnonzero(layout.region != HIDDEN)
    if len(shown) < 2:
        return Links(shown[:0], shown[:0], np.empty(0, np.float32))
    spacing = np.average(np.sqrt(layout.areas), weights=layout.importance + TINY)
    places = np.hstack([layout.points, layout.normals * (spacing / tuning.ALIKE_NORMALS)])[shown]
    count = min(tuning.LINKS + 1, len(shown))
    tree = cKDTree(places, balanced_tree=False)
    near = shown[nearest(tree, places, k=count, eps=tuning.ROUGHLY)[1].ravel()]
    own = shown.repeat(count)
    pairs = np.minimum(own, near), np.maximum(own, near)
    one, other = sparse.csr_array((own != near, pairs)).nonzero()

    turns = lengths(layout.normals[one] - layout.normals[other]) / tuning.ALIKE_NORMALS
    alike = np.flatnonzero(turns < tuning.WIDEST_TURN)
    kept = alike[in_sight(scene, layout.sides[one[alike]], layout.sides[other[alike]])]
    return Links(one[kept], other[kept], np.exp(-(turns[kept] ** 2)).astype(np.float32))
