import numpy as np

from cavebake.maths.camera import Camera
from cavebake.maths.geometry import world_from_camera
from cavebake.runtime.scene.culling import Runs


def test_no_run_with_a_point_in_view_is_dropped_and_most_others_are():
    random = np.random.default_rng(1)
    points = random.normal(size=(2000, 1, 3)) + 0.05 * random.normal(size=(2000, 20, 3))
    runs = Runs(np.arange(2001), np.stack([points.min(axis=1), points.max(axis=1)], axis=1))
    for _ in range(10):
        place, axes = random.normal(size=3) / 3, world_from_camera(random.normal(size=3))
        camera = Camera.with_fov(place, axes, 90, (2, 1))
        x, y, z = np.moveaxis((points - place) @ axes, -1, 0)
        shown = ((abs(x) < -z) & (2 * abs(y) < -z)).any(axis=1)
        kept = np.zeros(2000, bool)
        for start, stop in runs.in_view(camera.clip_from_world(0.01)):
            kept[start:stop] = True
        assert kept[shown].all()
        assert kept[~shown].mean() < 0.1


def test_a_run_counts_as_in_shade_only_if_every_block_over_it_is_nearer():
    random = np.random.default_rng(2)
    farthest = random.uniform(0.2, 0.4, (64, 64))
    farthest[random.random((64, 64)) < 0.01] = 1  # holes
    middles, halves = random.uniform(-1.1, 1.1, (3000, 3)), random.exponential(0.08, (3000, 3))
    boxes = np.stack([middles - halves, middles + halves], axis=1)
    found = Runs(np.arange(3001), boxes).behind(farthest, np.eye(4), 0)
    blocks = ((boxes[..., :2] + 1) * 32).clip(0, 63).astype(int)
    over = [farthest[y : top + 1, x : right + 1].max() for (x, y), (right, top) in blocks]
    true = np.minimum((boxes[:, 0, 2] + 1) / 2, 1) > over
    assert not found[~true].any()
    assert found[true].mean() > 0.75
