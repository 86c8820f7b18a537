"""IFC's colour maps, north and names, on files that are written here by the format's rules."""

from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.maths.geometry import area_normals, lengths
from cavebake.pipeline.importers.common.names import is_named
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.importers.meshes.assembly import read_assembly
from cavebake.pipeline.light.daylight import sun_angles
from cavebake.pipeline.project.units import scene_from_file, turned_to_north
from cavebake.pipeline.transfer.layout.views import make_views, places_in
from support.expectations import check_expectations
from support.files import Gltf, write_zip

pytestmark = pytest.mark.usefixtures("in_this_process")

SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
RED, BLUE = (1, 0, 0), (0, 0, 1)


def reals(values):
    return str(np.array(values, float).tolist()).replace("[", "(").replace("]", ")")


class Ifc:
    def __init__(self, folder, true_north=None, prefix="$", schema="IFC4"):
        self.path = folder / "m.ifc"
        self.schema = schema
        self.lines = []
        self.origin = self.axes((0, 0, 0))
        north = self.add("Direction", reals(true_north)) if true_north else "$"
        self.context = self.add(
            "GeometricRepresentationContext", f"$,'Model',3,1.E-05,{self.origin},{north}"
        )
        metre = self.add("SIUnit", f"*,.LENGTHUNIT.,{prefix},.METRE.")
        units = self.add("UnitAssignment", f"({metre})")
        self.project = self.rooted("Project", "P", f"$,$,$,({self.context}),{units}")

    def add(self, kind, attributes):
        self.lines.append(f"#{len(self.lines) + 1}=IFC{kind.upper()}({attributes});")
        return f"#{len(self.lines)}"

    def rooted(self, kind, name, attributes):
        return self.add(kind, f"'{len(self.lines):022}',$,'{name}',$,{attributes}")

    def axes(self, place):
        return self.add("Axis2Placement3D", self.add("CartesianPoint", reals(place)) + ",$,$")

    def polygons(self, points, *faces):
        """Each face is a text of indices, perhaps with those of its holes."""
        kinds = ("IndexedPolygonalFace" + "WithVoids" * ("((" in face) for face in faces)
        listed = ",".join(map(self.add, kinds, faces))
        coordinates = self.add("CartesianPointList3D", reals(points))
        return self.add("PolygonalFaceSet", f"{coordinates},$,({listed}),$")

    def coloured(self, face_set, colours, indices, opacity="$"):
        palette = self.add("ColourRgbList", reals(colours))
        self.add("IndexedColourMap", f"{face_set},{opacity},{palette},{indices}")
        return face_set

    def body(self, *items, kind="'Body','Tessellation'"):
        return self.add("ShapeRepresentation", f"{self.context},{kind},({','.join(items)})")

    def mapped(self, body, shift, scale=1):
        source = self.add("RepresentationMap", f"{self.origin},{body}")
        point = self.add("CartesianPoint", reals(shift))
        target = self.add("CartesianTransformationOperator3D", f"$,$,{point},{float(scale)},$")
        return self.add("MappedItem", f"{source},{target}")

    def product(self, kind, name, body=None, rest="$,$"):
        shape = self.add("ProductDefinitionShape", f"$,$,({body})") if body else "$"
        placing = self.add("LocalPlacement", f"$,{self.origin}")
        return self.rooted(kind, name, f"$,{placing},{shape},{rest}")

    def sheet(self, kind, name, points=SQUARE, rest="$,$"):
        return self.product(kind, name, self.body(self.polygons(points, "(1,2,3,4)")), rest)

    def aggregates(self, whole, *parts):
        self.rooted("RelAggregates", "", f"{whole},({','.join(parts)})")

    def contains(self, place, *parts):
        self.rooted("RelContainedInSpatialStructure", "", f"({','.join(parts)}),{place}")

    def on_a_map(self, x_axis):
        grid = self.add("ProjectedCRS", "'EPSG:25832',$,$,$,$,$,$")
        self.add("MapConversion", f"{self.context},{grid},500000.,5400000.,0.,{x_axis},$")

    def write(self):
        self.path.write_text(
            "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION((''),'2;1');\n"
            f"FILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('{self.schema}'));\nENDSEC;\nDATA;\n"
            + "\n".join(self.lines)
            + "\nENDSEC;\nEND-ISO-10303-21;\n",
            encoding="utf-8",
        )
        return self.path


def areas_by_colour(model, part):
    areas = {}
    for piece in (piece for piece in model.pieces if part in piece.names):
        colours = np.ones_like(piece.positions) if piece.colours is None else piece.colours
        sizes = lengths(area_normals(piece.positions, piece.faces))
        for colour, size in zip(colours[piece.faces[:, 0]], sizes, strict=True):
            key = (*(colour * piece.material.colour).round(3).tolist(), piece.material.opacity)
            areas[key] = areas.get(key, 0) + size
    return areas


def test_the_picture_of_the_field(field, gl):
    assert "Warning" not in check_expectations(field("ifc-colour-map")).err


def test_colour_maps_of_polygons_instances_and_solids_with_openings(tmp_path):
    ifc = Ifc(tmp_path, prefix=".MILLI.")
    points = np.vstack([np.multiply(SQUARE, 30), np.multiply(SQUARE, 10) + (10, 10, 0)])  # noqa: RUF005
    inlay = ifc.polygons(points, "(1,2,3,4),((8,7,6,5))", "(5,6,7,8)")
    tile = ifc.body(ifc.coloured(inlay, [BLUE, (0.5, 0.5, 0.5)], "(2,1)", opacity=0.25))
    ifc.product("Covering", "Tile", tile)
    kind = "'Body','MappedRepresentation'"
    pair = ifc.body(ifc.mapped(tile, (0, 0, 0)), ifc.mapped(tile, (45, 0, 0)), kind=kind)
    ifc.product("Covering", "Floor", ifc.body(ifc.mapped(pair, (7, 3, 0), scale=2), kind=kind))

    cube = np.array([(x, y, z) for z in (0, 1) for x, y, _ in SQUARE])
    sides = "(4,3,2,1)", "(5,6,7,8)", "(1,2,6,5)", "(2,3,7,6)", "(3,4,8,7)", "(4,1,5,8)"
    solid = ifc.coloured(ifc.polygons(cube * (400, 400, 20), *sides), [RED, BLUE], "(2,1,2,2,2,2)")
    slab = ifc.product("Slab", "Slab", ifc.body(solid))
    hole = ifc.body(ifc.polygons(cube * 100 + (100, 100, -50), *sides))
    opening = ifc.product("OpeningElement", "Hole", hole)
    ifc.rooted("RelVoidsElement", "", f"{slab},{opening}")

    model = read_model(ifc.write())
    grey, blue = (0.214, 0.214, 0.214, 0.25), (*BLUE, 0.25)  # sRGB's 0.5
    assert areas_by_colour(model, "Tile") == pytest.approx({grey: 800, blue: 100})
    assert areas_by_colour(model, "Floor") == pytest.approx({grey: 8 * 800, blue: 8 * 100})
    # The top, and the upper half of the opening's sides.
    assert areas_by_colour(model, "Slab")[*RED, 1] == pytest.approx(400**2 - 100**2 + 400 * 10)


def test_a_colour_that_is_not_in_the_list_is_refused(tmp_path):
    ifc = Ifc(tmp_path)
    ifc.product("Slab", "", ifc.body(ifc.coloured(ifc.polygons(SQUARE, "(1,2,3)"), [RED], "(2)")))
    with pytest.raises(UserError, match="names a colour that it lacks"):
        read_model(ifc.write())


@pytest.mark.parametrize(
    ("true_north", "x_axis", "north", "warns"),
    [
        (None, None, (0, 1), False),
        ((3, 4), "$,$", (0.6, 0.8), False),
        ((0, 1), "0.6,0.8", (0.8, 0.6), False),  # X points 37 degrees east of north
        ((0.8, 0.6), "0.62,0.78", (0.8, 0.6), False),
        ((-1, 0), "0.,1.", (1, 0), True),
    ],
)
def test_north_becomes_the_skys(tmp_path, true_north, x_axis, north, warns):
    ifc = Ifc(tmp_path, true_north)
    ifc.sheet("Slab", "Floor")
    if x_axis:
        ifc.on_a_map(x_axis)
    model, frame = read_assembly([ifc.write()])
    x, y = north
    east_north_up = turned_to_north(frame, model.north) @ [[y, x, 0], [-x, y, 0], [0, 0, 1]]
    assert pytest.approx(np.array([(-1, 0, 0), (0, 0, 1), (0, 1, 0)]), abs=1e-9) == east_north_up.T
    assert any("two norths" in note for note in model.notes) == warns


def test_the_files_of_an_assembly_turn_together(tmp_path):
    ifc = Ifc(tmp_path, (1, 0))
    ifc.sheet("Slab", "Floor")
    model, frame = read_assembly([Gltf().write(tmp_path), ifc.write()])
    floor = model.pieces[1].flattened().positions
    assert floor.min(axis=0) == pytest.approx([0, 0, -1])  # in the glTF file's coordinates
    assert turned_to_north(frame, model.north) @ [1, 0, 0] == pytest.approx([0, 0, 1])


def test_the_walkable_box_turns_with_the_model():
    frame = turned_to_north(scene_from_file(1, "z"), np.array([0.6, 0.8, 0]))
    corners = (0, 0, 1), (8, 1, 2)
    bounds = np.array([[-10.0] * 3, [10.0] * 3])
    settings = SimpleNamespace(seats=(), walkable=corners)
    _, seats, walkable = places_in(SimpleNamespace(scene_from_file=frame), settings, bounds)

    def touching(origins, directions):  # so that no head leaves its place
        return np.zeros(len(origins))

    heads = make_views(touching, touching, bounds, seats, walkable, False).heads @ frame
    assert np.array([heads.min(axis=0), heads.max(axis=0)]) == pytest.approx(
        np.array(corners), abs=0.2
    )


def test_the_noon_sun_comes_in_under_the_south_eaves(project, gl):
    """North is (0.6, 0.8) in the file. A roof 1 m up shades the floor a little north of itself."""
    ifc = Ifc(project.assets, (3, 4))
    corners = np.subtract(SQUARE, (0.5, 0.5, 0))
    ifc.sheet("Slab", "Floor", 8 * corners)
    ifc.sheet("Roof", "Roof", 0.5 * corners + (0, 0, 1))
    ifc.write()
    noon = "2025-03-20T12:07:00Z"
    project.write(f"""
        [scene.s]
        mesh = "m.ifc"
        eye = [0, 0, 0.9]
        look = [0, 0.0001, -1]
        quality = "draft"
        [light.l]
        sky = {{ latitude = 30, longitude = 0, time = {noon} }}
    """).bake()
    assert sun_angles(30, 0, datetime.fromisoformat(noon)) == pytest.approx((60, 180), abs=0.5)
    floor = project.view("--fov", 90, size="64x64").mean(axis=2)
    rows, columns = np.nonzero(floor < 0.5 * floor.max())
    shadow = 0.9 * np.array([columns.mean() - 31.5, 31.5 - rows.mean()]) / 32
    assert shadow == pytest.approx(np.tan(np.radians(30)) * np.array([0.6, 0.8]), abs=0.03)


def test_parts_answer_to_their_wholes_and_places(tmp_path):
    ifc = Ifc(tmp_path)
    site = ifc.sheet("Site", "Plot", rest="$,$,$,$,$,$,$")
    building = ifc.product("Building", "House", rest="$,$,$,$,$")
    storey = ifc.product("BuildingStorey", "Attic", rest="$,$,$")
    space = ifc.product("Space", "7", rest="'Study',$,$,$")
    roof = ifc.product("Roof", "Gable")
    truss = ifc.product("ElementAssembly", "Truss", rest="$,$,$")
    desk = ifc.sheet("Furniture", "Desk")
    ifc.aggregates(site, building)
    ifc.aggregates(building, storey)
    ifc.aggregates(storey, space)
    ifc.aggregates(roof, ifc.sheet("Slab", "Slope"), truss)
    ifc.aggregates(truss, ifc.sheet("Beam", "Rafter"))
    ifc.rooted("RelNests", "", f"{desk},({ifc.sheet('Furniture', 'Drawer')})")
    ifc.contains(storey, roof, ifc.sheet("WallStandardCase", "Wall"))
    ifc.contains(space, desk)
    pieces = read_model(ifc.write()).pieces

    def named(pattern):
        return {piece.names[0] for piece in pieces if is_named(piece, [pattern])}

    assert named("IfcRoof") == named("Gable") == {"Slope", "Rafter"}
    assert named("Study") == named("7") == named("Desk") == {"Desk", "Drawer"}
    assert named("Attic") == {"Slope", "Rafter", "Desk", "Drawer", "Wall"}
    assert named("IfcWall") == {"Wall"}
    assert named("IfcSite") == named("Plot") == {"Plot"}
    assert not named("IfcSpace")


@pytest.mark.parametrize(
    ("identifiers", "drawn"),
    [
        (("'Body'", "'Clearance'"), [1]),
        (("'Clearance'", "'Body'"), [2]),
        (("'Body'", "'Body-Fallback'"), [1]),
        (("'Body'", "'Body'"), [1, 2]),
        (("$", "'Box'"), [1]),
    ],
    ids=str,
)
def test_only_the_bodies_among_a_products_representations_are_drawn(tmp_path, identifiers, drawn):
    """Their sides are 1 and 2 long."""
    ifc = Ifc(tmp_path)
    bodies = [
        ifc.body(
            ifc.polygons(np.multiply(SQUARE, side), "(1,2,3,4)"), kind=f"{name},'Tessellation'"
        )
        for side, name in enumerate(identifiers, 1)
    ]
    ifc.product("Furniture", "Desk", ",".join(bodies))
    model = read_model(ifc.write())
    assert [piece.positions.max() for piece in model.pieces] == drawn
    assert not model.omissions


def test_the_structural_model_is_not_drawn(tmp_path):
    ifc = Ifc(tmp_path)
    ifc.sheet("Slab", "Floor")
    ifc.sheet("StructuralSurfaceMember", "Its midplane", rest=".SHELL.,$")
    assert [piece.names[0] for piece in read_model(ifc.write()).pieces] == ["Floor"]


@pytest.mark.parametrize("identifier", ["'Body'", "$"])
def test_a_shape_that_fails_is_named(tmp_path, identifier):
    ifc = Ifc(tmp_path)
    ifc.sheet("Slab", "Floor")
    solid = ifc.add("ExtrudedAreaSolid", "$,$,$,1.")
    ifc.product("Slab", "Ramp", ifc.body(solid, kind=f"{identifier},'SweptSolid'"))
    (omission,) = read_model(ifc.write()).omissions
    assert "'Ramp'" in omission


def test_a_product_that_loses_one_of_its_items_is_named(tmp_path):
    ifc = Ifc(tmp_path)
    ifc.sheet("Slab", "Floor")
    body = ifc.body(ifc.polygons(SQUARE, "(1,2,3,4)"), ifc.add("ExtrudedAreaSolid", "$,$,$,1."))
    mapped = ifc.body(ifc.mapped(body, (0, 0, 1)), kind="'Body','MappedRepresentation'")
    ifc.product("Furniture", "Desk", mapped)
    model = read_model(ifc.write())
    assert [piece.names[0] for piece in model.pieces] == ["Floor", "Desk"]
    (omission,) = model.omissions
    assert "pieces within 'Desk' of" in omission


def test_names_keep_letters_that_are_not_escaped(tmp_path):
    ifc = Ifc(tmp_path)
    for name in ("K\u00fcche", "\u53f0\u6240 \U00020bb7", "T\\X2\\00FC\\X0\\r"):
        ifc.sheet("Slab", name)
    ifc.lines[0] += " /* the architect's */"
    names = [piece.names[0] for piece in read_model(ifc.write()).pieces]
    assert names == ["K\u00fcche", "\u53f0\u6240 \U00020bb7", "T\u00fcr"]


def test_an_archive_holds_one_model(tmp_path):
    ifc = Ifc(tmp_path)
    ifc.sheet("Slab", "Floor")
    text = ifc.write().read_text()
    members = {"__MACOSX/._a.ifc": "Finder's", "a.ifc": text}
    assert read_model(write_zip(tmp_path / "a.ifczip", members)).pieces
    with pytest.raises(UserError, match=r"holds 2 \.ifc files"):
        read_model(write_zip(tmp_path / "a.ifczip", members | {"b.ifc": text}))


def test_a_schema_that_is_not_read_is_not_called_damage(tmp_path):
    with pytest.raises(UserError, match=r"IFC5\. Export it as IFC2X3, IFC4 or IFC4X3"):
        read_model(Ifc(tmp_path, schema="IFC5").write())


def test_a_file_without_a_surface_is_not_called_damaged(tmp_path):
    ifc = Ifc(tmp_path)
    points = ifc.add("CartesianPointList3D", reals(SQUARE))
    axis = ifc.body(ifc.add("IndexedPolyCurve", f"{points},$,$"), kind="'Axis','Curve3D'")
    ifc.product("Beam", "Axis", axis)
    ifc.sheet("Space", "Room", rest="$,$,$,$")
    with pytest.raises(UserError, match="holds no triangles"):
        read_model(ifc.write())
