import importlib.util
from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from cavebake.errors import UserError
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.project.units import scene_from_file
from cavebake.pipeline.survey.findings import findings_of
from support.files import triangles_in, write_png, write_zip
from support.meshes import area
from support.project import cavebake
from support.system import FIXTURES, shared

OWN = FIXTURES / "own"
blenders = pytest.mark.parametrize("name", ["parts.fbx", "parts.usdz"])

SEAT = """#usda 1.0
(defaultPrim = "Seat")
def Xform "Seat" (variants = { string trim = "cloth" }; prepend variantSets = "trim") {
    def Mesh "Cushion" (prepend apiSchemas = ["MaterialBindingAPI"]) {
        point3f[] points = [(0, 0, 0), (50, 0, 0), (50, 50, 0), (0, 50, 0)]
        int[] faceVertexCounts = [4]
        int[] faceVertexIndices = [0, 1, 2, 3]
        texCoord2f[] primvars:st = [(0, 0), (1, 0), (1, 1), (0, 1)] (interpolation = "vertex")
        rel material:binding = </Seat/Cover>
    }
    def Material "Cover" {
        token outputs:surface.connect = </Seat/Cover/Surface.outputs:surface>
        def Shader "Surface" {
            uniform token info:id = "UsdPreviewSurface"
            color3f inputs:diffuseColor.connect = </Seat/Cover/Image.outputs:rgb>
            token outputs:surface
        }
        def Shader "Image" {
            uniform token info:id = "UsdUVTexture"
            asset inputs:file = @cloth.png@
            float2 inputs:st.connect = </Seat/Cover/Places.outputs:result>
            float3 outputs:rgb
        }
        def Shader "Places" {
            uniform token info:id = "UsdPrimvarReader_float2"
            string inputs:varname = "UVMap"
            float2 outputs:result
        }
    }
    variantSet "trim" = {
        "cloth" { over "Cover" { over "Surface" { float inputs:roughness = 0.75; }
            }
        }
        "leather" { over "Cover" { over "Surface" { float inputs:roughness = 0.25; }
            }
        }
    }
}
"""
CAR = """#usda 1.0
(metersPerUnit = 0.01; upAxis = "Z")
def Xform "Left" (instanceable = true; references = @seat.usda@) {}
def Xform "Right" (instanceable = true; references = @seat.usda@) {
    double3 xformOp:translate = (100, 0, 0)
    uniform token[] xformOpOrder = ["xformOp:translate"]
}
def Cube "Hidden" { token visibility = "invisible"; }
def Cube "Guide" { uniform token purpose = "guide"; }
def PointInstancer "Bolts" {
    point3f[] positions = [(0, 0, 20), (10, 0, 20), (20, 0, 20)]
    int[] protoIndices = [0, 0, 0]
    rel prototypes = [</Bolts/Bolt>]
    def Cube "Bolt" { double size = 2; }
}
"""


@cache
def in_metres(name):
    model = read_model(OWN / name)
    return model, scene_from_file(model.metres_per_unit or 1, model.up or "y")


def corners(model, frame, part):
    pieces = [piece for piece in model.pieces if part in piece.names]
    return np.concatenate([piece.positions[piece.faces] for piece in pieces]) @ frame.T


@blenders
@pytest.mark.parametrize("part", ["Seat", "Copy", "Knob", "Pane"])
def test_each_part_lies_where_it_does_in_the_glb(name, part):
    found, true = corners(*in_metres(name), part), corners(*in_metres("parts.glb"), part)
    assert area(found) == pytest.approx(area(true), rel=1e-5)
    assert KDTree(true.reshape(-1, 3)).query(found)[0].max() < 1e-5
    assert np.linalg.det(found).sum() == pytest.approx(np.linalg.det(true).sum(), abs=1e-4)


@blenders
def test_materials_and_textures(name):
    model, _ = in_metres(name)
    pieces = {piece.material.name: piece for piece in model.pieces}
    brass, glass, cloth = (pieces[name].material for name in ("Brass", "Glass", "Cloth"))
    assert (*brass.colour, brass.metallic, brass.roughness) == pytest.approx(
        (0.8, 0.5, 0.1, 1, 0.25), abs=1e-4
    )
    assert (glass.opacity, *glass.emission) == pytest.approx((0.25, 0, 3, 0), abs=1e-4)
    assert cloth.texture.pixels[..., :3].tolist() == [
        [[0, 0, 255], [255, 255, 255]],
        [[255, 0, 0], [0, 255, 0]],
    ]

    def with_uvs(model, frame):
        (seat,) = (piece for piece in model.pieces if "Seat" in piece.names)
        return np.hstack([seat.positions @ frame.T, seat.uvs])

    true = KDTree(with_uvs(*in_metres("parts.glb")))
    assert true.query(with_uvs(*in_metres(name)))[0].max() < 1e-5


@blenders
def test_lamps_match_the_glbs(name):
    model, frame = in_metres(name)
    true = read_model(OWN / "parts.glb").lamps
    lamps = {lamp.name: lamp for lamp in model.lamps}
    assert len(lamps) == len(true) == 3
    for other in true:
        lamp, look = lamps[other.name], frame @ lamps[other.name].look
        assert lamp.intensity == pytest.approx(other.intensity, rel=1e-3)
        assert (lamp.is_far, lamp.cone) == (other.is_far, pytest.approx(other.cone, abs=0.01))
        assert frame @ lamp.position == pytest.approx(other.position, abs=1e-5)
        assert look / np.linalg.norm(look) == pytest.approx(other.look, abs=1e-5)


def test_fbx_from_maya_and_3ds_max():
    cubes = triangles_in(shared("data/cad/cubes_with_mirroring_and_pivot.fbx"))
    # In metres, as Blender 5.0 imports it through ufbx.
    low, high = (-0.06067, -0.14515, -0.06044), (0.14866, 0.15981, 0.26727)
    assert (len(cubes), area(cubes)) == (420, pytest.approx(0.265385, rel=1e-5))
    assert np.allclose([cubes.min(axis=(0, 1)), cubes.max(axis=(0, 1))], [low, high], atol=1e-5)
    (piece,) = read_model(shared("data/cad/maxPbrMaterial_metalRough.fbx")).pieces
    assert (piece.material.metallic, piece.material.roughness) == (0.25, 0.5)


@pytest.fixture
def staged(project):
    (project.assets / "seat.usda").write_text(SEAT)
    (project.assets / "car.usda").write_text(CAR)
    write_png(project.assets / "cloth.png")
    return project.write('[scene.car]\nmesh = "car.usda"\n')


def test_a_stage_is_composed(staged, in_this_process):
    model = read_model(staged.assets / "car.usda")
    assert (model.metres_per_unit, model.up, model.variants) == (0.01, "z", ["cloth", "leather"])
    assert area(triangles_in(staged.assets / "car.usda")) == pytest.approx(2 * 2500 + 3 * 24)
    assert corners(model, np.eye(3), "Right").min(axis=(0, 1)).tolist() == [100, 0, 0]
    # The shader names a set of UVs that the mesh has as `st`, as in Blender's files.
    assert model.pieces[0].uvs.tolist() == [[0, 1], [1, 1], [1, 0], [0, 0]]
    for variant, roughness in ((None, 0.75), ("leather", 0.25)):
        pieces = read_model(staged.assets / "car.usda", variant=variant).pieces
        assert [p.material.roughness for p in pieces if "Cushion" in p.names] == [roughness] * 2


def test_layers_and_textures_are_dependencies(staged, in_this_process):
    assert "mesh:car" in staged.run("build", "mesh").ran
    assert not staged.run("build", "mesh").ran
    write_png(staged.assets / "cloth.png", (0, 0, 255))
    assert staged.run("build", "mesh").ran == {"mesh:car"}
    (staged.assets / "seat.usda").write_text(SEAT.replace("50", "60"))
    assert staged.run("build", "mesh").ran == {"mesh:car"}
    (staged.assets / "seat.usda").unlink()
    assert "seat.usda" in staged.run("build", "mesh").err


def test_instances_count_towards_the_limit(tmp_path, in_this_process):
    levels = ['class "L0" { def Cube "C" {}\n}']
    for level in range(1, 10):
        copy = 'def Xform "C{}" (instanceable = true; references = </L{}>) {{}}\n'
        levels.append(
            f'class "L{level}" {{\n{"".join(copy.format(n, level - 1) for n in range(10))}}}'
        )
    top = 'def Xform "Top" (references = </L9>) {}'
    (tmp_path / "a.usda").write_text("\n".join(["#usda 1.0", *levels, top]))
    with pytest.raises(UserError, match="placed parts, and the limit is"):
        read_model(tmp_path / "a.usda")


@blenders
@pytest.mark.parametrize("damage", ["cut", "scrambled"])
def test_damage_gives_a_message(tmp_path, name, damage):
    data = (OWN / name).read_bytes()
    rest = np.random.default_rng(0).bytes(len(data) // 2) * (damage == "scrambled")
    (tmp_path / name).write_bytes(data[: len(data) // 2] + rest)
    outcome = cavebake(tmp_path, "inspect", name)
    assert (outcome.status, name in outcome.err) == (1, True)


@pytest.mark.parametrize(
    ("path", "package"),
    [
        (OWN / "parts.usdz", "usd-core"),
        (FIXTURES / "field/ifc-advice/assets/house.ifc", "ifcopenshell"),
    ],
)
def test_a_missing_library_is_named(monkeypatch, path, package):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UserError, match=f"pip install {package}"):
        read_model(path)


def test_an_ifc_file_is_read_in_a_child():
    assert read_model(FIXTURES / "field/ifc-colour-map/assets/m.ifc").pieces[0].colours.any()


def test_ifc_is_known_by_its_content(field, in_this_process):
    project = field("ifc-advice")
    assert "house.ifc holds no triangles" in project.refuses("build", "mesh")
    text = (project.assets / "house.ifc").read_text()
    (project.root / "house.step").write_text(text)
    assert "end in .ifc" in project.refuses("inspect", "house.step")
    write_zip(project.root / "house.ifczip", {"a.ifc": text})
    (project.root / "cut.ifc").write_text(text[:-30])
    assert "holds no triangles" in project.refuses("inspect", "house.ifczip")
    assert "cut off" in project.refuses("inspect", "cut.ifc")


def test_a_syntax_error_has_its_line(project):
    (project.root / "a.usda").write_text(CAR.replace("double3", "double3 ="))
    assert "line 5:" in project.refuses("inspect", "a.usda")


@pytest.mark.slow
def test_the_ifc_house_has_windows_and_no_spaces():
    model = read_model(shared("data/rooms/AC14-FZK-Haus.ifc"))
    assert model.windows == ["IfcWindow glazing", "IfcDoor glazing"]
    assert len({p.names[2] for p in model.pieces if model.windows[0] in p.names}) == 11
    assert not any({"IfcSpace", "IfcOpeningElement"} & {*piece.names} for piece in model.pieces)
    assert {p.names[0] for p in model.pieces if "IfcRoof" in p.names} == {"Dach-1", "Dach-2"}
    assert model.north == pytest.approx([0, 1, 0])
    assert not model.omissions
    interior = findings_of(model).interior
    assert interior.windows == model.windows
