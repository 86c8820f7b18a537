import contextlib
import re

import cv2
import numpy as np
import OpenEXR
import pytest

from cavebake.errors import UserError
from cavebake.images import strips
from cavebake.pipeline.importers.skies import maps
from cavebake.pipeline.importers.skies.maps import read_map
from support.project import pixel_rays, sky_directions, write_exr

SKY = (1.5 + sky_directions(32)).astype(np.float32)


def flat_rgbe(pixels, size="-Y 32 +X 64", header=""):
    rgbe = np.dstack([np.rint(pixels * 64), np.full(pixels.shape[:2], 130)]).astype(np.uint8)
    return f"#?RGBE\nFORMAT=32-bit_rle_rgbe\n{header}\n{size}\n".encode() + rgbe.tobytes()


def exr(channels):
    return lambda path: OpenEXR.File(
        {}, {k: np.ascontiguousarray(v) for k, v in channels.items()}
    ).write(str(path))


def raw(data):
    return lambda path: path.write_bytes(data)


def by_opencv(extension):
    return raw(cv2.imencode(extension, SKY[..., ::-1])[1].tobytes())


WRITERS = {
    "run-length hdr": by_opencv(".hdr"),
    "flat hdr": raw(flat_rgbe(SKY)),
    "hdr from the bottom right": raw(flat_rgbe(SKY[::-1, ::-1], "+Y 32 -X 64")),
    "hdr by columns": raw(flat_rgbe(SKY.swapaxes(0, 1), "+X 64 -Y 32")),
    "exposed hdr": raw(flat_rgbe(SKY * 1.5, header="EXPOSURE=3\nEXPOSURE=0.5\n")),
    "pfm": by_opencv(".pfm"),
    "big-endian pfm": raw(b"PF\r\n64 32\r\n1.0\r\n" + SKY[::-1].astype(">f4").tobytes()),
    "float exr": exr({"RGB": SKY}),
    "half exr with alpha": exr({"RGBA": np.dstack([SKY, 0 * SKY[..., 0]]).astype("f2")}),
    "layered exr": exr(
        {f"View.Combined.{c}": SKY[..., i] for i, c in enumerate("RGB")} | {"Z": SKY[..., 0]}
    ),
}


def named(folder, kind):
    return folder / f"sky.{re.search('hdr|pfm|exr', kind)[0]}"


@pytest.fixture(autouse=True)
def several_strips(monkeypatch):
    monkeypatch.setattr(strips, "STRIP_PIXELS", 500)


@pytest.mark.parametrize("kind", WRITERS)
def test_ways_of_saving_one_sky(tmp_path, kind):
    WRITERS[kind](path := named(tmp_path, kind))
    sky, notes, _ = read_map(path)
    np.testing.assert_allclose(sky, SKY, atol=1 / 64)  # one step of RGBE
    assert not notes


@pytest.mark.parametrize(
    "kind",
    [
        "run-length hdr",
        "flat hdr",
        "pfm",
        pytest.param("half exr with alpha", marks=pytest.mark.slow),
    ],
)
def test_damage_gives_a_sky_or_a_message(tmp_path, kind):
    WRITERS[kind](path := named(tmp_path, kind))
    whole = path.read_bytes()
    random = np.random.default_rng(0)
    path.write_bytes(whole[:-200])
    with pytest.raises(UserError, match="cut off"):
        read_map(path)
    for _ in range(100):
        data = bytearray(whole)
        data[random.integers(random.choice([60, 400, len(data)]))] = random.integers(256)
        path.write_bytes(data)
        with contextlib.suppress(UserError):
            assert np.isfinite(read_map(path)[0]).all()


def cross(tall):
    """Seen from inside, each face continues its neighbour's edge."""
    b, a = np.mgrid[63:-64:-2, -63:64:2] / 64
    one = np.ones_like(a)
    faces = {
        (1, 1): (-a, b, one),
        (1, 0): (one, b, a),
        (1, 2): (-one, b, -a),
        (0, 1): (-a, one, -b),
        (2, 1): (-a, -one, b),
    }
    faces |= {(3, 1): (-a, -b, -one)} if tall else {(1, 3): (a, b, -one)}
    image = np.zeros((256, 192, 3) if tall else (192, 256, 3))
    for (row, column), direction in faces.items():
        image[64 * row :, 64 * column :][:64, :64] = (
            1.5 + np.dstack(direction) / np.sqrt(1 + a * a + b * b)[..., None]
        )
    return image


def angular():
    b, a = np.mgrid[255:-256:-2, -255:256:2] / 256
    r = np.hypot(a, b)
    directions = np.dstack(
        [-a / r * np.sin(np.pi * r), b / r * np.sin(np.pi * r), np.cos(np.pi * r)]
    )
    return np.where(r[..., None] < 1, 1.5 + directions, 0)


@pytest.mark.parametrize(
    "image", [cross(False), cross(True), angular()], ids=["wide", "tall", "angular"]
)
def test_layouts(tmp_path, image):
    write_exr(tmp_path / "sky.exr", image)
    sky, notes, _ = read_map(tmp_path / "sky.exr")
    np.testing.assert_allclose(sky, 1.5 + sky_directions(len(sky)), atol=0.04)
    assert not notes


def test_a_large_map_keeps_its_suns_energy(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "WIDEST_SKY", 50)
    sun = np.zeros((32, 64, 3))
    sun[13, 41] = 1000
    write_exr(tmp_path / "sky.exr", sun)
    sky, *_ = read_map(tmp_path / "sky.exr")
    assert sky.shape == (25, 50, 3)
    assert sky.mean() == pytest.approx(sun.mean(), rel=1e-5)


@pytest.mark.parametrize("kind", ["flat hdr", "pfm", "float exr"])
@pytest.mark.parametrize("name", ["a.hdr", "a.pfm", "a.exr", "a.png", "a"])
def test_a_misnamed_sky_is_told_its_extension(tmp_path, kind, name):
    right = named(tmp_path, kind).suffix
    WRITERS[kind](path := tmp_path / name)
    if path.suffix == right:
        assert read_map(path).pixels.shape == SKY.shape
    else:
        with pytest.raises(UserError, match=f"Rename it to end in {right}"):
            read_map(path)


def test_broken_pixels(tmp_path):
    pixels = np.full((32, 64, 3), 7.0)
    pixels[3, 5] = np.nan
    pixels[9, 9] = np.inf
    pixels[20, 1] = -1
    write_exr(tmp_path / "sky.exr", pixels)
    sky, (note,), _ = read_map(tmp_path / "sky.exr")
    assert (sky[3, 5, 0], sky[9, 9, 0], sky[20, 1, 0]) == (0, 7, 0)
    assert note.startswith("3 pixels")


def test_an_8_bit_image_is_made_linear_with_a_warning(tmp_path):
    cv2.imwrite(str(tmp_path / "sky.png"), np.full((8, 16, 3), (0, 128, 255), np.uint8))
    sky, (note,), _ = read_map(tmp_path / "sky.png")
    np.testing.assert_allclose(sky[0, 0], (1, 0.2159, 0), atol=1e-4)
    assert "8-bit" in note


def test_a_map_past_the_limit(tmp_path):
    (tmp_path / "sky.hdr").write_bytes(flat_rgbe(SKY, "-Y 400000 +X 800000"))
    with pytest.raises(UserError, match="the limit is"):
        read_map(tmp_path / "sky.hdr")


AXES = 1 + sky_directions(64)  # a sky whose colour is its direction


@pytest.mark.parametrize("name", ["sky.hdr", "sky.exr"])
def test_a_map_shows_each_direction_where_it_belongs(project, gl, name):
    write_exr(project.assets / "sky.exr", AXES)
    cv2.imwrite(str(project.assets / "sky.hdr"), AXES[..., ::-1].astype(np.float32))
    project.write(f'[light.l]\nmap = "{name}"\nnits_per_unit = 100').bake()
    np.testing.assert_allclose(project.view() / 100, 1 + pixel_rays(64, 48, 90), atol=0.02)
    # Turned a quarter counter-clockwise, the map's -X comes to +Z.
    turned = project.view("--turn", 90) / 100
    np.testing.assert_allclose(turned, 1 + pixel_rays(64, 48, 90, (-1, 0, 0)), atol=0.02)


@pytest.mark.parametrize("name", ["sky.hdr", "sky.exr"])
def test_a_cut_off_map_says_so(project, name):
    write_exr(project.assets / "sky.exr", AXES)
    cv2.imwrite(str(project.assets / "sky.hdr"), AXES.astype(np.float32))
    path = project.assets / name
    path.write_bytes(path.read_bytes()[:2000])
    assert "cut off" in project.write(f'[light.l]\nmap = "{name}"').refuses("build", "bake")
