"""Files that are whole, and hold no surface."""

import re

import pytest

from cavebake.errors import UserError
from cavebake.pipeline.importers.meshes import read_model
from support.files import CORNERS, MESH_3MF, collada, model_3mf, write_zip
from support.system import FIXTURES

PLY = "ply\nformat {} 1.0\n{}end_header\n"
NO_POINTS = "element vertex 0\nproperty float x\nproperty float y\nproperty float z\n"
NO_FACES = "element face 0\nproperty list uchar int vertex_indices\n"
PEG = (FIXTURES / "own" / "peg.step").read_text()
WIRE = "#900=GEOMETRIC_CURVE_SET('',(#901));\n#901=POLYLINE('',(#20,#21,#22));\n#20="
FILES = {
    "comments.obj": "# Blender\nmtllib a.mtl\no Empty\n",
    "lines.obj": "v 0 0 0\nv 1 0 0\nl 1 2\n",
    "edges as faces.obj": "v 0 0 0\nv 1 0 0\nf 1 2\n",
    "text.stl": "solid a\nendsolid a\n",
    "binary.stl": "\0" * 84,
    "binary that says solid.stl": "solid a".ljust(80) + "\0" * 4,
    "text.ply": PLY.format("ascii", NO_POINTS + NO_FACES),
    "binary.ply": PLY.format("binary_little_endian", NO_POINTS + NO_FACES),
    "no elements.ply": PLY.format("ascii", ""),
    "no properties.ply": PLY.format("ascii", "element vertex 0\nelement face 0\n"),
    "bare.dae": "<COLLADA/>",
    "empty scene.dae": collada("<triangles><p>0 1 2</p></triangles>", CORNERS, nodes=""),
    "lines.dae": collada("<lines><p>0 1</p></lines>", CORNERS),
    "no triangles.dae": collada("<triangles><p/></triangles>", []),
    "blank triangles.dae": collada("<triangles><p> </p></triangles>", []),
    "blank polygons.dae": collada("<polylist><vcount> </vcount><p> </p></polylist>", CORNERS),
    "blank strips.dae": collada("<tristrips><p> </p></tristrips>", CORNERS),
    "nothing built.3mf": model_3mf(f'<object id="1">{MESH_3MF}</object>'),
    "empty mesh.3mf": model_3mf('<object id="1"><mesh/></object>', '<item objectid="1"/>'),
    "points.3mf": model_3mf(
        f'<object id="1">{re.sub("<triangle [^>]*>", "", MESH_3MF)}</object>',
        '<item objectid="1"/>',
    ),
    "no data.step": PEG[: PEG.index("#1=")] + "ENDSEC;\nEND-ISO-10303-21;\n",
    "no shape.step": PEG[: PEG.index("#31=")].replace("(#30,#80)", "(#30)")
    + "ENDSEC;\nEND-ISO-10303-21;\n",
    "wires.step": PEG[: PEG.index("#31=")]
    .replace("(#30,#80)", "(#30,#900)")
    .replace("ADVANCED_BREP", "GEOMETRICALLY_BOUNDED_WIREFRAME")
    .replace("#20=", WIRE)
    + "ENDSEC;\nEND-ISO-10303-21;\n",
}


@pytest.mark.parametrize("name", FILES)
def test_it_is_not_called_damaged(tmp_path, name):
    path = tmp_path / name
    if name.endswith("3mf"):
        write_zip(path, {"3D/3dmodel.model": FILES[name]})
    else:
        path.write_text(FILES[name])
    with pytest.raises(UserError, match=r"no triangles\. (Mesh it|Export its surfaces)"):
        read_model(path)


def test_a_loose_edge_that_is_written_as_a_face_is_left_out(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2\nf 1 2 3\nf 2 3\n")
    model = read_model(tmp_path / "a.obj")
    assert model.pieces[0].faces.tolist() == [[0, 1, 2]] and "lines" in model.omissions[0]
