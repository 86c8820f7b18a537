"""The gloss, transparency and bumps of MTL, COLLADA, 3MF and STEP."""

import numpy as np
import pytest
from PIL import Image

from cavebake.pipeline.importers.meshes import read_model, side_files
from cavebake.pipeline.mesh.clean import clean
from support.files import CORNERS, MESH_3MF, collada, model_3mf, write_zip
from support.system import FIXTURES

BLENDER = "# Blender 4.2.0 MTL File: 'None'\n"


@pytest.fixture
def folder(tmp_path):
    ramp = np.add.outer(np.arange(8) * 10, np.arange(250) % 10 * 5)  # rises down, and to the right
    for name, pixels in {
        "grey": [[51, 255]],
        "rgb": [[(10, 20, 30), (0, 0, 0)]],
        "rgba": [[(10, 20, 30, 40), (0, 0, 0, 255)]],
        "normals": [[(140, 120, 250), (120, 130, 250)]],
        "heights": ramp,
    }.items():
        Image.fromarray(np.uint8(pixels)).save(tmp_path / f"{name}.png")
    return tmp_path


def facts(path):
    """The material's values, its reflectance head on, and the first texel of each texture."""
    mesh = clean(read_model(path), np.eye(3))
    (m,) = mesh.materials
    f0 = ((m.ior - 1) / (m.ior + 1)) ** 2 * m.specular * np.array(m.specular_colour)
    maps = {f"{s}_map": mesh.textures[n].pixels[0, 0].tolist() for s, n in m.textures.items()}
    return vars(m) | maps | {"f0": f0.tolist(), "glossy": m.is_glossy}


def assert_facts(path, expected):
    found = facts(path)
    for key, value in expected.items():
        assert found.get(key) == (value if value is None else pytest.approx(value, abs=1e-3)), key


def write_mtl(folder, keys, header=""):
    (folder / "a.mtl").write_text(f"{header}newmtl a\n" + keys.replace("; ", "\n"))
    (folder / "a.obj").write_text(
        "mtllib a.mtl\nusemtl a\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1\n"
    )
    return folder / "a.obj"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("Kd 0.5", {"glossy": False, "opacity": 1}),
        ("Ks 0 0 0; Ns 200; Ni 1.45", {"glossy": False}),
        ("Ks 1 1 1; illum 1", {"glossy": False}),
        ("Ks 0.5 0.25 0; Ns 30; Ni 1", {"f0": [0.04, 0.02, 0], "roughness": 0.5}),
        ("Ks 0.5; Ns 510; Ni 2", {"f0": [1 / 9] * 3, "roughness": 0.25}),
        ("Kd 0; Ks 0.9; Ni 2; illum 5", {"f0": [0.9] * 3}),
        ("Pr 0.2; Ns 30", {"f0": [0.04] * 3, "roughness": 0.2}),
        ("Pm 0.7; Pc 0.6; Pcr 0.1", {"metallic": 0.7, "clearcoat": 0.6, "clearcoat_roughness": 0.1}),
        ("d 0.3; Tr 0.3", {"opacity": 0.3}),
        ("Tr 0.3", {"opacity": 0.7}),
        ("Tr 1", {"opacity": 1}),
        ("d 0", {"opacity": 1}),
        ("d 0; newmtl b; d 1", {"opacity": 0}),
        ("Pr 0.5; map_Pr grey.png", {"roughness": 1, "roughness_map": [51]}),
        ("map_Pm -imfchan b rgb.png", {"metallic": 1, "metallic_map": [30]}),
        ("map_Ks rgb.png", {"specular": 1, "specular_map": [20]}),
        ("Ks 0.5; Ns 2550; map_Ns grey.png", {"roughness": 1, "roughness_map": [64]}),
        ("d 0.5; map_d grey.png", {"opacity": 0.5, "opacity_map": [51]}),
        ("map_d rgba.png", {"opacity_map": [40]}),
        ("map_Kd rgb.png; map_d rgb.png", {"opacity": 1, "opacity_map": None}),
        ("norm normals.png", {"normal_map": [140, 120, 250], "normal_scale": 1}),
        ("map_Bump -bm 0.3 normals.png", {"normal_map": [140, 120, 250], "normal_scale": 0.3}),
        ("bump normals.png -bm 2", {"normal_scale": 2}),
    ],
)  # fmt: skip
def test_mtl(folder, keys, expected):
    assert_facts(write_mtl(folder, keys), expected)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("Ns 250; Ka 1 1 1; Ks 0.5; illum 2", {"roughness": 0.5, "metallic": 0, "f0": [0.04] * 3}),
        ("Ns 810; Ka 0.8; Ks 0.5; illum 3", {"roughness": 0.1, "metallic": 0.8}),
        ("Ks 0.5; map_Ns grey.png; map_refl rgb.png", {"roughness_map": [51], "metallic_map": [20]}),
    ],
)  # fmt: skip
def test_mtl_from_blender(folder, keys, expected):
    assert_facts(write_mtl(folder, keys, BLENDER), expected)


def test_heights_tilt_normals_downhill_and_each_map_is_placed_alone(folder):
    path = write_mtl(folder, "map_Kd rgb.png; bump -s 2 4 -o 0.5 0.25 -clamp on heights.png")
    colour, bump = clean(read_model(path), np.eye(3)).textures
    # 250 texels wide, so white is one texel high.
    x, y, z = bump.pixels[4, 4] / 127.5 - 1
    assert (x / z, y / z) == pytest.approx((-5 / 255, 10 / 255), abs=1 / 255)
    assert (colour.wrap_u, colour.linear, colour.transform) == ("repeat", False, [1, 0, 0, 0, 1, 0])
    assert (bump.wrap_u, bump.linear) == ("clamp", True)
    bottom_left = np.reshape(bump.transform, (2, 3)) @ [0, 1, 1]
    assert bottom_left.tolist() == [0.5, 0.75]
    assert [file.name for file in side_files(path)] == ["a.mtl", "rgb.png", "heights.png"]


def colour(key, rgba, mode=""):
    return f"<{key} {mode}><color>{rgba}</color></{key}>"


def number(key, value):
    return f"<{key}><float>{value}</float></{key}>"


def texture(key, name, mode=""):
    return f'<{key} {mode}><texture texture="{name}.png"/></{key}>'


RGB_ZERO = 'opaque="RGB_ZERO"'


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (colour("specular", "0 0 0 1") + number("shininess", 50), {"glossy": False}),
        (
            colour("specular", ".25 .25 .25 1") + number("shininess", 510),
            {"f0": [0.02] * 3, "roughness": 0.25},
        ),
        (texture("specular", "grey"), {"specular": 1, "specular_map": [51]}),
        (colour("transparent", "0 0 0 .5") + number("transparency", 0.5), {"opacity": 0.25}),
        (colour("transparent", ".8 .8 .8 1", RGB_ZERO), {"opacity": 0.2}),
        (colour("transparent", "1 1 1 1") + number("transparency", 0), {"opacity": 1}),
        (texture("transparent", "rgba"), {"opacity": 1, "opacity_map": [40]}),
        (texture("transparent", "grey", RGB_ZERO), {"opacity_map": [204]}),
        (texture("emission", "rgb"), {"emission": [1, 1, 1], "emission_map": [10, 20, 30]}),
        (f"<extra>{texture('bump', 'normals')}</extra>", {"normal_map": [140, 120, 250]}),
    ],
)
def test_collada(folder, keys, expected):
    libraries = f"""<library_materials><material id="m"><instance_effect url="#e"/></material>
      </library_materials><library_effects><effect id="e"><profile_COMMON><technique>
      <phong>{keys}</phong></technique></profile_COMMON></effect></library_effects>"""
    (path := folder / "a.dae").write_text(
        collada('<triangles material="m"><p>0 1 2</p></triangles>', CORNERS, more=libraries)
    )
    assert_facts(path, expected)


@pytest.mark.parametrize(
    "group",
    [
        '<basematerials id="2" m:displaypropertiesid="1"><base/><base/></basematerials>',
        '<m:colorgroup id="2" displaypropertiesid="1">' + 2 * '<m:color color="#FFFFFF"/>' + "</m:colorgroup>",
    ],
)  # fmt: skip
@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("pbmetallic", 'metallicness="0.9" roughness="0.2"', {"metallic": 0.9, "roughness": 0.2}),
        ("pbspecular", 'specularcolor="#FF0000" glossiness="0.9"', {"f0": [1, 0, 0], "roughness": 0.1}),
        ("translucent", "", {"glossy": False}),
    ],
)  # fmt: skip
def test_3mf(tmp_path, group, kind, keys, expected):
    tag = f"m:{kind}displayproperties"
    resources = f'<{tag} id="1"><m:{kind}/><m:{kind} {keys}/></{tag}>{group}'
    resources += f'<object id="3" pid="2" pindex="1">{MESH_3MF}</object>'
    members = {"3D/3dmodel.model": model_3mf(resources, '<item objectid="3"/>')}
    assert_facts(write_zip(tmp_path / "a.3mf", members), expected)


def test_step_stays_matte():
    pytest.importorskip("cascadio")
    pieces = read_model(FIXTURES / "own" / "peg.step").pieces
    assert not any(piece.material.is_glossy or piece.faceted for piece in pieces)
