from itertools import pairwise

import numpy as np
import pytest
import trimesh

from cavebake.pipeline.importers.common.model import Model, Piece, SourceMaterial
from cavebake.pipeline.mesh.clean import clean
from support.meshes import area, box, floor, quad, sphere


def piece(triangles, name="a", **attributes):
    points = np.reshape(triangles, (-1, 3)).astype(float)
    return Piece(
        (name,), SourceMaterial(name), points, np.arange(len(points)).reshape(-1, 3), **attributes
    )


def cleaned(*pieces, windows=()):
    return clean(Model(list(pieces)), np.eye(3), windows)


def mapped(triangles, name="a"):
    """With UVs that are its x and z."""
    return piece(triangles, name, uvs=np.reshape(triangles, (-1, 3))[:, ::2])


def assert_uvs_kept(mesh):
    np.testing.assert_allclose(
        mesh.uvs[mesh.corners], mesh.positions[mesh.faces][..., ::2], atol=1e-4
    )


def area_of(mesh, material=None):
    chosen = [material in (None, each.name) for each in mesh.materials]
    return area(mesh.positions[mesh.faces[np.array(chosen)[mesh.face_material]]])


def test_t_junctions_on_every_edge_of_a_face():
    triangles = box()
    fine = trimesh.Trimesh(
        *trimesh.remesh.subdivide(triangles[1:].reshape(-1, 3), np.arange(33).reshape(-1, 3))
    )
    mesh = cleaned(mapped(triangles[:1]), mapped(fine.subdivide().triangles + 1e-5))
    assert mesh.cleaning["t_junctions"] == [9, 0]
    assert trimesh.Trimesh(mesh.positions, mesh.faces, process=False).is_watertight
    assert area_of(mesh) == pytest.approx(6, rel=1e-4)
    assert_uvs_kept(mesh)


def test_a_fan_of_slivers_is_tessellated_again():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    rim = np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
    kite = [[(5, 0, 0), (7, 0, 0), (6, 0, 0.001)], [(7, 0, 0), (5, 0, 0), (6, 0, -1)]]
    triangles = np.array([*([rim[0], a, b] for a, b in pairwise(rim[1:])), *kite])
    mesh = cleaned(mapped(triangles))
    assert mesh.cleaning["slivers"] == [1, 0]
    assert area_of(mesh) == pytest.approx(area(triangles), rel=1e-9)
    assert_uvs_kept(mesh)


@pytest.mark.parametrize("obstacle", ["crease", "material", "uvs"])
def test_a_sliver_stays_where_a_flip_would_show(obstacle):
    sliver = np.array([[(0, 0, 0), (2, 0, 0), (1, 0.01 * (obstacle == "crease"), 0.01)]])
    other = np.array([[(2, 0, 0), (0, 0, 0), (1, 0, -1)]])
    both = np.concatenate([sliver, other])
    uvs = both.reshape(-1, 3)[:, ::2] + (obstacle == "uvs") * np.repeat([[0.5], [0]], 3, axis=0)
    pieces = (
        [piece(sliver), piece(other, "b")] if obstacle == "material" else [piece(both, uvs=uvs)]
    )
    assert cleaned(*pieces).cleaning["slivers"] == [1, 1]


@pytest.mark.parametrize(
    ("shift", "union"), [((0, 0, 0), 4), ((1, 0, 0), 6), ((0.5, 0, 0.7), 6.05)]
)
def test_overlapping_squares_become_their_union(shift, union):
    other_diagonal = floor() * [-1, 1, 1] + shift
    mesh = cleaned(mapped(floor()), mapped(other_diagonal))
    assert area_of(mesh) == pytest.approx(union)
    assert mesh.cleaning["overlapping_pairs"][0] > 0 == mesh.cleaning["overlapping_pairs"][1]
    assert_uvs_kept(mesh)


def test_a_flush_decal_stays_whole_and_a_raised_one_cuts_nothing():
    flush = cleaned(piece(floor(), "base"), piece(floor(0.25), "decal"))
    assert (area_of(flush, "base"), area_of(flush, "decal")) == pytest.approx((3.75, 0.25))
    assert area_of(cleaned(piece(floor(), "base"), piece(floor(0.25, y=5e-5), "decal"))) == 4.25


def test_glass_gives_way_to_the_frame_that_it_overlaps():
    mesh = cleaned(
        piece(floor(0.5) + np.array([1, 0, 0]), "Glass"), piece(floor()), windows=["Glass"]
    )
    assert (area_of(mesh, "a"), area_of(mesh, "Glass")) == pytest.approx((4, 0.5))


def test_three_sheets_on_one_edge_are_parted():
    fins = [quad((0, 0, 0), (0, 0, 1), (x, y, 1), (x, y, 0)) for x, y in ((1, 0), (-1, 0), (0, 1))]
    mesh = cleaned(piece(fins))
    assert mesh.cleaning["non_manifold_edges"] == [1, 0]
    assert (
        np.unique(
            trimesh.Trimesh(mesh.positions, mesh.faces, process=False).edges_sorted,
            axis=0,
            return_counts=True,
        )[1].max()
        == 2
    )
    assert area_of(mesh) == 3


@pytest.mark.parametrize(
    "spoil",
    [lambda n: 0 * n, lambda n: n * np.nan, lambda n: n[:, [0, 2, 1]], lambda n: 0 * n + [0, 1, 0]],
)
def test_broken_normals_are_rebuilt(spoil):
    mesh = cleaned(piece(sphere(), normals=spoil(sphere().reshape(-1, 3))))
    assert abs((mesh.normals[mesh.corners] * mesh.positions[mesh.faces]).sum(axis=2)).min() > 0.999
    assert mesh.cleaning["broken_normals"] == [len(sphere()), 0]


def test_sound_normals_stay():
    tilted = np.tile([0.6, 0.8, 0], (6, 1))
    np.testing.assert_allclose(cleaned(piece(floor(), normals=tilted)).normals, tilted, atol=1e-6)


def test_a_vast_ground_plane_does_not_coarsen_the_tolerance():
    assert (
        cleaned(piece(sphere()), piece(floor(5000, y=-2))).weld_tolerance
        == cleaned(piece(sphere())).weld_tolerance
    )
