"""OpenEXR's standard attributes. Debian's `openexr` tools write some of the files."""

import subprocess

import numpy as np
import OpenEXR
import pytest

from cavebake import read_artifact
from cavebake.errors import UserError
from cavebake.pipeline.importers.skies.maps import read_map
from support.project import sky_directions, write_exr
from support.system import program

SKY = (1.5 + sky_directions(32)).astype(np.float32)
AP1 = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)
ACESCG_FROM_SRGB = [[0.6131, 0.3395, 0.0474], [0.0702, 0.9164, 0.0135], [0.0206, 0.1096, 0.8698]]
XYZ_FROM_SRGB = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]


def box(*corners):
    return tuple(np.array(corners, np.int32).reshape(2, 2))


def written(path, header, pixels=SKY):
    OpenEXR.File(header, {"RGB": np.ascontiguousarray(pixels, np.float32)}).write(str(path))
    return path


@pytest.mark.parametrize(
    ("name", "colour"),
    [("preview", 1), ("aces", (1, 0.4, 0.1)), ("multipart", 1), ("luma-chroma", 1)],
)
def test_uniform_skies_from_the_field(field, name, colour):
    assert not (project := field(f"exr-{name}")).bake().err
    assert abs(project.dataset("lights/l.h5", "sky") - colour).max() < 0.003


def test_a_data_window_of_half_the_picture(field):
    (project := field("exr-data-window")).bake()
    light = read_artifact(project.build / "lights" / "l.h5")
    assert np.degrees(np.arcsin(light["sun_direction"][1])) == pytest.approx(29.5, abs=0.1)
    assert light["sun_illuminance"] == pytest.approx(42, abs=0.5)


def test_overscan_is_cut_off_and_what_is_absent_is_black(tmp_path):
    wide = np.pad(SKY, ((3, 0), (5, 2), (0, 0)), constant_values=99)[:-4]
    header = {"displayWindow": box(-10, 20, 53, 51), "dataWindow": box(-15, 17, 55, 47)}
    sky = read_map(written(tmp_path / "a.exr", header, wide)).pixels
    assert np.array_equal(sky[:-4], SKY[:-4]) and not sky[-4:].any()


@pytest.mark.parametrize(
    ("header", "pixels"),
    [
        ({"chromaticities": AP1}, SKY @ np.transpose(ACESCG_FROM_SRGB)),
        ({"colorInteropID": "lin_ap1_scene"}, SKY @ np.transpose(ACESCG_FROM_SRGB)),
        (
            {"chromaticities": (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)},
            SKY @ np.transpose(XYZ_FROM_SRGB),
        ),
        ({"pixelAspectRatio": 0.5}, SKY.repeat(2, axis=1)),
        ({"lineOrder": OpenEXR.DECREASING_Y}, SKY),
    ],
    ids=["primaries", "named primaries", "xyz", "narrow pixels", "bottom up"],
)
def test_attributes_that_describe_one_sky(tmp_path, header, pixels):
    sky, notes, _ = read_map(written(tmp_path / "a.exr", header, pixels))
    np.testing.assert_allclose(sky[:: len(sky) // 32, :: len(sky) // 32], SKY, atol=0.002)
    assert not notes


@pytest.mark.parametrize(
    "tool",
    ["exr2aces", "exrmakepreview", "exrmaketiled -m", "exrenvmap -c -w 48", "exrenvmap -l -w 96"],
)
def test_what_the_formats_own_tools_make_of_a_sky(tmp_path, tool):
    t, p = np.meshgrid(np.linspace(0, np.pi, 128), np.linspace(0, 2 * np.pi, 256), indexing="ij")
    on_edges = np.dstack([np.sin(t) * np.sin(p), np.cos(t), -np.sin(t) * np.cos(p)])
    header = {"envmap": OpenEXR.ENVMAP_LATLONG} if "envmap" in tool else {}
    source = written(
        tmp_path / "a.exr", header, 1.5 + (on_edges if header else sky_directions(128))
    )
    name, *options = tool.split()
    subprocess.run([program(name, "openexr"), *options, source, tmp_path / "b.exr"], check=True)
    sky, notes, _ = read_map(tmp_path / "b.exr")
    np.testing.assert_allclose(sky, 1.5 + sky_directions(len(sky)), atol=0.02)  # their filter blurs
    assert not notes


def test_luminance_and_chroma(tmp_path):
    luminance = SKY @ np.float32([0.2126, 0.7152, 0.0722])
    channels = {}
    for name, channel in (("RY", 0), ("BY", 2)):
        channels[name] = np.ascontiguousarray((SKY[..., channel] / luminance - 1)[::2, ::2], "f2")
    import Imath

    half = Imath.PixelType(Imath.PixelType.HALF)
    header = OpenEXR.Header(64, 32)
    header["channels"] = {"Y": Imath.Channel(half)} | {
        n: Imath.Channel(half, 2, 2) for n in channels
    }
    file = OpenEXR.OutputFile(str(tmp_path / "a.exr"), header)
    file.writePixels(
        {n: v.tobytes() for n, v in (channels | {"Y": luminance.astype("f2")}).items()}
    )
    file.close()
    np.testing.assert_allclose(
        read_map(tmp_path / "a.exr").pixels[:-1, :-1], SKY[:-1, :-1], atol=0.03
    )


def test_parts_without_a_main_one_warn(tmp_path):
    parts = [
        OpenEXR.Part({}, {"RGB": SKY * n}, name) for n, name in ((1, "diffuse"), (2, "shadow"))
    ]
    OpenEXR.File(parts).write(str(tmp_path / "a.exr"))
    sky, (note,), _ = read_map(tmp_path / "a.exr")
    assert np.array_equal(sky, SKY) and "'diffuse' is read" in note


def test_white_luminance_is_the_default_of_nits_per_unit(project):
    written(project.assets / "a.exr", {"whiteLuminance": 200.0})
    project.write('[light.a]\nmap = "a.exr"\n[light.b]\nmap = "a.exr"\nnits_per_unit = 1').bake()
    for name, factor in (("a", 200), ("b", 1)):
        np.testing.assert_allclose(
            project.dataset(f"lights/{name}.h5", "sky"), factor * SKY, rtol=1e-6
        )


def test_a_deep_image_and_an_unknown_colour_space(tmp_path):
    deep = np.empty((2, 4), object)
    deep.fill(np.ones(2, "f4"))
    header = {"type": OpenEXR.deepscanline, "compression": OpenEXR.NO_COMPRESSION}
    OpenEXR.File(header, dict.fromkeys("RGB", deep)).write(str(tmp_path / "deep.exr"))
    with pytest.raises(UserError, match="deep image"):
        read_map(tmp_path / "deep.exr")
    assert (
        "ocio:acescct"
        in read_map(written(tmp_path / "a.exr", {"colorInteropID": "ocio:acescct"})).notes[0]
    )


def test_a_picture_for_a_rig_is_read_the_same_way(built, field, gl):
    write_exr(built.root / "plain.exr", np.broadcast_to([1, 0.4, 0.1], (16, 32, 3)))
    plain, aces = (
        built.drives("--image", p)["q"] for p in ("plain.exr", field("exr-aces").assets / "sky.exr")
    )
    assert plain.any() and abs(plain - aces).max() < 0.003
