"""A shape that stands in many places is held once, whatever the format."""

from dataclasses import replace

import numpy as np
import pytest

from cavebake.pipeline.importers.common.hierarchy import deduplicated
from cavebake.pipeline.importers.common.model import PLAIN, Piece
from cavebake.pipeline.importers.meshes import read_instanced
from support.files import CORNERS, MESH_3MF, collada, model_3mf, write_zip
from support.system import FIXTURES

pytestmark = pytest.mark.usefixtures("in_this_process")

# In millimetres. A chair stands at the origin; a second one is turned a quarter, at (2000, 0, 500);
# a third is mirrored in x. The stool has a shape of its own.
CHAIRS = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION((''),'2;1');
FILE_NAME('','',(''),(''),'','','');
FILE_SCHEMA(('IFC4'));
ENDSEC;
DATA;
#1=IFCSIUNIT(*,.LENGTHUNIT.,.MILLI.,.METRE.);
#2=IFCUNITASSIGNMENT((#1));
#3=IFCCARTESIANPOINT((0.,0.,0.));
#4=IFCAXIS2PLACEMENT3D(#3,$,$);
#5=IFCGEOMETRICREPRESENTATIONCONTEXT($,'Model',3,1.E-05,#4,$);
#6=IFCPROJECT('0000000000000000000001',$,'Hall',$,$,$,$,(#5),#2);
#7=IFCCARTESIANPOINTLIST3D(((100.,0.,0.),(400.,0.,0.),(100.,200.,0.)));
#8=IFCTRIANGULATEDFACESET(#7,$,.F.,((1,2,3)),$);
#9=IFCSHAPEREPRESENTATION(#5,'Body','Tessellation',(#8));
#10=IFCREPRESENTATIONMAP(#4,#9);
#11=IFCCARTESIANTRANSFORMATIONOPERATOR3D($,$,#3,$,$);
#12=IFCLOCALPLACEMENT($,#4);
#13=IFCDIRECTION((0.,0.,1.));
#14=IFCDIRECTION((0.,1.,0.));
#15=IFCDIRECTION((-1.,0.,0.));
#16=IFCCARTESIANPOINT((2000.,0.,500.));
#17=IFCAXIS2PLACEMENT3D(#16,#13,#14);
#18=IFCLOCALPLACEMENT($,#17);
#19=IFCCARTESIANTRANSFORMATIONOPERATOR3D(#15,#14,#3,$,#13);
#20=IFCMAPPEDITEM(#10,#11);
#21=IFCSHAPEREPRESENTATION(#5,'Body','MappedRepresentation',(#20));
#22=IFCPRODUCTDEFINITIONSHAPE($,$,(#21));
#23=IFCFURNITURE('0000000000000000000002',$,'First',$,$,#12,#22,$,$);
#30=IFCMAPPEDITEM(#10,#11);
#31=IFCSHAPEREPRESENTATION(#5,'Body','MappedRepresentation',(#30));
#32=IFCPRODUCTDEFINITIONSHAPE($,$,(#31));
#33=IFCFURNITURE('0000000000000000000003',$,'Turned',$,$,#18,#32,$,$);
#40=IFCMAPPEDITEM(#10,#19);
#41=IFCSHAPEREPRESENTATION(#5,'Body','MappedRepresentation',(#40));
#42=IFCPRODUCTDEFINITIONSHAPE($,$,(#41));
#43=IFCFURNITURE('0000000000000000000004',$,'Mirrored',$,$,#12,#42,$,$);
#48=IFCCARTESIANPOINTLIST3D(((0.,0.,0.),(50.,0.,0.),(0.,50.,0.)));
#49=IFCTRIANGULATEDFACESET(#48,$,.F.,((1,2,3)),$);
#51=IFCSHAPEREPRESENTATION(#5,'Body','Tessellation',(#49));
#52=IFCPRODUCTDEFINITIONSHAPE($,$,(#51));
#53=IFCFURNITURE('0000000000000000000005',$,'Stool',$,$,#12,#52,$,$);
ENDSEC;
END-ISO-10303-21;
"""


def test_ifc_products_of_one_type_share_its_shape_and_keep_their_places(tmp_path):
    (tmp_path / "a.ifc").write_text(CHAIRS)
    pieces = {piece.names[0]: piece for piece in read_instanced(tmp_path / "a.ifc").pieces}
    assert pieces["First"].shape_id == pieces["Turned"].shape_id != pieces["Stool"].shape_id
    for name, corners in {
        "First": [(100, 0, 0), (100, 200, 0), (400, 0, 0)],
        "Turned": [(1800, 100, 500), (2000, 100, 500), (2000, 400, 500)],
        "Mirrored": [(-400, 0, 0), (-100, 0, 0), (-100, 200, 0)],
        "Stool": [(0, 0, 0), (0, 50, 0), (50, 0, 0)],
    }.items():
        assert sorted(map(tuple, pieces[name].flattened().positions.round(6))) == corners


@pytest.mark.parametrize("name", ["parts.glb", "parts.fbx", "parts.usdz"])
def test_blenders_linked_copy_is_an_instance(name):
    pieces = read_instanced(FIXTURES / "own" / name).pieces
    seat, copy, knob = (next(p for p in pieces if n in p.names) for n in ("Seat", "Copy", "Knob"))
    assert seat.shape_id == copy.shape_id != knob.shape_id


def test_the_xml_formats_share_shapes_too(tmp_path):
    nodes = '<node><instance_geometry url="#g"/></node>' * 2
    (tmp_path / "a.dae").write_text(collada("<triangles><p>0 1 2</p></triangles>", CORNERS, nodes))
    solids = "".join(f'<object id="{n}">{MESH_3MF}</object>' for n in (1, 2))
    items = "".join(f'<item objectid="{n}"/>' for n in (1, 1, 2))
    write_zip(tmp_path / "a.3mf", {"3D/3dmodel.model": model_3mf(solids, items)})
    for name, count in (("a.dae", 2), ("a.3mf", 3)):
        pieces = read_instanced(tmp_path / name).pieces
        assert (len(pieces), len({piece.shape_id for piece in pieces})) == (count, 1)


def test_shapes_that_differ_in_any_array_stay_apart():
    def triangle(**changes):
        piece = Piece(("a",), PLAIN, np.eye(3), np.array([[0, 1, 2]]), np.eye(3), placing=np.eye(4))
        return replace(piece, **changes)

    changes = (
        {"positions": 2 * np.eye(3)},
        {"faces": np.array([[0, 2, 1]])},
        {"normals": -np.eye(3)},
    )
    others = [triangle(**own) for own in (*changes, {"normals": None, "colours": np.eye(3)})]
    shapes = [piece.shape_id for piece in deduplicated([triangle(), triangle(), *others])]
    assert shapes[0] == shapes[1] and len({*shapes}) == 1 + len(others)
