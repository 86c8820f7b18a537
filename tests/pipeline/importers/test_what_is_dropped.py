"""What a reader leaves out gets a warning, and a file is called what it is."""

import json
import struct

import numpy as np
import pytest
from PIL import Image

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from support.files import (
    CORNERS,
    MESH_3MF,
    Gltf,
    collada,
    model_3mf,
    triangles_in,
    write_zip,
)
from support.project import cavebake, sky_directions

TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"


def notes_of(path, windows=()):
    return " ".join(clean(read_model(path), np.eye(3), windows).notes)


def test_a_palette_with_transparency_raises_no_python_warning(field):
    assert not field("pillow-warning").run("build", "mesh").err


@pytest.mark.parametrize(
    ("material", "words"),
    [
        ({"pbrMetallicRoughness": {"baseColorFactor": [1, 0, 0, 1], "metallicFactor": 0}}, ""),
        ({"pbrMetallicRoughness": {"roughnessFactor": 0.2}, "occlusionTexture": {"index": 1}}, ""),
        ({"normalTexture": {"index": 0}}, "texture without UVs in 'a'"),
        ({"extensions": {"KHR_materials_sheen": {}}}, "KHR_materials_sheen in 'a'"),
        ({"extensions": {"KHR_materials_volume": {}}}, "KHR_materials_volume in 'a'"),
        ({"extensions": {"KHR_materials_anisotropy": {}}}, "KHR_materials_anisotropy in 'a'"),
        ({"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}, "texture without UVs"),
        (
            {"pbrMetallicRoughness": {"baseColorTexture": {"index": 1}}},
            "number 1 of m.gltf is missing",
        ),
    ],
)
def test_gltf_materials(tmp_path, material, words):
    gltf, _ = Gltf(), Image.linear_gradient("L").save(tmp_path / "a.png")
    gltf.primitive["material"] = 0
    gltf.json |= {
        "materials": [material | {"name": "a"}, {"extensions": {"KHR_materials_iridescence": {}}}],
        "textures": [{"source": 0}, {}],
        "images": [{"uri": "a.png"}],
    }
    notes = notes_of(gltf.write(tmp_path))
    assert words in notes and bool(notes) == bool(words)


@pytest.mark.parametrize("mode", ["OPAQUE", "BLEND"])
def test_vertex_alpha_is_kept_where_it_would_show(tmp_path, mode):
    (gltf := Gltf()).json["materials"] = [{"alphaMode": mode}]
    gltf.primitive["material"] = 0
    gltf.primitive["attributes"]["COLOR_0"] = gltf.accessor(np.full((3, 4), 0.5, "f4"))
    mesh = clean(read_model(gltf.write(tmp_path)), np.eye(3))
    assert np.unique(mesh.alphas).tolist() == [0.5] * (mode == "BLEND") and not mesh.notes


@pytest.mark.parametrize(
    "name", ["KHR_materials_sheen", "KHR_texture_basisu", "EXT_lights_image_based"]
)
def test_a_required_extension_is_never_ignored_silently(tmp_path, name):
    (gltf := Gltf()).json["extensionsRequired"] = [name, "KHR_texture_transform"]
    notes = notes_of(gltf.write(tmp_path))
    assert name in notes and "transform" not in notes


def test_the_other_formats(tmp_path):
    (tmp_path / "a.mtl").write_text("newmtl a\nPs 1\ndisp b.png\naniso 0.3")
    (obj := tmp_path / "a.obj").write_text(f"mtllib a.mtl\nusemtl a\n{TRIANGLE}l 1 2\n")
    assert all(words in notes_of(obj) for words in ("lines", "sheen", "displacement", "anisotropy"))
    assert "'a'" not in notes_of(obj, ["a"])

    (lines := Gltf()).json["meshes"][0]["primitives"].append(lines.primitive | {"mode": 1})
    assert "lines" in notes_of(lines.write(tmp_path))

    nodes = '<node><instance_geometry url="#g"/><instance_light url="#l"/></node>'
    (dae := tmp_path / "a.dae").write_text(
        collada('<triangles material="m"><p>0 1 2</p></triangles><lines/>', CORNERS, nodes)
    )
    assert all(words in notes_of(dae) for words in ("lines", "lamps", "lacks the material 'm'"))

    mixed = f'<m:compositematerials id="2"/><object id="1" pid="2" pindex="0">{MESH_3MF}</object>'
    archive = write_zip(
        tmp_path / "a.3mf", {"3D/3dmodel.model": model_3mf(mixed, '<item objectid="1"/>')}
    )
    assert "compositematerials" in notes_of(archive)


def test_a_ply_whose_last_line_alone_ends_in_crlf(field):
    triangles = triangles_in(field("ply-crlf").assets / "m.ply")
    assert len(triangles) == 3 and np.ptp(triangles) == 2


@pytest.mark.parametrize("inner", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("last", [b"\n", b"\r\n", b"\r", b"\n\n"])
@pytest.mark.parametrize("first_byte", [b"\0", b"\n", b"\r"])
def test_line_breaks_beside_bytes_that_look_like_them(tmp_path, inner, last, first_byte):
    points = np.frombuffer(first_byte + (CORNERS + 1).tobytes()[1:], "f4").reshape(3, 3)
    lines = [
        b"ply",
        b"format binary_little_endian 1.0",
        b"element vertex 3",
        *(b"property float %c" % c for c in b"xyz"),
    ]
    lines += [b"element face 1", b"property list uchar int vertex_indices", b"end_header"]
    whole = inner.join(lines) + last + points.tobytes() + struct.pack("<B3i", 3, 0, 1, 2)
    (path := tmp_path / "a.ply").write_bytes(whole)
    assert np.array_equal(triangles_in(path)[0], points)
    if last == b"\n":
        path.write_bytes(whole + struct.pack("<B3i", 3, 0, 2, 1))
        assert "after all that its header counts" in notes_of(path)


def test_a_format_that_is_not_read_goes_by_its_own_name(project):
    (project.root / "a.babylon").write_text('{"meshes": []}')
    said = project.refuses("inspect", "a.babylon")
    assert ".babylon file" in said and "Rename" not in said


def test_inspect_tells_a_warp_from_a_sky(field):
    folder, (v, u) = field("inspect-warp").root, np.mgrid[0:1:32j, 0:1:64j]
    grids = {
        "points.pfm": ("warp", np.dstack([u, v, u - 3])),
        "positive points.pfm": ("warp", np.dstack([u, v, 3 - u * u])[:, :50]),
        "sky.pfm": ("sky", 1 + sky_directions(32)),
    }
    for name, (_, grid) in grids.items():
        (folder / name).write_bytes(
            b"PF\n%d 32\n-1\n" % grid.shape[1] + grid.astype("<f4").tobytes()
        )
    kinds = {name: kind for name, (kind, _) in grids.items()}
    kinds |= {"warp.pfm": "warp", field("mpcdi-folder").assets / "site": "warp"}
    assert {
        n: json.loads(cavebake(folder, "inspect", n, "--json").out)["kind"] for n in kinds
    } == kinds
