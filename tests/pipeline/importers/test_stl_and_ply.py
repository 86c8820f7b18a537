import struct

import numpy as np
import pytest
import trimesh

from cavebake.pipeline.importers.meshes import read_model, side_files
from support.files import triangles_in, write_png
from support.meshes import area

BALL = trimesh.creation.icosphere(1)
POINTS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0)]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.stl", {}),
        ("a.stl", {"file_type": "stl_ascii"}),
        ("a.ply", {}),
        ("a.ply", {"encoding": "ascii"}),
    ],
)
def test_what_trimesh_writes(tmp_path, name, options):
    BALL.export(tmp_path / name, **options)
    np.testing.assert_allclose(triangles_in(tmp_path / name), BALL.triangles, atol=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: b"solid facet " + data[12:],
        lambda data: data[:80] + bytes(4) + data[84:],
        lambda data: data + b"\r\n",
    ],
)
def test_binary_stl_as_exporters_bend_it(tmp_path, change):
    (tmp_path / "a.stl").write_bytes(change(BALL.export(file_type="stl")))
    np.testing.assert_allclose(triangles_in(tmp_path / "a.stl"), BALL.triangles, atol=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_stl_with_two_solids(tmp_path, encoding):
    facet = "facet normal 0 0 0\nouter loop\nvertex 0 0 0\nvertex 1,5 0 0\nvertex 0 2 0\nendloop\nendfacet"
    text = f"solid vertex one\n{facet}\nendsolid\nSOLID Glass\n{facet.upper()}\nENDSOLID Glass"
    (tmp_path / "a.STL").write_text(text, encoding)
    assert [piece.names[0] for piece in read_model(tmp_path / "a.STL").pieces] == [
        "vertex one",
        "Glass",
    ]
    assert area(triangles_in(tmp_path / "a.STL")) == 3


def ply(tmp_path, encoding, declarations, rows, comment="made by a test"):
    """`rows` are pairs of a struct format and its values."""
    header = f"ply\nformat {encoding} 1.0\ncomment {comment}\nelement vertex 5\n"
    header += (
        "".join(f"property double {axis}\n" for axis in "xyz") + f"{declarations}\nend_header\n"
    )
    rows = [*(("3d", point) for point in POINTS), *rows]
    order = ">" if "big" in encoding else "<"
    body = [
        (" ".join(map(str, values)) + "\n").encode()
        if encoding == "ascii"
        else struct.pack(order + layout, *values)
        for layout, values in rows
    ]
    (tmp_path / "a.ply").write_bytes(header.encode() + b"".join(body))
    return tmp_path / "a.ply"


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_with_mixed_polygons_and_face_colours(tmp_path, encoding):
    faces = "element face 2\nproperty list uchar int vertex_index\n"
    faces += "".join(f"property uchar {name}\n" for name in ("red", "green", "blue"))
    rows = [("B3i3B", (3, 1, 4, 2, 255, 0, 0)), ("B4i3B", (4, 0, 1, 2, 3, 0, 0, 255)), ("i", (7,))]
    (piece,) = read_model(
        ply(tmp_path, encoding, faces + "element edge 1\nproperty int a", rows)
    ).pieces
    assert area(piece.positions[piece.faces]) == 1.5
    np.testing.assert_allclose(piece.colours[piece.faces[:, 0]], [(1, 0, 0), (0, 0, 1), (0, 0, 1)])


def test_ply_strips(tmp_path):
    strips = "element tristrips 1\nproperty list int int vertex_indices"
    path = ply(tmp_path, "binary_little_endian", strips, [("9i", (8, 0, 1, 3, 2, -1, 1, 4, 2))])
    assert area(triangles_in(path)) == 1.5


def test_ply_with_a_texture_at_its_corners(tmp_path):
    image = write_png(tmp_path / "my map.png")
    faces = (
        "element face 1\nproperty list uchar int vertex_indices\nproperty list uchar float texcoord"
    )
    path = ply(
        tmp_path,
        "ascii",
        faces,
        [("", (3, 0, 1, 2, 6, 0, 0, 1, 0, 1, 0.75))],
        "TextureFile my map.png",
    )
    (piece,) = read_model(path).pieces
    assert piece.material.texture
    np.testing.assert_array_equal(piece.uvs[piece.faces[0]], [(0, 1), (1, 1), (1, 0.25)])
    assert side_files(path) == [image]
