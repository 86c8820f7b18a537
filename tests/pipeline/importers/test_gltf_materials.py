"""glTF's materials, as they arrive in the cleaned mesh."""

import numpy as np
import pytest
from PIL import Image

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from support.files import CORNERS, Gltf
from support.meshes import floor
from support.scenes import matte, write_scene

PACKED = np.uint8([[(10, 20, 30, 40), (50, 60, 70, 80)]])
IMAGE = {"index": 0}


def extended(**extensions):
    return {"extensions": {f"KHR_materials_{name}": keys for name, keys in extensions.items()}}


@pytest.fixture
def meshed(tmp_path):
    """A triangle for each material. Texture 1 is missing, and 2 is image 0 with other wraps."""

    def make(*materials, pixels=PACKED):
        Image.fromarray(pixels).save(tmp_path / "a.png")
        gltf = Gltf()
        uvs = {f"TEXCOORD_{n}": gltf.accessor(CORNERS[:, :2] + 10 * n) for n in range(3)}
        gltf.json["meshes"][0]["primitives"] = [
            {"material": n, "attributes": {"POSITION": gltf.accessor(CORNERS + n), **uvs}}
            for n in range(len(materials))
        ]
        gltf.json |= {
            "materials": materials,
            "images": [{"uri": "a.png"}, {"uri": "absent.png"}],
            "textures": [{"source": 0}, {"source": 1}, {"source": 0, "sampler": 0}],
            "samplers": [{"wrapS": 33071, "wrapT": 33648}],
        }
        return clean(read_model(gltf.write(tmp_path)), np.eye(3))

    return make


def texels(mesh):
    """The first texel of each of the first material's textures, and whether it is linear."""
    textures = {slot: mesh.textures[n] for slot, n in mesh.materials[0].textures.items()}
    return {slot: (t.pixels[0, 0].tolist(), t.linear) for slot, t in textures.items()}


def test_an_empty_material_is_rough_metal_and_none_at_all_is_matte(meshed, tmp_path):
    (metal,) = meshed({}).materials
    assert (metal.metallic, metal.roughness, metal.specular, metal.ior) == (1, 1, 1, 1.5)
    assert not metal.is_see_through and not metal.textures
    assert not clean(read_model(Gltf().write(tmp_path)), np.eye(3)).materials[0].is_glossy


def test_every_factor_and_the_channel_of_every_texture(meshed):
    pbr = {"baseColorFactor": [0.1, 0.2, 0.3, 0.4], "metallicFactor": 0.5, "roughnessFactor": 0.6}
    mesh = meshed(
        {
            "pbrMetallicRoughness": pbr | {"baseColorTexture": IMAGE, "metallicRoughnessTexture": IMAGE},
            "alphaMode": "BLEND",
            "normalTexture": IMAGE | {"scale": 0.7},
            "emissiveFactor": [1, 0.5, 0],
            "emissiveTexture": IMAGE,
        }
        | extended(
            clearcoat={
                "clearcoatFactor": 0.8, "clearcoatRoughnessFactor": 0.15, "clearcoatTexture": IMAGE,
                "clearcoatRoughnessTexture": IMAGE, "clearcoatNormalTexture": IMAGE | {"scale": 2},
            },
            specular={
                "specularFactor": 0.9, "specularColorFactor": [2, 1, 0.5],
                "specularTexture": IMAGE, "specularColorTexture": IMAGE,
            },
            transmission={"transmissionFactor": 0.25, "transmissionTexture": IMAGE},
            ior={"ior": 1.33},
            emissive_strength={"emissiveStrength": 8},
        )
    )  # fmt: skip
    colours, normals = ([10, 20, 30], False), ([10, 20, 30], True)
    red, green, blue, alpha = (([value], True) for value in (10, 20, 30, 40))
    assert texels(mesh) == {
        "colour": colours, "emission": colours, "specular_colour": colours, "normal": normals,
        "clearcoat_normal": normals, "opacity": alpha, "roughness": green, "metallic": blue,
        "specular": alpha, "clearcoat": red, "clearcoat_roughness": green, "transmission": red,
    }  # fmt: skip
    (material,) = mesh.materials
    assert material.factors[:3].tolist() == [[0.1, 0.2, 0.3], [8, 4, 0], [2, 1, 0.5]]
    assert material.factors[3:, 0].tolist() == [0.7, 2, 0.4, 0.6, 0.5, 0.9, 0.8, 0.15, 0.25]
    assert (material.ior, len(mesh.textures), mesh.notes) == (1.33, 6, [])


@pytest.mark.parametrize(
    ("keys", "alphas", "expected"),
    [
        ({}, (0, 255), (1, 0, False)),
        ({"alphaMode": "BLEND"}, (0, 255), (0.8, 0, True)),
        ({"alphaMode": "BLEND"}, (255, 255), (0.8, 0, False)),
        ({"alphaMode": "BLEND"}, (51, 51), (0.16, 0, False)),
        ({"alphaMode": "MASK"}, (0, 255), (0.8, 0.5, True)),
        ({"alphaMode": "MASK", "alphaCutoff": 0}, (0, 255), (1, 0, False)),
        ({"alphaMode": "MASK"}, (255, 255), (1, 0, False)),
        ({"alphaMode": "MASK", "alphaCutoff": 0.9}, (255, 255), (0, 0, False)),
    ],
)
def test_alpha_modes(meshed, keys, alphas, expected):
    pbr = {"baseColorFactor": [1, 1, 1, 0.8], "baseColorTexture": IMAGE}
    pixels = np.uint8([[(9, 9, 9, alpha) for alpha in alphas]])
    (material,) = meshed(keys | {"pbrMetallicRoughness": pbr}, pixels=pixels).materials
    assert (material.opacity, material.cutoff) == pytest.approx(expected[:2])
    assert ("opacity" in material.maps) == expected[2]


def test_specular_glossiness(meshed):
    keys = {"diffuseFactor": [0.3] * 3 + [1], "specularFactor": [0.04, 0.5, 1]}
    keys["glossinessFactor"] = 0.75
    (plain,) = meshed(extended(pbrSpecularGlossiness=keys)).materials
    assert (plain.colour, plain.metallic, plain.roughness) == ([0.3] * 3, 0, 0.25)
    f0 = ((plain.ior - 1) / (plain.ior + 1)) ** 2 * plain.specular * np.array(plain.specular_colour)
    np.testing.assert_allclose(f0, [0.04, 0.5, 1])
    mesh = meshed(extended(pbrSpecularGlossiness=keys | {"specularGlossinessTexture": IMAGE}))
    assert texels(mesh) == {"specular_colour": ([10, 20, 30], False), "roughness": ([225], True)}
    assert mesh.materials[0].roughness == 1


def test_images_that_change_nothing_are_not_opened(meshed):
    absent = {"index": 1}
    pbr = {"metallicFactor": 0, "roughnessFactor": 0, "metallicRoughnessTexture": absent}
    mesh = meshed(
        {"pbrMetallicRoughness": pbr, "occlusionTexture": absent, "emissiveTexture": absent},
        {"normalTexture": absent | {"scale": 0}} | extended(clearcoat={"clearcoatTexture": absent}),
        {"normalTexture": absent, "emissiveFactor": [1, 1, 1]} | extended(unlit={}),
    )
    assert not mesh.notes and not mesh.textures
    assert mesh.materials[2].unlit and not any(mesh.materials[2].emission)


def test_textures_are_shared_only_where_they_are_used_alike(meshed):
    tiled = IMAGE | {"extensions": {"KHR_texture_transform": {"scale": [2, 3]}}}
    references = IMAGE, IMAGE | {"texCoord": 1, "scale": 2}, tiled, {"index": 2}
    mesh = meshed(*({"normalTexture": reference} for reference in references))
    assert [material.maps["normal"] for material in mesh.materials] == [0, 0, 1, 2]
    assert mesh.textures[1].transform == [2, 0, 0, 0, 3, 0]
    assert (mesh.textures[2].wrap_u, mesh.textures[2].wrap_v) == ("clamp", "mirror")
    assert mesh.uvs[mesh.corners].min(axis=(1, 2)).tolist() == [0, 10, 0, 0]
    assert mesh.second_uvs.shape == (0, 2)


def test_two_sets_of_uvs_are_kept_and_a_third_is_not(meshed):
    pbr = {"baseColorTexture": IMAGE | {"texCoord": 2}, "metallicRoughnessTexture": IMAGE}
    mesh = meshed({"pbrMetallicRoughness": pbr, "normalTexture": IMAGE | {"texCoord": 1}})
    sets = {slot: mesh.textures[n].uv_set for slot, n in mesh.materials[0].textures.items()}
    assert sets == {"colour": 1, "normal": 0} and "third set of UVs" in mesh.notes[0]
    places = mesh.positions[mesh.faces][..., :2]
    np.testing.assert_array_equal(mesh.uvs[mesh.corners], places + 10)
    np.testing.assert_array_equal(mesh.second_uvs[mesh.corners], places + 20)


def test_values_out_of_range(meshed):
    pbr = {"metallicFactor": 7, "roughnessFactor": -1, "baseColorFactor": [np.nan, 2, -1, 3]}
    wild = IMAGE | {
        "scale": np.inf,
        "extensions": {"KHR_texture_transform": {"offset": [np.nan, 0]}},
    }
    mesh = meshed(
        {"pbrMetallicRoughness": pbr, "alphaMode": "BLEND", "normalTexture": wild}
        | extended(ior={"ior": 0.5}),
        extended(ior={"ior": 0}),
    )
    first, second = mesh.materials
    assert (first.metallic, first.roughness, first.opacity, first.ior) == (1, 0, 1, 1)
    assert first.colour == [0, 1, 0]
    assert np.isfinite(np.float32([first.normal_scale, *mesh.textures[0].transform])).all()
    assert second.ior == 1.5 and second.specular_colour == pytest.approx([1 / 0.04] * 3)


def test_without_normals_gltf_is_faceted_and_obj_is_smooth(tmp_path):
    fold = np.float32([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 1, 0), (1, 0, 0), (1, 1, 0.1)])
    gltf = Gltf()
    gltf.primitive["attributes"]["POSITION"] = gltf.accessor(fold)
    (obj := tmp_path / "a.obj").write_text(
        "".join(f"v {x} {y} {z}\n" for x, y, z in fold) + "f 1 2 3\nf 4 5 6\n"
    )
    flat, smooth = (clean(read_model(path), np.eye(3)) for path in (gltf.write(tmp_path), obj))
    expected = np.array([(0, 0, 1), np.array([-0.1, -0.1, 1]) / 1.02**0.5])
    np.testing.assert_allclose(flat.normals[flat.corners], expected[:, None].repeat(3, 1), 1e-6)
    assert len(np.unique(smooth.normals, axis=0)) == 3


@pytest.mark.parametrize(
    ("tangent", "has_area", "is_kept"),
    [([1, 0, 0, 1], True, True), ([0, 0, 1, 1], False, True), ([1, 0, 0, 1], False, False)],
)
def test_only_a_placeholder_for_a_tangent_is_dropped(project, tangent, has_area, is_kept):
    frame = {"NORMAL": np.tile([0, 1, 0], (2, 3, 1)), "TANGENT": np.tile(tangent, (2, 3, 1))}
    frame["TEXCOORD_0"] = floor()[..., ::2] * has_area
    part = floor(), matte(1, normalTexture={"index": 0}), frame
    write_scene(project, "", "uniform = 1", part, images=[np.full((1, 1, 3), 200)])
    (piece,) = read_model(project.assets / "m.gltf").pieces
    assert (piece.tangents == np.multiply(tangent, is_kept)).all()
