import ctypes
import io
import os

import cv2
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from cavebake.errors import UserError
from cavebake.images.bitmaps import decode_bitmap
from cavebake.io.isolation import ReaderCrashError, isolated
from cavebake.pipeline.rig.calibration.decoding import cameras
from support.files import write_png

PIXELS = np.random.default_rng(0).integers(256, size=(4, 6, 3), dtype=np.uint8)


def saved(image, kind, **options):
    image.save(data := io.BytesIO(), kind, **options)
    return data.getvalue()


def test_a_crash_is_an_exception_and_the_next_call_works():
    with pytest.raises(ReaderCrashError):
        isolated(ctypes.string_at, 8)
    with pytest.raises(ZeroDivisionError):
        isolated(divmod, 1, 0)
    assert isolated(print, "no answer") is None
    assert isolated(os.getpid) == isolated(os.getpid) != os.getpid()


def test_a_child_starts_while_another_thread_imports_opencv(monkeypatch):
    monkeypatch.setattr("cavebake.io.isolation._idle", [])
    monkeypatch.syspath_prepend(cv2.__path__[0])  # as its loader does, for a moment
    assert isolated(divmod, 7, 2, keep=False) == (3, 1)


@pytest.mark.parametrize(
    ("module", "keys", "words"),
    [
        pytest.param(
            "OpenEXR",
            '[light.l]\nmap = "sky.exr"',
            "sky.exr is cut off or damaged",
            marks=pytest.mark.slow,
        ),
        ("PIL", '[light.l]\nmap = "sky.png"', "sky.png is cut off or damaged"),
    ],
)
def test_a_reader_that_crashes_gives_a_message(built, tmp_path, module, keys, words):
    (tmp_path / f"{module}.py").write_text("import ctypes\nctypes.string_at(8)\n")
    write_png(built.assets / "sky.png")
    with built.write(keys).started(
        "build", "bake", prelude=f"import sys; sys.path.insert(0, {str(tmp_path)!r})"
    ) as build:
        assert words in build.communicate()[0] and build.returncode == 1


def test_nesting_that_overflows_opencvs_stack(tmp_path):
    (path := tmp_path / "a.xml").write_text("<opencv_storage>" + "<a>" * 300_000)
    with pytest.raises(UserError, match="no file of OpenCV's"):
        cameras._read(path)


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_every_orientation(kind):
    for orientation in range(1, 9):
        (exif := Image.Exif())[0x0112] = orientation
        (image := Image.fromarray(PIXELS)).getexif().update(exif)
        found = decode_bitmap(saved(Image.fromarray(PIXELS), kind, exif=exif)).upright().pixels
        assert np.array_equal(found, ImageOps.exif_transpose(image))


@pytest.mark.parametrize("ending", [".png", ".tif", ".ppm"])
def test_all_sixteen_bits_of_a_colour(ending):
    deep = PIXELS.astype(np.uint16) * 250 + 7
    assert np.array_equal(
        decode_bitmap(cv2.imencode(ending, deep[..., ::-1])[1].tobytes()).pixels, deep
    )


def test_a_profile_other_than_srgb_warns():
    for name, count in (("sRGB", 0), ("LAB", 1)):
        profile = ImageCms.ImageCmsProfile(ImageCms.createProfile(name)).tobytes()
        bitmap = decode_bitmap(saved(Image.fromarray(PIXELS), "PNG", icc_profile=profile))
        assert len(bitmap.diagnostics("a")) == count
