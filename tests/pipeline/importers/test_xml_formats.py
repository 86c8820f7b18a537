import collada as pycollada
import numpy as np
import pytest

from cavebake.pipeline.importers.meshes import read_model
from support.files import CORNERS, MESH_3MF, collada, model_3mf, triangles_in, write_png, write_zip
from support.meshes import area

SQUARE = [(0, 0, 0), (3, 0, 0), (3, 3, 0), (0, 3, 0)]
HOLES = [(1, 1, 0), (2, 1, 0), (2, 2, 0), (1, 2, 0), (0.2, 1, 0), (0.7, 1, 0), (0.7, 2, 0)]
TRIANGLE = "<triangles><p>0 1 2</p></triangles>"


def test_3mf_components_in_other_parts(tmp_path):
    turn_and_lift = "0 1 0 -1 0 0 0 0 1 0 0 5"
    component = (
        f'<component p:path="/3D/Objects/a b.model" objectid="1" transform="{turn_and_lift}"/>'
    )
    root = model_3mf(
        f'<object id="1" name="Seat"><components>{component}</components></object><object id="2">{MESH_3MF}</object>',
        '<item objectid="1" transform="2 0 0 0 1 0 0 0 1 0 0 0"/>',
        "inch",
    )
    links = '<Relationships><Relationship Type="urn:x/3dmodel" Target="/3D/root.model"/></Relationships>'
    members = {
        "_rels/.rels": links,
        "3D/root.model": root,
        "3D/Objects/a b.model": model_3mf(f'<object id="1">{MESH_3MF}</object>'),
    }
    model = read_model(write_zip(tmp_path / "a.3mf", members))
    (piece,) = model.pieces
    assert (model.metres_per_unit, model.up, "Seat" in piece.names) == (0.0254, "z", True)
    np.testing.assert_array_equal(piece.positions, [(0, 0, 5), (0, 1, 5), (-2, 0, 5)])


def test_3mf_materials_colours_and_textures(tmp_path):
    resources = """<basematerials id="1"><base name="a" displaycolor="#000000"/><base name="Glass" displaycolor="#FF000040"/></basematerials>
        <m:colorgroup id="2"><m:color color="#00FF00"/><m:color color="#0000FF"/></m:colorgroup>
        <m:texture2d id="3" path="/3D/t.png"/>
        <m:texture2dgroup id="4" texid="3"><m:tex2coord u="0.25" v="0"/></m:texture2dgroup>"""
    more = '<triangle v1="0" v2="1" v3="2" pid="2" p1="0" p2="1" p3="0"/><triangle v1="0" v2="1" v3="2" pid="4" p1="0"/>'
    solid = f'<object id="5" pid="1" pindex="1">{MESH_3MF.replace("</triangles>", more + "</triangles>")}</object>'
    members = {
        "3D/3dmodel.model": model_3mf(resources + solid, '<item objectid="5"/>'),
        "3D/t.png": write_png(tmp_path / "t.png").read_bytes(),
    }
    based, coloured, textured = read_model(write_zip(tmp_path / "a.3mf", members)).pieces
    assert (based.material.name, based.material.opacity) == ("Glass", 64 / 255)
    np.testing.assert_allclose(based.material.colour, (1, 0, 0))
    np.testing.assert_allclose(coloured.colours, [(0, 1, 0), (0, 0, 1), (0, 1, 0)])
    assert textured.material.texture
    assert textured.uvs[0].tolist() == [0.25, 1]


@pytest.mark.parametrize(
    ("primitive", "expected"),
    [
        (TRIANGLE, 4.5),
        ("<polylist><vcount>4 3</vcount><p>0 1 2 3 4 5 6</p></polylist>", 9.5),
        ("<polygons><p>1 2 3 4</p></polygons>", 6),  # concave
        ("<polygons><ph><p>0 1 2 3</p><h>4 5 6 7</h><h>10 9 8</h></ph></polygons>", 7.75),
        ("<tristrips><p>0 1 3 2</p><p>4 5 6</p></tristrips>", 9.5),
        ("<trifans><p>0 1 2 3</p></trifans>", 9),
        (
            '<triangles><input semantic="TEXBINORMAL" source="#x" offset="2"/><p>0 9 9 1 9 9 2 9 9</p></triangles>',
            4.5,
        ),
    ],
)
def test_collada_primitives(tmp_path, primitive, expected):
    (tmp_path / "a.dae").write_text(collada(primitive, SQUARE + HOLES))
    assert area(triangles_in(tmp_path / "a.dae")) == pytest.approx(expected)


def test_collada_transforms_agree_with_pycollada(tmp_path):
    nodes = """<node><translate>1 2 3</translate><rotate>0 1 0 30</rotate><scale>1 2 3</scale>
        <node><matrix>1 0 0 4 0 0 -1 5 0 1 0 6 0 0 0 1</matrix><instance_node url="#n"/></node></node>"""
    library = '<library_nodes><node id="n"><instance_geometry url="#g"/></node></library_nodes>'
    text = collada(
        TRIANGLE,
        CORNERS,
        nodes,
        '<asset><unit meter="0.01"/><up_axis>Z_UP</up_axis></asset>' + library,
    )
    (tmp_path / "a.dae").write_text(text)
    (theirs,) = next(
        pycollada.Collada(str(tmp_path / "a.dae")).scene.objects("geometry")
    ).primitives()
    model = read_model(tmp_path / "a.dae")
    assert (model.metres_per_unit, model.up) == (0.01, "z")
    np.testing.assert_allclose(model.pieces[0].positions, theirs.vertex, atol=1e-5)


def test_zipped_collada_with_a_texture(tmp_path):
    libraries = """<library_images><image id="i"><init_from>../Maps/oak%20dark.png</init_from></image></library_images>
      <library_materials><material id="m" name="Oak"><instance_effect url="#e"/></material></library_materials>
      <library_effects><effect id="e"><profile_COMMON>
        <newparam sid="su"><surface><init_from>i</init_from></surface></newparam>
        <newparam sid="sa"><sampler2D><source>su</source><wrap_s>MIRROR</wrap_s></sampler2D></newparam>
        <technique><phong><diffuse><texture texture="sa"/></diffuse></phong></technique>
      </profile_COMMON></effect></library_effects>"""
    nodes = """<node><instance_geometry url="#g"><bind_material><technique_common>
      <instance_material symbol="x" target="#m"/></technique_common></bind_material></instance_geometry></node>"""
    members = {
        "manifest.xml": "<dae_root>./models/b.dae#s</dae_root>",
        "a.dae": "<COLLADA/>",
        "models/b.dae": collada(
            '<triangles material="x"><p>0 1 2</p></triangles>', CORNERS, nodes, libraries
        ),
        "maps/Oak Dark.png": write_png(tmp_path / "t.png").read_bytes(),
    }
    (piece,) = read_model(write_zip(tmp_path / "a.zae", members)).pieces
    assert (piece.material.name, piece.material.texture.wrap_u) == ("Oak", "mirror")
