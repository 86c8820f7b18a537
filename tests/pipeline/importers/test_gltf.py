import numpy as np
import pytest
from PIL import Image

from cavebake.errors import UserError
from cavebake.pipeline.importers.meshes import read_model, side_files
from cavebake.pipeline.importers.meshes.gltf import meshopt
from support.files import CORNERS, Gltf, triangles_in
from support.meshes import area
from support.system import FIXTURES

STREAMS = np.load(FIXTURES / "meshopt-streams.npz")  # written by meshoptimizer's encoder


@pytest.fixture
def gltf():
    return Gltf()


def test_nested_transforms_and_normals(gltf, tmp_path):
    gltf.primitive["attributes"]["NORMAL"] = gltf.accessor(
        np.tile(np.float32([0.6, 0, 0.8]), (3, 1))
    )
    gltf.node["scale"] = [2, 1, 1]
    gltf.json["nodes"].append(
        {"children": [0], "rotation": [0, 0, 0.5**0.5, 0.5**0.5], "translation": [0, 0, 5]}
    )
    gltf.json["scenes"] = [{"nodes": [1]}]
    (piece,) = read_model(gltf.write(tmp_path)).pieces
    np.testing.assert_allclose(piece.positions, [(0, 0, 5), (0, 2, 5), (-1, 0, 5)], atol=1e-12)
    np.testing.assert_allclose(
        piece.normals[0], np.array([0, 0.3, 0.8]) / np.hypot(0.3, 0.8), atol=1e-6
    )


def test_quantised_and_interleaved(gltf, tmp_path):
    padded = np.pad(CORNERS * 32767, ((0, 0), (0, 1))).astype("i2")
    gltf.json["accessors"][0] |= {
        "bufferView": gltf.view(padded, byteStride=8),
        "componentType": 5122,
        "normalized": True,
    }
    np.testing.assert_array_equal(triangles_in(gltf.write(tmp_path))[0], CORNERS)


def test_sparse(gltf, tmp_path):
    indices = {"bufferView": gltf.view(np.uint8([2])), "componentType": 5121}
    values = {"bufferView": gltf.view(np.float32([0, 4, 0]))}
    gltf.json["accessors"][0]["sparse"] = {"count": 1, "indices": indices, "values": values}
    assert area(triangles_in(gltf.write(tmp_path))) == 2


@pytest.mark.parametrize(("mode", "order"), [(5, [0, 1, 3, 2]), (6, [0, 1, 2, 3])])
def test_strips_and_fans(gltf, tmp_path, mode, order):
    square = np.float32([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
    gltf.primitive |= {"mode": mode, "attributes": {"POSITION": gltf.accessor(square[order])}}
    a, b, c = triangles_in(gltf.write(tmp_path)).swapaxes(0, 1)
    np.testing.assert_array_equal(np.cross(b - a, c - a), [(0, 0, 1)] * 2)


def test_gpu_instances(gltf, tmp_path):
    moves = {"TRANSLATION": gltf.accessor(np.float32([(0, 0, 1), (0, 0, 2)]))}
    gltf.node |= {
        "scale": [1, 1, 3],
        "extensions": {"EXT_mesh_gpu_instancing": {"attributes": moves}},
    }
    assert triangles_in(gltf.write(tmp_path))[:, 0, 2].tolist() == [3, 6]


def test_morph_weights(gltf, tmp_path):
    gltf.primitive["targets"] = [{"POSITION": gltf.accessor(CORNERS)}]
    gltf.json["meshes"][0]["weights"] = [0.5]
    np.testing.assert_array_equal(triangles_in(gltf.write(tmp_path))[0], 1.5 * CORNERS)


def test_a_skin_follows_its_joints_and_not_its_node(gltf, tmp_path):
    bind = np.eye(4, dtype="f4")
    bind[3, 2] = -1  # stored column by column
    gltf.primitive["attributes"] |= {
        "JOINTS_0": gltf.accessor(np.zeros((3, 4), "u1")),
        "WEIGHTS_0": gltf.accessor(np.tile(np.float32([1, 0, 0, 0]), (3, 1))),
    }
    gltf.node |= {"skin": 0, "translation": [9, 9, 9]}
    gltf.json["nodes"].append({"translation": [0, 0, 3]})
    gltf.json["skins"] = [
        {"joints": [1], "inverseBindMatrices": gltf.accessor(bind.reshape(1, 16))}
    ]
    np.testing.assert_array_equal(
        triangles_in(gltf.write(tmp_path))[0], CORNERS + np.array([0, 0, 2])
    )


def test_only_the_chosen_scene_and_visible_nodes(gltf, tmp_path):
    hidden = {"mesh": 0, "extensions": {"KHR_node_visibility": {"visible": False}}}
    gltf.json["nodes"] += [{"mesh": 0, "scale": [2, 2, 2]}, hidden]
    gltf.json |= {"scene": 1, "scenes": [{"nodes": [0]}, {"nodes": [1, 2]}]}
    assert area(triangles_in(gltf.write(tmp_path))) == 2


def test_webp_vertex_colours_and_a_texture_transform(gltf, tmp_path):
    Image.new("RGB", (2, 2), (1, 2, 3)).save(tmp_path / "My Wood.webp", lossless=True)
    transform = {"offset": [0, 1], "rotation": np.pi / 2, "scale": [0.5, 0.5], "texCoord": 1}
    base = {"index": 0, "extensions": {"KHR_texture_transform": transform}}
    gltf.json |= {
        "images": [{"uri": "my%20wood.webp"}],
        "textures": [{"extensions": {"EXT_texture_webp": {"source": 0}}}],
        "materials": [
            {
                "pbrMetallicRoughness": {
                    "baseColorTexture": base,
                    "baseColorFactor": [0.001, 1, 1, 1],
                }
            }
        ],
    }
    gltf.primitive["material"] = 0
    gltf.primitive["attributes"] |= {
        "TEXCOORD_1": gltf.accessor(CORNERS[:, :2].copy()),
        "COLOR_0": gltf.accessor(np.full((3, 4), 51, "u1"), normalized=True),
    }
    (piece,) = read_model(path := gltf.write(tmp_path)).pieces
    assert piece.material.texture.pixels[0, 0].tolist() == [1, 2, 3]
    assert piece.material.colour[0] == 0.001
    np.testing.assert_allclose(piece.colours, 0.2)
    # The extension's own example: the image's lower left quarter, turned.
    rows = np.reshape(piece.material.texture.transform, (2, 3))
    np.testing.assert_allclose(
        piece.uvs @ rows[:, :2].T + rows[:, 2], [(0, 1), (0, 0.5), (0.5, 1)], atol=1e-9
    )
    assert side_files(path)[0].samefile(tmp_path / "My Wood.webp")


def test_an_unknown_compression_is_refused_rather_than_read_as_zeros(gltf, tmp_path):
    gltf.json["extensionsRequired"] = ["ACME_squeeze"]
    with pytest.raises(UserError, match="ACME_squeeze"):
        read_model(gltf.write(tmp_path))


def decoded(name, mode, count, stride, kind, **more):
    view = {"mode": mode, "count": count, "byteStride": stride, **more}
    return np.frombuffer(meshopt.decode(memoryview(STREAMS[name]), view), kind)


@pytest.mark.parametrize("version", [0, 1])
def test_meshopt_streams(version):
    rows, faces = STREAMS["rows"], STREAMS["faces"]
    np.testing.assert_array_equal(
        decoded(f"rows_v{version}", "ATTRIBUTES", *rows.shape, "u1"), rows.ravel()
    )
    np.testing.assert_array_equal(
        decoded("sequence", "INDICES", faces.size, 4, "u4"), faces.ravel()
    )
    ours = decoded(f"faces_v{version}", "TRIANGLES", faces.size, 2, "u2").reshape(-1, 3)
    assert np.any(
        [(np.roll(ours, turn, 1) == faces).all(axis=1) for turn in range(3)], axis=0
    ).all()


@pytest.mark.parametrize(
    ("name", "kind", "one", "used"),
    [
        ("OCTAHEDRAL", "i2", 32767, 3),
        ("QUATERNION", "i2", 32767, 4),
        ("EXPONENTIAL", "f4", 1, 2),
    ],
)
def test_meshopt_filters(name, kind, one, used):
    ours = decoded(name, "ATTRIBUTES", 40, 8, kind, filter=name).reshape(40, -1)[:, :used] / one
    true = STREAMS[f"{name}_values"][:, :used]
    sign = np.sign((ours * true).sum(axis=1, keepdims=True)) if name == "QUATERNION" else 1
    np.testing.assert_allclose(sign * ours, true, atol=2e-3)
