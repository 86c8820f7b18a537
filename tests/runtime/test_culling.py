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
