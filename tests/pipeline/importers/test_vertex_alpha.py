"""The alpha of vertex colours, in the formats other than glTF that have it."""

import pytest

from cavebake.pipeline.importers.meshes import read_model
from support.files import CORNERS, MESH_3MF, collada, model_3mf, write_zip


def obj(alphas):
    rows = (
        f"v {x} {y} {z} 1 0 0 {a / 255}\n" for (x, y, z), a in zip(CORNERS, alphas, strict=True)
    )
    return "".join(rows) + "f 1 2 3\n"


def ply(alphas, of_face=255):
    colour = "".join(f"property uchar {name}\n" for name in ("red", "green", "blue", "alpha"))
    rows = (f"{x} {y} {z} 255 0 0 {a}\n" for (x, y, z), a in zip(CORNERS, alphas, strict=True))
    return (
        "ply\nformat ascii 1.0\nelement vertex 3\n"
        f"property float x\nproperty float y\nproperty float z\n{colour}"
        f"element face 1\nproperty list uchar int vertex_indices\n{colour}end_header\n"
        f"{''.join(rows)}3 0 1 2 255 0 0 {of_face}\n"
    )


def dae(alphas):
    source = f"""<source id="c"><float_array>{" ".join(f"1 0 0 {a / 255}" for a in alphas)}</float_array>
        <technique_common><accessor count="3" stride="4"><param name="R"/><param name="G"/>
        <param name="B"/><param name="A"/></accessor></technique_common></source>"""
    faces = '<triangles><input semantic="COLOR" source="#c" offset="0"/><p>0 1 2</p></triangles>'
    return collada(faces, CORNERS).replace("<vertices", f"{source}<vertices")


def threemf(alphas):
    colours = "".join(f'<m:color color="#FF0000{a:02X}"/>' for a in alphas)
    mesh = MESH_3MF.replace('v3="2"', 'v3="2" pid="2" p1="0" p2="1" p3="2"')
    resources = f'<m:colorgroup id="2">{colours}</m:colorgroup><object id="1">{mesh}</object>'
    return model_3mf(resources, '<item objectid="1"/>')


WRITERS = {"a.obj": obj, "a.ply": ply, "a.dae": dae, "a.3mf": threemf}


def piece_of(path, text):
    if path.suffix == ".3mf":
        write_zip(path, {"3D/3dmodel.model": text})
    else:
        path.write_text(text)
    (piece,) = read_model(path).pieces
    assert (piece.colours == [1, 0, 0]).all() and not piece.material.dropped
    return piece


@pytest.mark.parametrize("name", WRITERS)
def test_each_corner_has_its_own(tmp_path, name):
    piece = piece_of(tmp_path / name, WRITERS[name]([0, 51, 255]))
    assert piece.alphas[piece.faces[0], 0] == pytest.approx([0, 0.2, 1])


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("filler", [0, 255])
def test_filler_is_opaque(tmp_path, name, filler):
    assert piece_of(tmp_path / name, WRITERS[name]([filler] * 3)).alphas is None


def test_a_ply_face_has_its_own(tmp_path):
    assert piece_of(tmp_path / "a.ply", ply([255] * 3, 51)).alphas.ravel() == pytest.approx(
        [0.2] * 3
    )
