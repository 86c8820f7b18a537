import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from support.meshes import quad, write_obj

WALL = quad((-5, -5, -2), (5, -5, -2), (5, 5, -2), (-5, 5, -2))
FOCAL = 300
CENTRE = np.array([199.5, 149.5])


def shares(project, surface, places, mode="smooth"):
    write_obj(project.assets / "s.obj", a=surface)
    tables = (
        f"projector.p{n} = {{ size = [400, 300], focal = {FOCAL}, position = {list(place)}, "
        f"look = [0, 0, {-1 if place[2] > -2 else 1}] }}"
        for n, place in enumerate(places)
    )
    project.write(f'[rig.r]\nsurface = "s.obj"\nblend = "{mode}"\n' + "\n".join(tables)).bake()
    return [
        (
            project.dataset(f"rigs/r/p{n}.h5", "warp")[..., :3],
            project.dataset(f"rigs/r/p{n}.h5", "blend"),
        )
        for n in range(len(places))
    ]


@pytest.mark.parametrize("mode", ["smooth", "distance"])
def test_three_overlapping_projectors_sum_to_one(project, mode):
    places = [(-0.7, 0, 0), (0.7, 0.1, 0), (0, 0.6, 0.5)]
    points = np.column_stack(
        [np.random.default_rng(0).uniform(-2, 2, (20_000, 2)), np.full(20_000, -2)]
    )
    total = np.zeros(len(points))
    count = np.zeros(len(points))
    near_rim = np.zeros(len(points), bool)
    for place, (_, blend) in zip(places, shares(project, WALL, places, mode), strict=True):
        local = (points - place) * [1, -1, -1]
        pixels = CENTRE + FOCAL * local[:, :2] / local[:, 2:]
        inside = (CENTRE - abs(pixels - CENTRE)).min(axis=1)
        total += map_coordinates(blend, pixels.T[::-1], order=1)
        count += inside > 0
        near_rim |= abs(inside) < 2  # sampling a mask between pixels is ill-defined there
    assert {1, 2, 3} <= set(count[~near_rim])
    np.testing.assert_allclose(total[~near_rim], count[~near_rim] > 0, atol=0.005)


@pytest.mark.parametrize("mode", ["smooth", "distance"])
def test_a_shadowed_projector_gives_up_its_share(project, mode):
    board = quad((-0.2, -0.2, -1), (0.2, -0.2, -1), (0.2, 0.2, -1), (-0.2, 0.2, -1))
    (points, blend), _ = shares(
        project, np.concatenate([WALL, board]), [(-0.3, 0, 0), (0.3, 0, 0)], mode
    )
    x, y, z = points.transpose(2, 0, 1)
    from_middle = np.maximum(abs(x + 0.3), abs(y))  # of the second projector's shadow on the wall
    assert set(blend[(z < -1.9) & (from_middle < 0.399)]) == {1}
    beside = blend[
        (z < -1.9) & (from_middle > 0.401) & (from_middle < 0.41) & (x < -0.6)
    ]  # far from its own
    assert beside.min() > 0.95 if mode == "smooth" else beside.max() < 0.9  # a fade, or a step


def test_light_on_the_back_of_a_sheet_takes_no_share(project):
    assert all((blend == 1).all() for _, blend in shares(project, WALL, [(0, 0, 0), (0, 0, -4)]))
