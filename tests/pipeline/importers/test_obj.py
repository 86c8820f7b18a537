import numpy as np
import pytest

from cavebake.maths.geometry import area_normals
from cavebake.pipeline.importers.common.polygons import triangulate
from cavebake.pipeline.importers.meshes import read_model, side_files
from support.files import triangles_in, write_png
from support.meshes import area
from support.system import FIXTURES

POINTS = "v 0 0 0\nv 2 0 0\nv 0 1.5 0\n"
PAINTED = "mtllib Sitz gr\u00fcn.mtl\n" + POINTS + "vt 1 1\nusemtl Gr\u00fcn matt\nf 1/1 2/1 3/1\n"


def test_relative_indices():
    assert area(triangles_in(FIXTURES / "relative-indices.obj")) == 2.5


@pytest.mark.parametrize(
    "text",
    [
        POINTS + "f 1 2 \\\n 3",
        POINTS + "vt 0\nvn 0 0 1\nf 1/1/1 2//1 3",
        POINTS + "f 1// 2// 3// # a comment",
        POINTS + "f 1/1 2/2 3/3",
        POINTS + "l 1 2\np 3\ns off\nf 1 2 3",
        "f 1 2 3\n" + POINTS,
        POINTS.replace(" ", "\t ").replace("v", "  v") + "f\t1\t2\t3",
        POINTS.replace(".", ",") + "f 1 2 3",
        POINTS.upper() + "F 1 2 3",
        "v 0 0 0 1\nv 2e0 0 0 1 0 0\nv 0 +1.5 0\nv -1.#IND 1.#QNAN 0\nf 1 2 3",
        "v 2 0 0\nv 2 1 0\nv 1 1 0\nv 1 0.5 0\nv 0 0.5 0\nv 0 0 0\nf 2 3 4 5 6 1",  # concave
    ],
)
def test_ways_of_writing_an_area_of_one_and_a_half(tmp_path, text):
    (tmp_path / "m.OBJ").write_text(text)
    assert area(triangles_in(tmp_path / "m.OBJ")) == 1.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_as_it_is_saved(tmp_path, encoding, ending):
    library = "newmtl Gr\u00fcn matt\n\tKd 0.1 0.2 0.3\n"
    for name, text in (("m.obj", PAINTED), ("Sitz gr\u00fcn.mtl", library)):
        (tmp_path / name).write_bytes(text.replace("\n", ending).encode(encoding))
    (piece,) = read_model(tmp_path / "m.obj").pieces
    assert (piece.material.name, piece.material.colour) == ("Gr\u00fcn matt", (0.1, 0.2, 0.3))


@pytest.mark.parametrize(
    "written",
    [
        "Maps/Oak Dark.png",
        "maps\\oak dark.PNG",
        "C:\\Users\\me\\Oak Dark.png",
        '"Maps/Oak_Dark.png"',
        "Oak%20Dark.png",
    ],
)
def test_side_files_are_found_and_listed(tmp_path, written):
    image = write_png(tmp_path / "Maps" / "Oak Dark.png")
    library = tmp_path / "SITZ GRU\u0308N.MTL"
    library.write_text(
        f"newmtl Gr\u00fcn matt\nKd 0 0 0\nmap_Kd -s 2 3 1 -o 0.5 0 0 {written}\n", "utf-8"
    )
    (tmp_path / "m.obj").write_text(PAINTED, "utf-8")
    model = read_model(tmp_path / "m.obj")
    (piece,) = model.pieces
    assert not model.notes
    assert piece.material.colour == (1, 1, 1)
    assert piece.material.texture.pixels[0, 0].tolist() == [255, 0, 0]
    rows = np.reshape(piece.material.texture.transform, (2, 3))
    np.testing.assert_array_equal(rows @ [*piece.uvs[0], 1], (2.5, 1 - 3))
    assert [path.read_bytes() for path in side_files(tmp_path / "m.obj")] == [
        library.read_bytes(),
        image.read_bytes(),
    ]


@pytest.mark.parametrize(
    ("comment", "metres"),
    [
        ("File units = inches", 0.0254),
        ("This file uses centimeters as units for it", 0.01),
        ("units: in the usual way", None),
    ],
)
def test_a_unit_in_a_comment(tmp_path, comment, metres):
    (tmp_path / "m.obj").write_text(f"# {comment}\n{POINTS}f 1 2 3")
    assert read_model(tmp_path / "m.obj").metres_per_unit == metres


@pytest.mark.parametrize("seed", range(6))
def test_concave_polygons_keep_their_area_and_winding(seed):
    random = np.random.default_rng(seed)
    sizes, turn = random.integers(4, 40, 30), np.linalg.qr(random.normal(size=(3, 3)))[0]
    stars = [random.uniform(0.2, 1, n) * np.exp(2j * np.pi * np.arange(n) / n) for n in sizes]
    flat = np.concatenate(stars)
    points = np.column_stack([flat.real, flat.imag, 0 * flat.real]) @ turn + 1000
    faces, owners = triangulate(points, sizes)
    signed = area_normals(points, faces) @ np.cross(turn[0], turn[1])
    assert signed.min() > -1e-9
    shoelace = [(star.conjugate() * np.roll(star, -1)).imag.sum() / 2 for star in stars]
    np.testing.assert_allclose(np.bincount(owners, signed), shoelace)
