"""The files are read by trimesh and OpenCV. benchmarks/exports.py has three.js draw them."""

import json
import struct

import cv2
import numpy as np
import pytest
import trimesh

from cavebake.pipeline.importers.meshes import read_model
from support.meshes import area, box, floor
from support.project import Project, sky_directions, write_exr
from support.scenes import matte, pbr, write_scene

BOTH = 'export = ["gltf", "gltf-lightmap"]\nlightmap_size = 256\n'
EXPORTS = "build/exports/scenes/s"


def header(path):
    data = path.read_bytes()
    return json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])


def upper_side(path):
    """The first primitive's vertices that face up, and all its attributes at them."""
    tree, data = header(path), path.read_bytes()
    start = 28 + struct.unpack_from("<I", data, 12)[0]

    def rows(number):
        accessor = tree["accessors"][number]
        view = tree["bufferViews"][accessor["bufferView"]]
        kind = {5123: "<u2", 5125: "<u4", 5126: "<f4"}[accessor["componentType"]]
        values = np.frombuffer(data[start + view["byteOffset"] :][: view["byteLength"]], kind)
        return values.reshape(accessor["count"], -1) / (65535 if kind == "<u2" else 1)

    primitive = tree["meshes"][0]["primitives"][0]
    own = {name: rows(number) for name, number in primitive["attributes"].items()}
    own["POSITION"] += next(n for n in tree["nodes"] if "mesh" in n).get("translation", 0)
    faces = rows(primitive["indices"]).astype(int).reshape(-1, 3)
    a, b, c = own["POSITION"][faces].swapaxes(0, 1)
    used = np.unique(faces[np.cross(b - a, c - a)[:, 1] > 0])
    return {name: values[used] for name, values in own.items()}


def nits_in(path):
    return upper_side(path)["COLOR_0"][:, :3] * header(path)["scenes"][0]["extras"]["nits_per_unit"]


def lightmap_at(path, uvs):
    picture = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1]
    return picture[tuple((uvs[:, ::-1] * len(picture)).astype(int).T)]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("plain"))
    write_scene(project, BOTH, "uniform = [100, 200, 400]", (floor(), matte(0.5)))
    project.run("build", "export")
    return project


def test_a_floor_under_an_even_sky(plain):
    folder = plain.root / EXPORTS
    assert header(folder / "l.glb")["extensionsUsed"] == ["KHR_materials_unlit"]
    assert np.allclose(nits_in(folder / "l.glb"), [50, 100, 200], rtol=0.02)
    uvs = upper_side(folder / "lightmap/scene.glb")["TEXCOORD_1"]
    assert np.allclose(lightmap_at(folder / "lightmap/l.hdr", uvs), [100, 200, 400], rtol=0.02)
    for name in ("l.glb", "lightmap/scene.glb"):
        assert area(trimesh.load(folder / name, force="mesh").triangles) == pytest.approx(2 * 4)


def test_only_what_changed_is_written_again(plain):
    assert not plain.run("build", "export").ran
    plain.edit("[light.l]", "[light.dim]\nuniform = 1\n[light.l]")
    new = {"light:dim", "export:s/gltf/dim", "export:s/gltf-lightmap/dim"}
    assert plain.run("build", "export").ran - {"contents"} == new
    plain.edit('"gltf", "gltf-lightmap"]', '"gltf"]\nexport_exposure = -1')
    assert plain.run("build", "export").ran == {"export:s/gltf/dim", "export:s/gltf/l"}
    assert not (plain.root / EXPORTS / "lightmap/scene.glb").exists()
    assert upper_side(plain.root / EXPORTS / "l.glb")["COLOR_0"][:, 2].mean() == pytest.approx(
        0.5, abs=0.01
    )


@pytest.mark.slow
def test_the_suns_shadow_has_its_edge(project):
    sky = np.zeros((256, 512, 3))
    sky[sky_directions(256)[..., 1] > np.cos(np.radians(1))] = 1e6
    write_exr(project.assets / "sky.exr", sky)
    parts = (floor(), matte(0.5)), (floor(0.4, 0.5), matte(0))
    write_scene(project, BOTH + "eye = [0, 0.3, 0]", 'map = "sky.exr"', *parts)
    project.run("build", "export")
    folder, lux = project.root / EXPORTS, 1e6 * 2 * np.pi * (1 - np.cos(np.pi / 256))

    lit = upper_side(folder / "lightmap/scene.glb")
    found = {
        "unlit": (upper_side(folder / "l.glb")["POSITION"], 2 * nits_in(folder / "l.glb")),
        "lightmap": (lit["POSITION"], lightmap_at(folder / "lightmap/l.hdr", lit["TEXCOORD_1"])),
    }
    for positions, white in found.values():
        outside = abs(positions[:, ::2]).max(axis=1) - 0.4
        assert np.allclose(white[outside > 0.06], lux / np.pi, rtol=0.03)
        assert white[outside < -0.06].max() < 0.01 * lux
    assert np.sum(abs(abs(found["unlit"][0][:, ::2]).max(axis=1) - 0.4) < 0.01) > 200


def test_the_lightmapped_file_keeps_the_materials(project):
    paint = pbr((0.6, 0.1, 0.1), 0.3, 0.4, clearcoat={"clearcoatFactor": 0.7})
    cloth = matte(1, texture={"index": 0}, emissiveFactor=[0.5, 0, 0])
    image = np.arange(48).reshape(4, 4, 3) * 5
    parts = (floor(), cloth), (box(centre=(0, 1, 0)), paint)
    write_scene(project, BOTH, "uniform = 1", *parts, images=[image]).run("build", "export")
    before, after = (
        {piece.material.name: piece.material for piece in read_model(path).pieces}
        for path in (project.assets / "m.gltf", project.root / EXPORTS / "lightmap/scene.glb")
    )
    for key in ("colour", "emission", "metallic", "roughness", "specular", "clearcoat"):
        for name, material in before.items():
            assert getattr(after[name], key) == pytest.approx(getattr(material, key), abs=1e-6)
    assert np.array_equal(after["m0"].texture.pixels[..., :3], image)


@pytest.mark.slow
def test_the_unlit_file_keeps_what_maps_say_of_transmission_and_colour(field):
    project = field("export-transmission-map")
    project.run("build", "export")
    found = {p.material.name: p for p in read_model(project.root / EXPORTS / "l.glb").pieces}
    housing = found["housing with a small lens"].material
    alphas = housing.opacity * housing.textures["opacity"].pixels / 255
    assert alphas[0, 0] == 1 and alphas[8, 8] < 0.1
    glass = found["dark red glass by texture"]
    assert 0.9 < glass.material.opacity < 0.98  # it passes a seventh of the red
    red, green, _ = glass.colours.mean(axis=0)
    assert red > 5 * green


@pytest.mark.slow
def test_both_files_keep_vertex_alpha_and_each_kind_of_glass(project):
    colours = np.dstack([np.ones((2, 3, 3)), (floor()[..., 0] + 1) / 2])
    clear = {"transmissionFactor": 1}
    parts = (
        (floor(), matte(0.5, alphaMode="BLEND"), {"COLOR_0": colours}),
        (floor(1, 1), pbr(0.8, transmission=clear)),
        (floor(1, 2), pbr(0.2, transmission=clear)),
    )
    write_scene(project, BOTH + 'windows = ["m1", "m2"]', "uniform = 1", *parts)
    project.run("build", "export")
    for name in ("l.glb", "lightmap/scene.glb"):
        sheet, *panes = read_model(project.root / EXPORTS / name).pieces
        x = sheet.flattened().positions[:, :1]
        np.testing.assert_allclose(sheet.alphas, (x + 1) / 2, atol=0.02)
        passing = [1 - p.material.opacity + p.material.colour[0] for p in panes]
        np.testing.assert_allclose(sorted(passing), [0.2, 0.8], atol=1e-6)


@pytest.mark.slow
def test_a_panel_without_a_dimmer_keeps_its_own_brightness(project):
    """The lamps and the first panel take all sixteen groups."""
    keys = 'export = ["gltf-lightmap"]\nlightmap_size = 64\n'
    keys += "".join(f"lamp.l{n} = {{ position = [0, 1, 0], intensity = 1 }}\n" for n in range(15))
    for name, z, white in (("first", 0.2, 500), ("second", -0.2, 20)):
        corners = [[0.1, 0.3, z], [-0.1, 0.3, z], [-0.1, 0.4, z], [0.1, 0.4, z]]
        keys += f"panel.{name} = {{ corners = {corners}, brdf = 0.1, white = {white} }}\n"
    write_scene(project, keys, "uniform = 1", (floor(), matte(0.5))).run("build", "export")
    materials = header(project.root / EXPORTS / "lightmap/scene.glb")["materials"]
    nits = {
        material["name"]: material["extensions"]["KHR_materials_emissive_strength"]
        for material in materials[1:]
    }
    assert nits == {
        "first": {"emissiveStrength": pytest.approx(500)},
        "second": {"emissiveStrength": pytest.approx(20)},
    }
