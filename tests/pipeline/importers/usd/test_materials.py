"""Against the UsdPreviewSurface specification."""

import cv2
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from cavebake.maths.geometry import area_normals, unit
from support import lobes
from support.usd import BINDS, material, read_stage, shader, square

CODES = np.array([[[0, 64, 255, 200], [128, 192, 32, 100], [255, 255, 128, 0]]], np.uint8)
INPUTS = {
    "colour": "diffuseColor",
    "emission": "emissiveColor",
    "roughness": "roughness",
    "metallic": "metallic",
    "opacity": "opacity",
    "clearcoat": "clearcoat",
    "clearcoat_roughness": "clearcoatRoughness",
}


def from_srgb(values):
    return np.where(values < 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def textured(folder, key, output, *inputs, file="t.png", surface=(), **shape):
    texture = shader("T", "UsdUVTexture", f"asset inputs:file = @{file}@", *inputs)
    link = f"float3 inputs:{key}.connect = </M/T.outputs:{output}>"
    mesh = square("rel material:binding = </M>", meta=BINDS, **shape)
    return read_stage(folder, material(link, *surface, nodes=[texture]), mesh)


def values(own, slot):
    """Of each texel, as the tracing core reads them."""
    if not (texture := own.textures.get(slot)):
        return np.array([getattr(own, slot)])
    stored = texture.pixels[0] / 255
    return getattr(own, slot) * (stored if texture.linear else from_srgb(stored))


@pytest.mark.parametrize("space", ["raw", "sRGB", "auto"])
@pytest.mark.parametrize(
    ("scale", "bias"), [(0.5, 0), (0.25, 0.5), (-1, 1), (2, 0), (2, -0.5), (0, 0.25)]
)
def test_every_input_is_its_texel_times_scale_plus_bias(tmp_path, space, scale, bias):
    Image.fromarray(CODES).save(tmp_path / "t.png")
    scales = scale * np.array([1, 0.9, 0.8, 0.7])
    inputs = (
        f'token inputs:sourceColorSpace = "{space}"',
        f"float4 inputs:scale = {tuple(scales.tolist())}",
        f"float4 inputs:bias = {(bias,) * 4}",
    )
    linear = CODES[0] / 255
    linear[:, :3] = linear[:, :3] if space == "raw" else from_srgb(linear[:, :3])
    outputs = dict(zip(INPUTS, ("rgb", "rgb", "g", "b", "a", "r", "g"), strict=True))
    links = [f"float3 inputs:{INPUTS[s]}.connect = </M/T.outputs:{o}>" for s, o in outputs.items()]
    (piece,) = textured(tmp_path, "occlusion", "r", *inputs, surface=links).pieces
    for slot, output in outputs.items():
        true = (linear * scales + bias)[:, ["rgba".index(letter) for letter in output]]
        true = true.clip(0, np.inf if slot == "emission" else 1)
        found = np.broadcast_to(values(piece.material, slot), true.shape)
        np.testing.assert_allclose(found, true, atol=0.005 * max(true.max(), 1), err_msg=slot)


def chunk(name, data):
    info = PngImagePlugin.PngInfo()
    info.add(name, data)
    return info


@pytest.mark.parametrize(
    ("mode", "info", "true"),
    [
        ("RGB", None, 0.216),
        ("P", None, 0.216),
        ("L", None, 0.502),
        ("LA", None, 0.502),
        ("16 bits", None, 0.502),
        ("L", chunk(b"sRGB", b"\0"), 0.216),
        ("RGB", chunk(b"gAMA", (100000).to_bytes(4)), 0.502),
    ],
)
def test_auto_goes_by_the_image(tmp_path, mode, info, true):
    if mode == "16 bits":
        cv2.imwrite(str(tmp_path / "t.png"), np.full((1, 1, 3), 128 * 257, np.uint16))
    else:
        Image.new("L", (1, 1), 128).convert(mode).save(tmp_path / "t.png", pnginfo=info)
    (piece,) = textured(tmp_path, "diffuseColor", "rgb").pieces
    np.testing.assert_allclose(values(piece.material, "colour"), true, atol=0.002)


def test_one_channel_gives_a_grey_and_floats_keep_their_range(tmp_path):
    Image.fromarray(np.array([[50, 400]], np.float32)).save(tmp_path / "t.tif")
    (piece,) = textured(tmp_path, "emissiveColor", "r", file="t.tif").pieces
    np.testing.assert_allclose(values(piece.material, "emission"), [[50] * 3, [400] * 3], rtol=0.01)


def test_a_specular_colour_has_its_texture(tmp_path):
    Image.fromarray(CODES).save(tmp_path / "t.png")
    workflow = ["int inputs:useSpecularWorkflow = 1"]
    (piece,) = textured(tmp_path, "specularColor", "rgb", surface=workflow).pieces
    found = piece.material.f0 * values(piece.material, "specular_colour")
    np.testing.assert_allclose(found, from_srgb(CODES[0, :, :3] / 255))


@pytest.mark.parametrize(
    ("scale", "bias"),
    [
        ((2, 2, 2), (-1, -1, -1)),
        ((2, -2, 2), (-1, 1, -1)),
        ((-2, 2, 2), (1, -1, -1)),
        ((6, 1, 2), (-3, -0.5, -1)),
        ((2, 2, 1), (-1, -1, 0)),
        (None, None),
    ],
)
def test_a_normal_is_its_texel_times_scale_plus_bias(tmp_path, scale, bias):
    codes = np.array([[[128, 128, 255], [190, 60, 220]]], np.uint8)
    Image.fromarray(codes).save(tmp_path / "t.png")
    inputs = (
        [f"float4 inputs:scale = {(*scale, 1)}\nfloat4 inputs:bias = {(*bias, 0)}"] if scale else []
    )
    coat = ["float inputs:clearcoat = 1"]
    own = textured(tmp_path, "normal", "rgb", *inputs, surface=coat).pieces[0].material
    found = (own.textures["normal"].pixels / 127.5 - 1) * [own.normal_scale, own.normal_scale, 1]
    true = codes / 255 * (scale or 2) + (bias or -1)
    np.testing.assert_allclose(unit(found), unit(true), atol=0.015)
    assert own.textures["clearcoat_normal"].pixels is own.textures["normal"].pixels


def area_of(piece):
    return area_normals(piece.positions, piece.faces)[:, 2].sum()


def test_faces_are_cut_into_their_tiles(tmp_path):
    for number in (1001, 1002, 1003, 1011, 1012):
        Image.new("RGB", (1, 1), (number - 1000,) * 3).save(tmp_path / f"t.{number}.png")
    st = (0.5, 0), (2.5, 0), (2.5, 2), (0.5, 2)
    fallback = "float4 inputs:fallback = (0, 1, 0, 1)"
    model = textured(tmp_path, "diffuseColor", "rgb", fallback, file="t.<UDIM>.png", st=st)
    areas = {}
    for piece in model.pieces:
        s, t = (2 * piece.positions[:, :2] + [0.5, 0]).T
        if texture := piece.material.texture:
            number = int(texture.pixels[0, 0, 0]) - 1
            places = np.c_[piece.uvs, np.ones(len(s))] @ np.reshape(texture.transform, (2, 3)).T
            np.testing.assert_allclose(places.T, [s - number % 10, 1 - t + number // 10], atol=1e-6)
            assert places.min() > -1e-6 and places.max() < 1 + 1e-6
        areas[1001 + number if texture else piece.material.colour] = area_of(piece)
    true = {1001: 1 / 8, 1002: 1 / 4, 1003: 1 / 8, 1011: 1 / 8, 1012: 1 / 4, (0, 1, 0): 1 / 8}
    assert areas == pytest.approx(true)
    (note,) = model.notes
    assert "'t.1013.png' of stage.usda is missing" in note


def test_a_face_that_fills_its_tile_stays_whole(tmp_path):
    Image.fromarray(CODES).save(tmp_path / "t.1002.png")
    st = (0.99999, 0), (2.00001, -0.00001), (2, 1), (1, 1.00001)
    model = textured(tmp_path, "roughness", "a", file="t.<UDIM>.png", st=st)
    assert ([len(piece.faces) for piece in model.pieces], model.notes) == ([2], [])


def test_a_texture_that_wraps_to_black_ends_at_its_edge(tmp_path):
    Image.fromarray(CODES).save(tmp_path / "t.png")
    st = (-1, 0), (3, 0), (3, 5), (-1, 5)
    pieces = textured(tmp_path, "opacity", "a", 'token inputs:wrapS = "black"', st=st).pieces
    found = [(area_of(p), p.material.opacity, len(p.material.textures)) for p in pieces]
    np.testing.assert_allclose(found, [(0.25, 0, 0), (0.25, 1, 1), (0.5, 0, 0)])


def test_only_the_mode_transparent_keeps_the_gloss(tmp_path):
    def keeps_gloss(*inputs):
        own = material("float inputs:opacity = 0.05", *inputs)
        mesh = square("rel material:binding = </M>", meta=BINDS)
        return read_stage(tmp_path, own, mesh).pieces[0].material.keeps_gloss

    assert keeps_gloss()
    assert not keeps_gloss('token inputs:opacityMode = "presence"')
    assert not keeps_gloss("float inputs:opacityThreshold = 0.01")


@pytest.mark.parametrize("cosine", [1, 0.2])
@pytest.mark.parametrize("metallic", [0, 1])
def test_a_translucent_material_lies_between_itself_and_clear_glass(cosine, metallic):
    def layers(*colour, **more):
        own = lobes.layers(lobes.values(*colour, roughness=0, **more), cosine)
        return np.array([own.diffuse, own.passing, own.gloss.albedo])

    found = layers((0.8, 0.1, 0.1), metallic=metallic, clear=0.7)
    true = 0.3 * layers((0.8, 0.1, 0.1), metallic=metallic) + 0.7 * layers(transmission=1)
    np.testing.assert_allclose(found, true, atol=1e-3)


def test_what_cannot_be_shown_is_named(tmp_path):
    nodes = [shader("N", "ND_noise2d_float")]
    links = [
        f"float inputs:{key}.connect = </M/N.outputs:r>" for key in ("roughness", "displacement")
    ]
    mesh = square("rel material:binding = </M>", meta=BINDS)
    (piece,) = read_stage(tmp_path, material(*links, nodes=nodes), mesh).pieces
    assert piece.material.dropped == ("the node ND_noise2d_float", "displacement")
