"""FBX's nodes, deformers and textures, on files that are written here by the format's rules."""

import base64

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree

from cavebake.errors import UserError
from cavebake.pipeline.importers.meshes import read_model
from support.expectations import check_expectations
from support.files import CORNERS, write_png
from support.system import FIXTURES


def array(name, values):
    return f"{name}: *{np.size(values)} {{\n a: {','.join(map(str, np.ravel(values)))}\n}}\n"


def layer(kind, mapping, body, name=""):
    return (
        f'LayerElement{kind}: 0 {{ Name: "{name}"\nMappingInformationType: "{mapping}"\n{body}}}\n'
    )


class Fbx:
    def __init__(self, folder):
        self.path = folder / "m.fbx"
        self.creator = ""
        self.objects = []
        self.links = []

    def add(self, record, name, kind, owner=0, body="", slot=None, **values):
        """In the names of properties, __ stands for a bar; and without one, _ for a space."""
        number = len(self.objects) + 1
        rows = "".join(
            f'P: "{key.replace("__", "|") if "__" in key else key.replace("_", " ")}", "", "", "", '
            + (f'"{value}"\n' if isinstance(value, str) else f"{str(value).strip('()')}\n")
            for key, value in values.items()
        )
        self.objects.append(
            f'{record}: {number}, "{record}::{name}", "{kind}" {{\nProperties70: {{\n{rows}}}\n{body}}}'
        )
        self.link(number, owner, slot)
        return number

    def link(self, source, target, slot=None):
        self.links.append(
            f'C: "OP",{source},{target},"{slot}"' if slot else f'C: "OO",{source},{target}'
        )

    def group(self, name, parent=0, kind="Null", **values):
        return self.add("Model", name, kind, parent, **values)

    def triangle(self, name, parent=0, layers="", **values):
        """Returns the node. Its geometry has the next number."""
        node = self.group(name, parent, "Mesh", **values)
        body = array("Vertices", CORNERS) + array("PolygonVertexIndex", [0, 1, -3]) + layers
        self.add("Geometry", "", "Mesh", node, body)
        return node

    def bone(self, skin, bone, points, weights, bone_from_mesh=np.eye(4)):  # noqa: B008
        body = array("Indexes", points) + array("Weights", weights)
        cluster = self.add(
            "Deformer", "", "Cluster", skin, body + array("Transform", bone_from_mesh.T)
        )
        self.link(bone, cluster)

    def painted(self, maps=None, layers="", **values):
        """A triangle's material. `maps` has a row of pixels for each input."""
        paint = self.add("Material", "Paint", "", self.triangle("Sheet", layers=layers), **values)
        for number, (slot, row) in enumerate((maps or {}).items()):
            Image.fromarray(np.uint8([row])).save(self.path.with_name(f"{number}.png"))
            self.add("Texture", "", "", paint, f'FileName: "{number}.png"', slot)
        return self.read().pieces[-1].material

    def read(self):
        header = f'FBXVersion: 7400\nCreator: "{self.creator}"'
        self.path.write_text(
            f"; FBX 7.4.0 project file\nFBXHeaderExtension: {{ {header} }}\nObjects: {{\n"
            + "\n".join(self.objects)
            + "\n}\nConnections: {\n"
            + "\n".join(self.links)
            + "\n}\n"
        )
        return read_model(self.path)

    def shown(self):
        return [piece.names[0] for piece in self.read().pieces]

    def corners(self):
        (piece,) = self.read().pieces
        return piece.positions[piece.faces[0]]


@pytest.fixture
def fbx(tmp_path):
    return Fbx(tmp_path)


@pytest.mark.parametrize("name", ["fbx-lod", "fbx-texture-rotation"])
def test_the_pictures_of_the_field(field, gl, name):
    assert "Warning" not in check_expectations(field(name)).err


def test_only_the_finest_level_of_detail_is_drawn(fbx):
    chair = fbx.group("Chair", kind="LodGroup")
    fbx.triangle("Fine", fbx.group("Near", chair, Visibility=0))  # the camera was far off
    fbx.triangle("Coarse", fbx.group("Far", chair))
    table = fbx.group("Table")
    fbx.add("NodeAttribute", "", "LodGroup", table, DisplayLevels__Level0=2)
    for name in ("Switched off", "Middle", "Last"):
        fbx.triangle(name, table)
    for name in ("Seat_LOD2", "Seat_LOD0", "Seat_LOD1", "Knob_LOD1"):
        fbx.triangle(name)
    assert fbx.shown() == ["Fine", "Middle", "Seat_LOD0", "Knob_LOD1"]


def test_what_is_in_a_hidden_group_or_layer_is_hidden(fbx):
    inner = fbx.group("Inner", fbx.group("Hidden", Visibility=0))
    fbx.triangle("Twin", inner)
    fbx.add("NodeAttribute", "", "Light", fbx.group("Lamp", inner, "Light"))
    fbx.triangle("Independent", inner, Visibility_Inheritance=0)
    fbx.triangle("Twin")
    fbx.triangle("Held", fbx.triangle("Not shown", Show=0))
    layered = fbx.group("Layered")
    fbx.triangle("Below", layered)
    fbx.link(layered, fbx.add("CollectionExclusive", "", "DisplayLayer", Show=0))
    assert fbx.shown() == ["Independent", "Twin", "Held"]
    assert not fbx.read().lamps


def test_lamps_that_share_a_name_keep_their_places(fbx):
    fbx.triangle("Spot", Lcl_Translation=(9, 9, 9))
    for x, is_visible in ((1, 1), (2, 1), (3, 0)):
        row = fbx.group("Row", Lcl_Translation=(x, 0, 0))
        lamp = fbx.group("Spot", row, "Light", Lcl_Translation=(0, 5, 0), Visibility=is_visible)
        fbx.add("NodeAttribute", "", "Light", lamp, Intensity=100 * x)
    first, second = fbx.read().lamps
    assert (first.position, second.position) == ([1, 5, 0], [2, 5, 0])
    assert second.intensity == pytest.approx([2 * 683 / (4 * np.pi)] * 3)


def test_instances_keep_their_own_materials_though_those_share_a_name(fbx):
    first = fbx.triangle("First")
    second = fbx.group("Second", kind="Mesh")
    fbx.link(first + 1, second)
    for node, glow in ((first, 1), (second, 2)):
        fbx.add("Material", "Paint", "", node, EmissiveColor=(glow, 0, 0))
    assert [piece.material.emission[0] for piece in fbx.read().pieces] == [1, 2]


@pytest.mark.parametrize(("inheritance", "end"), [(0, (2, 2, 0)), (1, (2, 3, 0)), (2, (2, 1, 0))])
def test_the_three_ways_to_inherit_a_scale(fbx, inheritance, end):
    parent = fbx.group("Parent", Lcl_Scaling=(2, 3, 1))
    placing = {"Lcl_Translation": (1, 0, 0), "Lcl_Rotation": (0, 0, 90)}
    fbx.triangle("Child", parent, InheritType=inheritance, **placing)
    assert fbx.corners()[1] == pytest.approx(end)


@pytest.mark.parametrize(
    ("percent", "height"), [(0, 0), (25, 2), (50, 4), (75, 2.5), (100, 1), (-25, -2)]
)
def test_a_channel_passes_through_its_blend_shapes(fbx, percent, height):
    blend = fbx.add("Deformer", "", "BlendShape", fbx.triangle("Sheet") + 1)
    stops = array("FullWeights", [50, 100])
    channel = fbx.add("Deformer", "", "BlendShapeChannel", blend, stops, DeformPercent=percent)
    for lift in (4, 1):
        body = array("Indexes", [2]) + array("Vertices", [0, 0, lift])
        fbx.add("Geometry", "", "Shape", channel, body)
    assert fbx.corners()[:, 2] == pytest.approx([0, 0, height])


@pytest.mark.parametrize(("method", "reach"), [("Linear", 0.5), ("DualQuaternion", 0.5**0.5)])
def test_a_skin_follows_its_bones(fbx, method, reach):
    """One bone is at rest. The other, hidden, has turned a quarter about the X axis."""
    normals = layer("Normal", "AllSame", array("Normals", [0, 0, 1]))
    sheet = fbx.triangle("Sheet", layers=normals, Lcl_Translation=(5, 0, 0))
    skin = fbx.add("Deformer", "", "Skin", sheet + 1, f'SkinningType: "{method}"')
    bone_from_mesh = np.eye(4)
    bone_from_mesh[0, 3] = 5
    turned = fbx.group("Bone", kind="LimbNode", Lcl_Rotation=(90, 0, 0), Visibility=0)
    fbx.bone(skin, fbx.group("Bone", kind="LimbNode"), [2], [0.25], bone_from_mesh)
    fbx.bone(skin, turned, [1, 2], [1, 0.25], bone_from_mesh)
    assert fbx.corners() == pytest.approx(np.array([(5, 0, 0), (6, 0, 0), (5, reach, reach)]))
    assert fbx.read().pieces[0].normals[:2] == pytest.approx(np.array([(0, 0, 1), (0, -1, 0)]))


def in_image(texture, u, v):
    """Both as in FBX, where v runs upwards."""
    return np.reshape(texture.transform, (2, 3)) @ [u, 1 - v, 1] * [1, -1] + [0, 1]


def test_blenders_pose_and_texture():
    model = read_model(FIXTURES / "own/posed.fbx")
    (tube,) = model.pieces
    distances, nearest = KDTree(np.load(FIXTURES / "own/posed.npz")["points"]).query(
        tube.positions * model.metres_per_unit
    )
    assert distances.max() < 1e-5
    assert len({*nearest}) == 10
    # Its mapping node scales by (4, 2), turns by half a radian and shifts by (0.1, 0.2).
    turned = (4 + 2j) * np.exp(0.5j) + (0.1 + 0.2j)
    assert in_image(tube.material.texture, 1, 1) == pytest.approx([turned.real, turned.imag], 1e-6)


@pytest.mark.parametrize(
    ("values", "place"),
    [
        ({"Scaling": (2, 3, 1), "Translation": (0.5, 0, 0)}, (2.5, 0.75)),
        ({"Rotation": (0, 0, 90), "Scaling": (2, 1, 1)}, (-0.25, 2)),
        ({"Rotation": (0, 0, 90), "TextureRotationPivot": (0.5, 0.5, 0)}, (0.75, 1)),
        ({"Rotation": (180, 0, 0)}, (1, -0.25)),
        ({"UVSwap": 1}, (0.25, 1)),
    ],
)
def test_a_textures_placing(fbx, tmp_path, values, place):
    write_png(tmp_path / "t.png")
    paint = fbx.add("Material", "Paint", "", fbx.triangle("Sheet"))
    fbx.add("Texture", "", "", paint, 'FileName: "t.png"', "DiffuseColor", **values)
    assert in_image(fbx.read().pieces[0].material.texture, 1, 0.25) == pytest.approx(place)


def test_a_texture_takes_the_uvs_that_it_names(fbx, tmp_path):
    write_png(tmp_path / "t.png")
    sets = [layer("UV", "ByVertice", array("UV", [n, 1] * 3), f"map{n}") for n in range(3)]
    paint = fbx.add("Material", "Paint", "", fbx.triangle("Sheet", layers="".join(sets)))
    for slot, name in (("DiffuseColor", "map2"), ("EmissiveColor", "map1")):
        fbx.add("Texture", "", "", paint, 'FileName: "t.png"', slot, UVSet=name)
    (piece,) = fbx.read().pieces
    uvs = piece.uvs, piece.second_uvs
    found = {slot: uvs[own.uv_set][0, 0] for slot, own in piece.material.textures.items()}
    assert found == {"colour": 2, "emission": 1}


def test_the_lost_layers_of_a_texture_are_named(fbx, tmp_path):
    write_png(tmp_path / "t.png")
    paint = fbx.add("Material", "Paint", "", fbx.triangle("Sheet"))
    layers = fbx.add("LayeredTexture", "", "", paint, slot="DiffuseColor")
    for dropped in ((), ("all but the first layer of a texture",)):
        fbx.add("Texture", "", "", layers, 'FileName: "t.png"')
        assert fbx.read().pieces[0].material.dropped == dropped


GREYS = [0, 51]
TILTED = [(100, 128, 250), (150, 128, 250)]


def test_a_texture_that_is_not_read_is_named(fbx):
    material = fbx.painted(dict.fromkeys(("DisplacementColor", "AmbientColor"), GREYS))
    assert material.dropped == ("the texture for displacementcolor",)


def test_a_normal_map_comes_before_a_bump_map_and_has_its_strength(fbx):
    material = fbx.painted({"NormalMap": TILTED, "Bump": GREYS}, BumpFactor=0.25)
    np.testing.assert_array_equal(material.textures["normal"].pixels, [TILTED])
    assert material.normal_scale == 0.25


@pytest.mark.parametrize(
    ("mode", "is_inverted"),
    [
        ({"Max__roughness_inv": 1}, True),
        ({"Max__useGlossiness": 1}, True),
        ({"Max__useGlossiness": 2}, False),
    ],
)
def test_glossiness_is_inverted_in_a_map_as_in_a_number(fbx, mode, is_inverted):
    assert fbx.painted(Max__roughness=0.25, **mode).roughness == (0.75 if is_inverted else 0.25)
    material = fbx.painted({"Max|roughness_map": GREYS}, Max__roughness=0.25, **mode)
    pixels = material.textures["roughness"].pixels.ravel().tolist()
    assert pixels == ([255, 204] if is_inverted else GREYS)


def test_a_coats_glossiness(fbx):
    coat = {"Max__coating": 1, "Max__coat_roughness": 0.75, "Max__coat_roughness_inv": 1}
    assert fbx.painted(Max__roughness=0.5, **coat).clearcoat_roughness == 0.25


def test_arnolds_weights_emission_and_opacity(fbx):
    base = {"Maya__specularRoughness": 0.5, "Maya__base": 0.5, "Maya__baseColor": (1, 0.5, 0)}
    glow = {"Maya__emission": 4, "Maya__emissionColor": (0, 0.5, 1)}
    material = fbx.painted(**base, **glow, Maya__opacity=(0.25, 0.25, 0.25))
    assert material.colour == (0.5, 0.25, 0)
    assert material.emission == (0, 2, 4)
    assert material.opacity == 0.25
    mapped = fbx.painted(
        dict.fromkeys(("Maya|baseColor", "Maya|emissionColor"), GREYS), **base, **glow
    )
    assert (mapped.colour, mapped.emission) == ((0.5,) * 3, (4,) * 3)


@pytest.mark.parametrize(
    ("slot", "switch"),
    [
        ("Maya|TEX_roughness_map", "Maya__use_roughness_map"),
        ("Max|roughness_map", "Max__roughness_map_on"),
    ],
)
def test_a_map_that_is_switched_off_leaves_the_number(fbx, slot, switch):
    assert fbx.painted({slot: GREYS}, Any__roughness=0.25, **{switch: 1}).textures
    material = fbx.painted({slot: GREYS}, Any__roughness=0.25, **{switch: 0})
    assert (material.roughness, material.textures, material.dropped) == (0.25, {}, ())


def test_an_image_that_a_text_file_holds_in_several_strings(fbx, tmp_path):
    data = write_png(tmp_path / "gone.png", (1, 2, 3)).read_bytes()
    (tmp_path / "gone.png").unlink()
    padded, rest = (base64.b64encode(part).decode() for part in (data[:10], data[10:]))
    strings = f'"{padded}", "{rest[:5]}", "{rest[5:]}"'
    paint = fbx.add("Material", "Paint", "", fbx.triangle("Sheet"))
    texture = fbx.add("Texture", "", "", paint, slot="DiffuseColor")
    fbx.add("Video", "", "Clip", texture, f'Filename: "gone.png"\nContent: , {strings}\n')
    assert fbx.read().pieces[0].material.texture.pixels[0, 0].tolist() == [1, 2, 3]


def test_the_absolute_path_serves_once_the_model_has_moved(fbx, tmp_path):
    image = write_png(tmp_path / "far" / "off" / "t.png")
    paint = fbx.add("Material", "Paint", "", fbx.triangle("Sheet"))
    names = f'FileName: "{image}"\nRelativeFilename: "off/t.png"'
    fbx.add("Texture", "", "", paint, names, "DiffuseColor")
    assert fbx.read().pieces[0].material.texture


def test_a_quote_in_a_name(fbx):
    fbx.triangle("Wheel 19&quot;")
    assert fbx.shown() == ['Wheel 19"']


def test_invisible_faces_are_holes(fbx):
    node = fbx.group("Sheet", kind="Mesh")
    faces = array("PolygonVertexIndex", [0, 1, -3, 0, 3, -2])
    holes = layer("Hole", "ByPolygon", array("Hole", [0, 1]))
    fbx.add("Geometry", "", "Mesh", node, array("Vertices", [*CORNERS, (0, 0, 1)]) + faces + holes)
    np.testing.assert_array_equal(fbx.read().pieces[0].positions, CORNERS)


COLOURS = layer(
    "Color",
    "ByPolygonVertex",
    array("Colors", [0.5, 0.5, 0.5, 0.25]) + array("ColorIndex", [0, 0, -1]),
)


@pytest.mark.parametrize(("creator", "grey"), [("FBX SDK", 0.5), ("Blender", 0.214)])
def test_vertex_colours_of_which_blenders_are_srgb(fbx, creator, grey):
    """The last corner has none."""
    fbx.creator = creator
    fbx.triangle("Sheet", layers=COLOURS)
    (piece,) = fbx.read().pieces
    assert piece.colours[piece.faces[0], 0] == pytest.approx([grey, grey, 1], abs=1e-3)
    assert piece.alphas[piece.faces[0], 0].tolist() == [0.25, 0.25, 1]


def test_vertex_alpha_under_a_material_is_named(fbx):
    assert fbx.painted(layers=COLOURS).dropped == ("the alpha of vertex colours",)
    assert fbx.read().pieces[0].alphas is None


def test_a_lamp_that_is_nowhere_is_refused(fbx):
    fbx.triangle("Sheet")
    lamp = fbx.group("Bulb", kind="Light", Lcl_Translation=(np.nan, 0, 0))
    fbx.add("NodeAttribute", "", "Light", lamp)
    with pytest.raises(UserError, match="the lamp 'Bulb' has an impossible place"):
        fbx.read()


def test_a_file_without_a_surface_is_not_called_damaged(fbx):
    fbx.add("NodeAttribute", "", "Light", fbx.group("Lamp", kind="Light"))
    with pytest.raises(UserError, match="holds no triangles"):
        fbx.read()
    fbx.add("Geometry", "", "NurbsSurface", fbx.group("Bonnet", kind="NurbsSurface"))
    fbx.triangle("Sheet", Visibility=0)
    with pytest.raises(UserError, match=r"holds no triangles.*NURBS.*hidden parts"):
        fbx.read()
