import contextlib
import struct
import zlib

import numpy as np
import pytest
import trimesh

from cavebake.errors import UserError
from cavebake.pipeline.importers.meshes import read_model, side_files
from cavebake.pipeline.mesh.clean import clean
from support.files import CORNERS, MESH_3MF, Gltf, collada, model_3mf, write_png, write_zip
from support.system import FIXTURES

BALL = trimesh.creation.icosphere(1)
POINTER = b"version https://git-lfs.example/spec/v1\noid sha256:00\nsize 12\n"
DAE = collada("<triangles><p>0 1 2</p></triangles>", CORNERS)
THREEMF = model_3mf(f'<object id="1">{MESH_3MF}</object>', '<item objectid="1"/>')


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder, streams = tmp_path_factory.mktemp("samples"), np.load(FIXTURES / "meshopt-streams.npz")
    packed = Gltf()
    view = packed.json["bufferViews"][packed.view(streams["faces_v1"])]
    count = streams["faces"].size
    view["extensions"] = {
        "EXT_meshopt_compression": view | {"mode": "TRIANGLES", "count": count, "byteStride": 4}
    }
    packed.json["accessors"].append(
        {"bufferView": 1, "componentType": 5125, "count": count, "type": "SCALAR"}
    )
    points = np.random.default_rng(0).random((642, 3), "f4")
    packed.primitive |= {"indices": 1, "attributes": {"POSITION": packed.accessor(points)}}
    return {
        "a.glb": BALL.export(file_type="glb"),
        "a.gltf": packed.write(folder).read_bytes(),
        "a.obj": BALL.export(file_type="obj").encode(),
        "a.stl": BALL.export(file_type="stl"),
        "b.stl": BALL.export(file_type="stl_ascii").encode(),
        "a.ply": BALL.export(file_type="ply"),
        "b.ply": BALL.export(file_type="ply", encoding="ascii"),
        "a.dae": DAE.encode(),
        "a.zae": write_zip(folder / "z", {"a.dae": DAE}).read_bytes(),
        "a.3mf": write_zip(folder / "z", {"3D/3dmodel.model": THREEMF}).read_bytes(),
    }


NAMES = ["a.glb", "a.gltf", "a.obj", "a.stl", "b.stl", "a.ply", "b.ply", "a.dae", "a.zae", "a.3mf"]


def refusal(path, data=None):
    if data is not None:
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
    side_files(path)
    with pytest.raises(UserError) as caught:
        read_model(path)
    assert str(path) in str(caught.value)
    return str(caught.value).replace(str(path), "")


@pytest.mark.parametrize("name", NAMES)
def test_what_a_failed_download_leaves(samples, tmp_path, name):
    path, data = tmp_path / name, samples[name]
    half = data[: data.rindex(b"\nf ") + 4] if name == "a.obj" else data[: len(data) * 2 // 3]
    assert "cut off" in refusal(path, half)
    assert "empty" in refusal(path, b"")
    assert "git lfs pull" in refusal(path, POINTER)
    assert "web page" in refusal(path, "<!DOCTYPE html><html>Not found</html>")


@pytest.mark.parametrize("name", NAMES)
def test_damaged_bytes_give_a_mesh_or_a_message(samples, tmp_path, name):
    random, path, refused = np.random.default_rng(0), tmp_path / name, 0
    for _ in range(150):
        data = bytearray(samples[name])
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(data) if random.random() < 0.5 else min(len(data), 600))
            junk = (random.bytes(1), b"9" * 11, b"-1", b"", b"\xff" * 4)[random.integers(5)]
            data[at : at + random.choice([len(junk), 1])] = junk
        path.write_bytes(data)
        side_files(path)
        refused += 1
        with contextlib.suppress(UserError):
            assert np.isfinite(clean(read_model(path), np.eye(3)).positions).all()
            refused -= 1
    assert refused > 10


@pytest.mark.parametrize(
    ("name", "wrong", "real"),
    [
        ("a.glb", "obj", "glb"),
        ("a.ply", "stl", "ply"),
        ("a.obj", "glb", "obj"),
        ("b.stl", "ply", "stl"),
        ("a.3mf", "zae", "3mf"),
        ("a.dae", "xml", "dae"),
        ("a.zae", "dae", "zae"),
        ("a.glb", "stl", "glb"),
    ],
)
def test_a_wrong_extension(samples, tmp_path, name, wrong, real):
    assert f"Rename it to end in .{real}" in refusal(tmp_path / f"x.{wrong}", samples[name])


@pytest.mark.parametrize("start", [b"PF 1 2 3", b"ply\nformat ", b"#? ", b"glTF", b"%PDF"])
def test_a_mesh_may_start_like_another_format(samples, tmp_path, start):
    (tmp_path / "a.stl").write_bytes(start.ljust(80) + samples["a.stl"][80:])
    (tmp_path / "a.obj").write_bytes(start + b"\n" + samples["a.obj"])
    for name in ("a.stl", "a.obj"):
        assert len(read_model(tmp_path / name).pieces[0].faces) == len(BALL.faces)


def test_point_clouds(tmp_path):
    cloud = trimesh.PointCloud(BALL.vertices)
    for kind in ("ply", "glb", "obj"):
        assert "point cloud" in refusal(tmp_path / f"a.{kind}", cloud.export(file_type=kind))


def test_an_index_out_of_range(samples, tmp_path):
    gltf = Gltf()
    gltf.primitive["indices"] = gltf.accessor(np.uint16([0, 1, 3]))
    messages = [
        refusal(gltf.write(tmp_path)),
        refusal(tmp_path / "a.obj", samples["a.obj"] + b"\nf 1 2 43\n"),
        refusal(tmp_path / "a.ply", samples["a.ply"][:-4] + struct.pack("<i", -1)),
        refusal(tmp_path / "a.dae", DAE.replace("0 1 2</p>", "0 1 3</p>")),
        refusal(
            write_zip(
                tmp_path / "a.3mf", {"3D/3dmodel.model": THREEMF.replace('v3="2"', 'v3="-1"')}
            )
        ),
    ]
    assert all("out of range" in message for message in messages)


@pytest.fixture
def textured(project):
    (project.assets / "m.mtl").write_text("newmtl a\nmap_Kd oak.png")
    (project.assets / "m.obj").write_text(
        "mtllib m.mtl\nusemtl a\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3"
    )
    return project.write('[scene.s]\nmesh = "m.obj"')


def test_a_missing_texture_warns_and_its_arrival_rebuilds(textured):
    assert "'oak.png' of m.mtl is missing" in textured.run("build", "mesh").err
    write_png(textured.assets / "oak.png")
    outcome = textured.run("build", "mesh")
    assert (outcome.ran, outcome.err) == ({"mesh:s"}, "")


def test_materials_that_are_an_lfs_pointer_fail_the_build(textured):
    (textured.assets / "m.mtl").write_bytes(POINTER)
    assert "m.mtl is a Git LFS pointer" in textured.refuses("build", "mesh")


def test_a_texture_past_the_limit(textured):
    data = bytearray(write_png(textured.assets / "oak.png").read_bytes())
    data[16:24] = struct.pack(">2I", 90_000, 90_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (textured.assets / "oak.png").write_bytes(data)
    assert "the limit is" in textured.refuses("build", "mesh")


def test_counts_past_the_limits(samples, tmp_path):
    def nested(depth, children):
        gltf = Gltf()
        gltf.json["nodes"] += [{"children": [level] * children} for level in range(depth)]
        gltf.json["scenes"] = [{"nodes": [depth]}]
        return gltf.write(tmp_path)

    assert "placed parts, and the limit" in refusal(nested(60, 2))
    assert "levels of nesting, and the limit" in refusal(nested(5000, 1))
    assert "triangles, and the limit" in refusal(
        tmp_path / "a.ply", samples["a.ply"].replace(b"face 80", b"face 9000000000")
    )
    assert "once unpacked, and the limit" in refusal(
        write_zip(tmp_path / "a.zae", {"a.dae": " " * 40_000_000})
    )
    assert "entities" in refusal(
        tmp_path / "a.dae", '<!DOCTYPE COLLADA [<!ENTITY a "aa">]><COLLADA/>'
    )
    loop = Gltf()
    loop.node["children"] = [0]
    assert "contains itself" in refusal(loop.write(tmp_path))
