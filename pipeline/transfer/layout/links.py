"""Which vectors are neighbours on one surface, whichever parts and faces it is made of."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from cavebake.artifacts.store import Artifact
from cavebake.maths.geometry import TINY, Array, lengths
from cavebake.pipeline.kernels.jit import compiled
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.window_mask import HIDDEN
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.neighbours import nearest
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.layout.sight import in_sight
from cavebake.threads import for_spans

_PAIRS_A_PIECE = 1 << 16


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
    is_linked = np.zeros(len(alike), bool)
    for_spans(
        lambda s: _share_a_side(layout, one[alike[s]], other[alike[s]], is_linked[s]),
        len(alike),
        _PAIRS_A_PIECE,
    )
    apart = alike[~is_linked]
    is_linked[~is_linked] = in_sight(scene, layout.sides[one[apart]], layout.sides[other[apart]])
    kept = alike[is_linked]
    return Links(one[kept], other[kept], np.exp(-(turns[kept] ** 2)).astype(np.float32))


@compiled
def _share_a_side(layout: SampleLayout, ones: Array, others: Array, found: Array) -> None:
    """No part stands between those that do, which spares most lines of sight."""
    for pair in range(len(found)):
        one = ones[pair]
        for member in layout.members[layout.first_member[one] : layout.first_member[one + 1]]:
            for vector in layout.corner_vector[member // 3]:
                found[pair] |= vector == others[pair]
