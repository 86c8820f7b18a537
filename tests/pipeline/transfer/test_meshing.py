"""New faces for the same surface: well shaped, without cracks, and cut where parts meet."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import Delaunay

from cavebake.pipeline.tracing.surface import Surface
from cavebake.pipeline.transfer.meshing.contacts import Cutters, cut_at_contacts
from cavebake.pipeline.transfer.meshing.remesh import remesh
from support.meshes import box, floor, pierced, quad

PLENTY = 10**6


def welded(triangles, material=None):
    """Each corner's colour is its position."""
    points, faces = np.unique(np.float32(triangles).reshape(-1, 3), axis=0, return_inverse=True)
    faces = np.int32(faces).reshape(-1, 3)
    attributes = np.zeros((len(faces), 3, 8), np.float32)
    attributes[..., :3] = trimesh.triangles.normals(points[faces])[0][:, None]
    attributes[..., 5:] = points[faces]
    material = np.zeros(len(faces)) if material is None else material
    return Surface(points, faces, attributes, np.int32(material))


def as_trimesh(surface):
    return trimesh.Trimesh(surface.positions, surface.faces, process=False)


def evenly(size):
    return lambda points: np.full(len(points), size)


@pytest.mark.parametrize("budget", [50, 2000, PLENTY])
def test_no_crack_opens_and_the_budget_holds(budget):
    surface, sizes = remesh(
        welded(box()), lambda p: 0.01 + 0.3 * np.linalg.norm(p - 0.5, axis=1), budget
    )
    result = as_trimesh(surface)
    assert 12 < len(surface.faces) <= 12 + budget
    assert result.is_watertight
    assert result.volume == pytest.approx(1)
    assert np.median(result.edges_unique_length / sizes[result.edges_unique].mean(axis=1)) < 1.5
    np.testing.assert_allclose(surface.attributes[..., 5:], result.triangles, atol=1e-6)


def test_it_ends_where_fine_spacing_lies_beside_an_edge_that_may_stay_long():
    solid = trimesh.creation.icosahedron()
    ends, calls = np.float32(solid.triangles[0, :2]), []

    def spacing(places):
        calls.append(len(places))
        assert len(calls) < 100
        return np.where((places[:, None] == ends).all(axis=2).any(axis=1), 10, 0.2)

    result = as_trimesh(remesh(welded(solid.triangles), spacing, PLENTY)[0])
    assert result.is_watertight
    assert result.volume == pytest.approx(solid.volume)


def test_a_wall_of_slivers_gets_well_shaped_faces():
    inner = np.random.default_rng(0).uniform(0.02, 0.98, (24, 2))
    places = np.vstack([[[0, 0], [1, 0], [1, 1], [0, 1]], inner]) * [20, 2]
    slivers = np.pad(places, ((0, 0), (0, 1)))[Delaunay(places).simplices]
    assert np.degrees(as_trimesh(welded(slivers)).face_angles).min() < 1
    result = as_trimesh(remesh(welded(slivers), evenly(0.1), PLENTY)[0])
    assert result.area == pytest.approx(40)
    assert np.degrees(result.face_angles).min() > 15


def test_holes_and_the_borders_of_materials_stay():
    wall = pierced(1, [(-0.5, 0.1, -0.3, 0.4)])
    before = welded(wall, wall.mean(axis=1)[:, 0] > 0.1)
    after = remesh(before, evenly(0.07), PLENTY)[0]
    result = as_trimesh(after)
    assert len(after.faces) > 20 * len(wall)
    assert result.area == pytest.approx(4 - 0.6 * 0.7)
    np.testing.assert_array_equal(after.material, result.triangles_center[:, 0] > 0.1)


def test_a_fold_in_a_colour_is_not_smoothed_over():
    before = welded(pierced(1, [(0.3, 0.3, -1, 1)]))
    before.attributes[..., 5] = abs(before.attributes[..., 5] - 0.3)
    after = remesh(before, evenly(0.11), PLENTY)[0]
    x = after.positions[after.faces][..., 0]
    np.testing.assert_allclose(after.attributes[..., 5], abs(x - 0.3), atol=1e-6)


def cut_floor(part):
    ground, sizes = remesh(welded(floor()), evenly(0.2), PLENTY)
    return ground, cut_at_contacts(ground, sizes, Cutters.of(part), PLENTY).surface


@pytest.mark.parametrize("foot", [-0.1, 0.0, 0.01], ids=["sunk", "standing", "hovering"])
@pytest.mark.parametrize("degrees", [0, 23, 45])
def test_no_face_reaches_under_a_sheet(foot, degrees):
    along = np.array([np.cos(np.radians(degrees)), 0, np.sin(np.radians(degrees))])
    across, up = np.cross(along, [0, 1, 0]), np.array([0, 1, 0])
    start, stop = (0.037 * across + foot * up + reach * along for reach in (-2, 2))
    _, surface = cut_floor(quad(start, stop, stop + up, start + up))
    result = as_trimesh(surface)
    offsets = result.triangles @ across - 0.037
    assert not ((offsets.min(axis=1) < -1e-5) & (offsets.max(axis=1) > 1e-5)).any()
    assert result.area == pytest.approx(4)
    assert result.outline().length == pytest.approx(8)  # so no crack has opened within
    np.testing.assert_allclose(surface.attributes[..., 5:], result.triangles, atol=1e-6)


def test_a_part_high_above_cuts_nothing():
    before, after = cut_floor(box((0.51, 0.5, 0.53), (0, 0.6, 0)))
    assert len(after.faces) == len(before.faces)
