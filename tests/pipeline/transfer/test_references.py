"""Real models against images that Mitsuba path-traced."""

import numpy as np

from support.system import shared


def test_the_car_under_uniform_light(project, gl):
    mesh, reference = (
        shared("data/cars/car-concept.glb"),
        np.load(shared("references/car-uniform.npz")),
    )
    project.write(f"""
        [scene.car]
        mesh = '{mesh}'
        eye = [0, 0.93, 0.25]
        look = [0, -0.35, 1]
        windows = ["Glass"]
        albedo = 0.5
        [light.flat]
        uniform = 1.0
    """).bake()
    ours = project.view("--fov", 100, size="768x576").reshape(72, 8, 96, 8, 3).mean(axis=(1, 3))
    ours, true = ours[reference["mask"]], reference["radiance"][reference["mask"]]
    assert abs(ours - true).mean() / true.mean() <= 0.10
