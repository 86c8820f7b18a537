"""What holds for the textures of every format."""

import io
import shutil
import struct
import zlib

import cv2
import numpy as np
import pytest
from PIL import Image

from cavebake.errors import UserError
from cavebake.images.bitmaps import bitmap_size
from cavebake.pipeline.importers.common import texture_budget, textures
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.importers.meshes.assembly import read_assembly
from cavebake.pipeline.survey.findings import examine
from support.files import CORNERS, MESH_3MF, Gltf, collada, model_3mf, write_png, write_zip
from support.system import FIXTURES

FIELD = FIXTURES / "field"
POINTER = (FIELD / "lfs-texture/assets/t.png").read_bytes()
PLACEHOLDERS = {"git lfs pull": POINTER, "web page": b"<!DOCTYPE html><html>", "empty": b""}


def obj(folder, images=("t.png",), name="m"):
    faces = "".join(f"usemtl {image}\nf 1/1 2/1 3/1\n" for image in images)
    (folder / f"{name}.mtl").write_text("".join(f"newmtl {i}\nmap_Kd {i}\n" for i in images))
    path = folder / f"{name}.obj"
    path.write_text(f"mtllib {name}.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\n{faces}")
    return path


def gltf(folder, is_embedded=False):
    file = Gltf()
    file.primitive["material"] = 0
    file.primitive["attributes"]["TEXCOORD_0"] = file.accessor(CORNERS[:, :2].copy())
    data = np.frombuffer((folder / "t.png").read_bytes(), np.uint8)
    file.json["images"] = [{"bufferView": file.view(data)} if is_embedded else {"uri": "t.png"}]
    file.json["textures"] = [{"source": 0}]
    file.json["materials"] = [{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}]
    return file.write(folder)


def packed_gltf(folder):
    return gltf(folder, is_embedded=True)


def ply(folder):
    (folder / "m.ply").write_text(
        "ply\nformat ascii 1.0\ncomment TextureFile t.png\nelement vertex 3\n"
        + "".join(f"property float {name}\n" for name in "xyzst")
        + "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
        "0 0 0 0 0\n1 0 0 1 0\n0 1 0 0 1\n3 0 1 2\n"
    )
    return folder / "m.ply"


def dae(folder):
    libraries = """<library_images><image id="i"><init_from>t.png</init_from></image>
    </library_images><library_effects><effect id="e"><profile_COMMON><technique><lambert>
    <diffuse><texture texture="i"/></diffuse></lambert></technique></profile_COMMON></effect>
    </library_effects><library_materials><material id="m"><instance_effect url="#e"/></material>
    </library_materials>"""
    node = """<node><instance_geometry url="#g"><bind_material><technique_common>
    <instance_material symbol="s" target="#m"/></technique_common></bind_material>
    </instance_geometry></node>"""
    triangle = '<triangles material="s"><p>0 1 2</p></triangles>'
    (folder / "m.dae").write_text(collada(triangle, CORNERS, node, libraries))
    return folder / "m.dae"


def threemf(folder):
    resources = f"""<m:texture2d id="1" path="/t.png"/><m:texture2dgroup id="2" texid="1">
    <m:tex2coord u="0" v="0"/></m:texture2dgroup>
    <object id="3" pid="2" pindex="0">{MESH_3MF}</object>"""
    model = model_3mf(resources, '<item objectid="3"/>')
    members = {"3D/3dmodel.model": model, "t.png": (folder / "t.png").read_bytes()}
    return write_zip(folder / "m.3mf", members)


def fbx(folder):
    return shutil.copy(FIELD / "fbx-texture-rotation/assets/m.fbx", folder / "m.fbx")


def usd(folder):
    return shutil.copy(FIELD / "usd-colour-space/assets/m.usda", folder / "m.usda")


def header_of_png(side, salt):
    """It has no pixels, so it cannot be decoded."""

    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = chunk(b"IHDR" + struct.pack(">II5B", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT" + b"%d" % salt)


def large_images(folder, count, side=4096):
    for number in range(count):
        (folder / f"{number}.png").write_bytes(header_of_png(side, number))
    return [f"{number}.png" for number in range(count)]


@pytest.fixture
def decodings(monkeypatch):
    decoded = []
    decode = textures.decode_bitmap
    monkeypatch.setattr(textures, "decode_bitmap", lambda data: decoded.append(1) or decode(data))
    return decoded


@pytest.mark.parametrize("write", [obj, gltf, packed_gltf, ply, dae, threemf, fbx, usd])
def test_a_pointer_for_a_texture_is_refused(tmp_path, write):
    (tmp_path / "t.png").write_bytes(POINTER)
    with pytest.raises(UserError, match=r"(t\.png|number 0).* is a Git LFS pointer.*git lfs pull"):
        read_model(write(tmp_path))


@pytest.mark.parametrize("words", PLACEHOLDERS)
def test_so_is_what_a_failed_download_leaves_of_any_side_file(tmp_path, words):
    (tmp_path / "t.png").write_bytes(PLACEHOLDERS[words])
    with pytest.raises(UserError, match=f"t.png .*{words}"):
        read_model(obj(tmp_path))

    file = Gltf()
    file.json["buffers"] = [{"uri": "m.bin", "byteLength": len(file.data)}]
    (tmp_path / "m.bin").write_bytes(PLACEHOLDERS[words])
    with pytest.raises(UserError, match=f"m.bin .*{words}"):
        read_model(file.write(tmp_path))


def test_a_library_may_be_empty_but_no_pointer(tmp_path):
    path = obj(tmp_path)
    (tmp_path / "m.mtl").write_bytes(b"")
    assert len(read_model(path).pieces) == 1
    (tmp_path / "m.mtl").write_bytes(POINTER)
    with pytest.raises(UserError, match=r"m\.mtl is a Git LFS pointer"):
        read_model(path)


def test_the_build_fails_until_the_texture_is_pulled(field):
    project = field("lfs-texture")
    for _ in range(2):
        assert "t.png is a Git LFS pointer" in project.refuses("build", "mesh")
    write_png(project.assets / "t.png")
    assert "mesh:s" in project.run("build", "mesh").ran


@pytest.mark.parametrize("read", [read_model, examine])
def test_the_sum_of_the_textures_is_refused_from_their_headers(tmp_path, decodings, read):
    with pytest.raises(UserError, match=r"65 textures have 1,090,519,040 pixels.* 1,073,741,824"):
        read(obj(tmp_path, large_images(tmp_path, 65)))
    assert len(decodings) == 4


def test_the_sum_is_over_all_the_files_of_a_scene(tmp_path, decodings):
    images = large_images(tmp_path, 65, side=16384)
    (tmp_path / "t.png").write_bytes(header_of_png(16384, 65))
    paths = [usd(tmp_path), obj(tmp_path, images[:32], "a"), obj(tmp_path, images[32:64], "b")]
    with pytest.raises(UserError, match="65 textures have 1,090,519,040 pixels"):
        read_assembly(paths)
    assert not decodings


def test_within_the_limit_every_texture_arrives_and_a_shared_one_counts_once(tmp_path, monkeypatch):
    monkeypatch.setattr(texture_budget, "_DECODED_UNCHECKED", 4)
    monkeypatch.setattr(texture_budget.limits, "SCENE_TEXTURE_PIXELS", 12)
    for name, red in (("a.png", 10), ("b.png", 20), ("copy.png", 20), ("t.png", 30)):
        write_png(tmp_path / name, (red, 0, 0))
    paths = [obj(tmp_path, ["a.png", "b.png"]), obj(tmp_path, ["copy.png"], "n"), usd(tmp_path)]
    model, _ = read_assembly(paths)
    images = [piece.material.texture.pixels for piece in model.pieces]
    assert [pixels[0, 0, 0] for pixels in images] == [10, 20, 20, 96]  # the stage says raw
    assert not model.notes


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "TGA", "TIFF", "floats"])
def test_the_size_is_in_the_header(kind):
    file = io.BytesIO()
    if kind == "floats":
        file.write(cv2.imencode(".tif", np.ones((3, 5, 3), np.float32))[1])
    else:
        Image.new("RGB", (5, 3)).save(file, kind)
    assert bitmap_size(file.getvalue()) == (5, 3)
