"""`[scene.S.material.NAME]` and `variant`, from the project file to the mesh that is lit."""

import json

import numpy as np
import pytest
from PIL import Image

from cavebake.artifacts import formats, store
from cavebake.pipeline.mesh.finishes import refinished
from cavebake.pipeline.project.load import load_project
from cavebake.pipeline.project.material_schema import PRESETS
from support.files import CORNERS, Gltf

SCENE = '[scene.s]\nmesh = "m.gltf"\n'
SQUARE = [(-1, -1), (-1, 1), (1, 1), (1, -1)]


def built(project):
    project.run("build", "mesh")
    (path,) = project.build.rglob("mesh.h5")
    scene = load_project(project.root, None).scene["s"]
    return refinished(store.read(path, formats.Mesh), scene.finishes)


@pytest.fixture
def finished(project):
    """The parts Left and Right are of textured Steel. Bare has no material, but vertex colours."""
    Image.fromarray(np.uint8([[(9, 9, 9, 0), (99, 99, 99, 255)]])).save(project.assets / "a.png")
    gltf, image = Gltf(), {"index": 0}
    gltf.primitive["attributes"]["TEXCOORD_0"] = gltf.accessor(CORNERS[:, :2].copy())
    bare = {"attributes": {"POSITION": 0, "COLOR_0": gltf.accessor(np.full((3, 3), 0.5, "f4"))}}
    gltf.primitive["material"] = 0
    gltf.json["meshes"].append({"primitives": [bare]})
    pbr = {"baseColorTexture": image, "metallicRoughnessTexture": image}
    coat = {"KHR_materials_clearcoat": {"clearcoatFactor": 1}}
    gltf.json |= {
        "materials": [
            {"name": "Steel", "pbrMetallicRoughness": pbr, "alphaMode": "MASK", "extensions": coat}
        ],
        "textures": [{"source": 0}],
        "images": [{"uri": "a.png"}],
        "nodes": [
            {"name": name, "mesh": n // 2, "translation": [0, 0, n]}
            for n, name in enumerate(("Left", "Right", "Bare"))
        ],
        "scenes": [{"nodes": [0, 1, 2]}],
    }
    gltf.write(project.assets)

    def materials(keys):
        mesh = built(project.write(SCENE + keys))
        return [mesh.materials[n] for n in mesh.face_material]

    return materials


def test_a_part_changes_alone_and_a_key_replaces_its_texture(finished):
    left, right, _ = finished(
        "material.Left = { roughness = 0.2, base_colour = 0.3, opacity = 0.4 }"
    )
    assert (left.roughness, left.colour, left.opacity, left.cutoff) == (0.2, [0.3] * 3, 0.4, 0)
    assert (left.name, [*left.textures]) == ("Steel", ["metallic"])
    assert (right.roughness, right.cutoff) == (1, 0.5)
    assert [*right.textures] == ["colour", "opacity", "roughness", "metallic"]


def test_later_tables_win_and_their_order_is_in_the_digest(finished):
    tables = ['material."St*" = { ior = 1.2, transmission = 0.5 }\n', "material.Right.ior = 2\n"]
    assert [m.ior for m in finished("".join(tables))] == [1.2, 2, 1.5]
    reordered = finished("".join(tables[::-1]))
    assert [(m.ior, m.transmission) for m in reordered] == [(1.2, 0.5), (1.2, 0.5), (1.5, 0)]


@pytest.mark.parametrize(
    ("keys", "specular"),
    [
        ("roughness = 0.3", 1),
        ("clearcoat = 1", 1),
        ("metallic = 1, specular = 0.5", 0.5),
        ("base_colour = 0.2", 0),
    ],
)
def test_gloss_on_a_material_that_stated_none(project, finished, keys, specular):
    assert finished(f"material.Bare = {{ {keys} }}")[2].specular == specular
    mesh = built(project)
    assert (mesh.colours[mesh.corners[2]] == (1 if "colour" in keys else 0.5)).all()


def test_no_specular_is_wholly_matte_but_for_what_is_given(finished):
    left, right, _ = finished(
        "material.Left.specular = 0\nmaterial.Right = { specular = 0, clearcoat = 0.5 }"
    )
    assert not left.is_glossy and "metallic" not in left.maps
    assert (right.specular, right.metallic, right.clearcoat) == (0, 0, 0.5)


def test_presets(finished):
    left, right, bare = finished(
        'material.Left.preset = "leather"\nmaterial.Bare.preset = "Clear"\n'
        'material.Right = { preset = "chrome", roughness = 0.4 }'
    )
    assert (left.metallic, left.clearcoat, [*left.textures]) == (0, 0, ["colour", "opacity"])
    assert (right.metallic, right.roughness, right.texture) == (1, 0.4, -1)
    assert (bare.transmission, bare.colour) == (1, [1, 1, 1])
    glossy = {name: finished(f'material.Left.preset = "{name}"')[0].is_glossy for name in PRESETS}
    assert [name for name in glossy if not glossy[name]] == ["matte"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            "material.Stel.roughness = 1",
            "no material or part is called 'Stel'. Did you mean 'Steel'?",
        ),
        ("material.Left.roughness = 35", "Left.roughness: expected a number from 0 to 1"),
        ("material.Left.ior = 0.9", "from 1 to 4"),
        ("material.Left.base_color = 1", "Did you mean 'base_colour'?"),
        ('material.Left.preset = "piano-black"', "Did you mean 'piano black'?"),
        ("material.roughness = 1", "[scene.s.material.NAME]"),
        ("material.Steel.001.roughness = 1", '"Steel.001"'),
        ('variant = "Tan"', "has no variants"),
        ("variant = 1", "expected a name"),
    ],
)
def test_mistakes(project, finished, keys, words):
    assert words in project.write(SCENE + keys).refuses("build", "mesh")


def test_variants(field):
    project = field("variants")
    facts = json.loads(project.run("inspect", "assets/m.gltf", "--json").out)
    assert facts["variants"] == ["Black", "Tan"]
    for keys, colour in (("", [0.05] * 3), ('variant = "Tan"', [0.5, 0.3, 0.1])):
        mesh = built(project.write(SCENE + keys))
        assert [m.colour for m in mesh.materials] == [colour] and not mesh.notes
    said = project.write(f'{SCENE}variant = "tan"').refuses("build", "mesh")
    assert "'Black', 'Tan'" in said and "Did you mean 'Tan'?" in said


def test_a_small_part_shows_its_finish_on_a_large_one_of_the_same_material(project):
    corners = [(x, z) for half in (1, 0.2) for x, z in half * np.array(SQUARE)]
    lines = [f"v {x} 0 {z}" for x, z in corners] + ["o floor", "f 1 2 3 4", "o rug", "f 5 6 7 8"]
    (project.assets / "m.obj").write_text("\n".join(lines))
    mesh = built(project.write('[scene.s]\nmesh = "m.obj"\nmaterial.rug.base_colour = 0.1'))
    a, b, c = mesh.positions[mesh.faces].swapaxes(0, 1)
    areas = np.bincount(mesh.face_material, np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2)
    assert mesh.materials[1].colour == [0.1] * 3
    np.testing.assert_allclose(areas, [4 - 0.16, 0.16], rtol=1e-3)
