"""The one BVH builder: its overlap queries and the viewer's records, against brute force."""

import numpy as np
import pytest

from cavebake.artifacts.formats.bvh import OPAQUE
from cavebake.pipeline.mesh.surface.aabb_tree import build_tree, overlap_another_label
from cavebake.pipeline.transfer.encode.bvh import box_tree


def random_boxes(count, seed):
    random = np.random.default_rng(seed)
    low = random.uniform(-1, 1, (count, 3))
    return np.hstack([low, low + random.exponential(0.05, (count, 3))]).astype(np.float32)


def with_nans(boxes):
    boxes[::7, ::3] = np.nan
    return boxes


ITEMS = {
    "none": random_boxes(0, 0),
    "one": np.float32([[-0.5] * 3 + [0.5] * 3]),
    "many": random_boxes(3000, 0),
    "all alike": np.float32([[-0.5] * 3 + [0.5] * 3] * 100),
    "points on a line": np.float32(np.outer(np.linspace(-1, 1, 500), [1, 0, 0, 1, 0, 0])),
    "each twice as far": np.float32(np.outer(2.0 ** np.arange(-60, 60), np.ones(6))),
    "some no number": with_nans(random_boxes(300, 0)),
}


@pytest.mark.parametrize("name", ITEMS)
def test_a_query_finds_what_testing_every_box_does(name):
    items = ITEMS[name]
    queries = random_boxes(2000, 1)
    queries[::10, 3:] += 1  # large enough to hold points
    item_labels = np.arange(len(items), dtype=np.int32) % 3
    query_labels = np.arange(len(queries), dtype=np.int32) % 3
    overlaps = (items[:, :3] <= queries[:, None, 3:]) & (queries[:, None, :3] <= items[:, 3:])
    expected = (overlaps.all(axis=2) & (item_labels != query_labels[:, None])).any(axis=1)
    assert expected.any() == (name != "none")
    found = overlap_another_label(build_tree(items), item_labels, queries, query_labels)
    np.testing.assert_array_equal(found, expected)


def walk(texels, point):
    """The tags of the triangles that a shader would test for a ray that is this point."""
    vectors = texels.view(np.float32)[:, :3]
    at = 0
    while at < len(texels):
        if texels[at, 3] < 0:
            yield texels[at + 1, 3], vectors[at : at + 3]
            at += 3
        elif (vectors[at] <= point).all() and (point <= vectors[at + 1]).all():
            at += 2
        else:
            at = texels[at, 3]


@pytest.mark.parametrize("count", [1, 2, 3, 400])
def test_the_viewers_walk_reaches_each_triangle_past_few_others(count):
    random = np.random.default_rng(0)
    triangles = np.float32(random.uniform(-1, 1, (count, 1, 3)) + random.random((count, 3, 3)) / 20)
    tags = np.column_stack([np.full(count, OPAQUE), np.arange(count), np.zeros(count, int)])
    faces = np.arange(3 * count).reshape(-1, 3)
    texels = box_tree(triangles).texels(triangles.reshape(-1, 3), faces, tags)
    tested = 0
    for number, (a, b, c) in enumerate(triangles):
        met = dict(walk(texels, (a + b + c) / 3))
        np.testing.assert_array_equal(met[number], [a, b - a, c - a])
        tested += len(met)
    assert tested / count < 4
