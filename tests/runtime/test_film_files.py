"""What a film's file says of its length and its colours. Nothing here needs OpenGL."""

from contextlib import closing
from fractions import Fraction

import av
import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.runtime.films.planes import as_planes
from cavebake.runtime.films.playback import Playback, open_film
from cavebake.runtime.films.writing import writing_film
from support.system import FIXTURES

FIELD = FIXTURES / "field" / "film-held-frame"
RED = np.array([0.8, 0.1, 0.2])


def write_held(path, codec, hold=100, sound=0, title="", **options):
    """25 frames in a second, the last of which lasts for `hold` of them. Frame n is grey 8 n."""
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, 25)
        stream.metadata["title"] = title
        stream.codec_context.width = stream.codec_context.height = 32
        audio = file.add_stream("aac", 8000) if sound else None
        packets = []
        for n in range(25):
            frame = av.VideoFrame.from_ndarray(np.full((32, 32, 3), 8 * n, np.uint8), "rgb24")
            frame.pts = n
            frame.time_base = Fraction(1, 25)
            packets += stream.encode(frame)
        packets += stream.encode()
        for packet in packets:
            packet.duration = hold if packet.pts == 24 else 1
        file.mux(packets)
        if audio:
            silence = np.zeros((1, 8000 * sound), np.float32)
            frame = av.AudioFrame.from_ndarray(silence, "fltp", "mono")
            frame.sample_rate = 8000
            frame.pts = 0
            file.mux([*audio.encode(frame), *audio.encode()])
    return path


def greys_at(film, *moments):
    with closing(Playback(film)) as playback:
        return [255 * colour_of(playback.at(seconds)).mean() for seconds in moments]


def colour_of(frame):
    """What the shader makes of the middle of its planes."""
    values = [plane[len(plane) // 2, plane.shape[1] // 2] for plane in frame.planes]
    return frame.signal_from_planes @ [*np.divide(values, np.iinfo(frame.planes[0].dtype).max), 1]


def test_the_field_films():
    held = open_film(FIELD / "held.mp4", None)
    assert (held.duration, held.rate) == pytest.approx((6, 30), abs=0.04)
    assert len(set(greys_at(held, 2.97, 4, 5.9))) == 1
    mirrored = next(open_film(FIELD / "hflip.mp4", None).frames_from(0))
    assert mirrored.shown_from_film.tolist() == [[-1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", "libx264"),
        ("a.mov", "mpeg4"),
        ("a.mkv", "libx264"),
        ("a.avi", "mpeg4"),
        ("a.webm", "libvpx-vp9"),
        ("a.flv", "libx264"),
        ("a.flv", "flv"),
        ("a.wmv", "wmv2"),
        ("a.ogv", "libvpx"),
    ],
)
def test_a_last_frame_that_is_held(tmp_path, name, codec):
    film = open_film(write_held(tmp_path / name, codec), None)
    assert (film.duration, film.rate) == pytest.approx((4.96, 25), abs=0.1)
    assert greys_at(film, 4.8, 0.4, 1, 3, 4.8) == pytest.approx([192, 80, 192, 192, 192], abs=3)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.flv", "a.wmv"])
def test_a_sound_track_that_goes_on_is_no_damage(tmp_path, name):
    film = open_film(write_held(tmp_path / name, "libx264", hold=1, sound=4), None)
    assert greys_at(film, 0.4, film.duration) == pytest.approx([80, 192], abs=3)


@pytest.mark.parametrize("name", ["a.mkv", "a.mov", "a.avi"])
def test_a_film_that_is_cut_before_its_held_frame_is_damaged(tmp_path, name):
    options = {"movflags": "faststart"} if name == "a.mov" else {}  # its index comes first
    path = write_held(tmp_path / name, "mpeg4", **options)
    with av.open(str(path)) as file:
        cut = [packet.pos for packet in file.demux()][20]
    path.write_bytes(path.read_bytes()[:cut])
    film = open_film(path, None)
    with pytest.raises(UserError, match="damaged near"):
        greys_at(film, 0, film.duration)


def test_matroska_whose_last_frame_states_no_duration(tmp_path):
    """Only its header says how long that frame stays."""
    path = write_held(tmp_path / "a.mkv", "libx264", hold=1)
    path.write_bytes(path.read_bytes().replace(b"00:00:01.0", b"00:00:05.0"))
    film = open_film(path, None)
    assert film.duration == pytest.approx(5)
    assert greys_at(film, 0.4, 4.8) == pytest.approx([80, 192], abs=3)


def test_an_flv_that_states_no_size(tmp_path):
    path = write_held(tmp_path / "a.flv", "flv")
    data = path.read_bytes().replace(b"filesize", b"whatever")
    path.write_bytes(data)
    assert greys_at(open_film(path, None), 4.8) == pytest.approx([192], abs=3)
    with av.open(str(path)) as file:
        packet = [*file.demux()][20]
    path.write_bytes(data[: data.index(bytes(packet)) + packet.size - 1])
    with pytest.raises(UserError, match="damaged near"):
        greys_at(open_film(path, None), 0, 4.8)


@pytest.mark.parametrize(("name", "codec"), [("a.flv", "flv"), ("a.wmv", "wmv2")])
@pytest.mark.parametrize("lost", [1, 2, 5])
def test_a_film_that_lacks_its_last_packets_plays_up_to_them(tmp_path, name, codec, lost):
    options = {"packet_size": "100"} if name == "a.wmv" else {}  # or one would hold every frame
    path = write_held(tmp_path / name, codec, **options)
    with av.open(str(path)) as file:
        places = sorted({packet.pos for packet in file.demux() if packet.size})
    path.write_bytes(path.read_bytes()[: places[-lost]])
    film = open_film(path, None)
    assert film.duration == pytest.approx(4.96, abs=0.1)
    assert greys_at(film, 0.2) == pytest.approx([40], abs=3)
    for moments in ((0, 4.8), (4.8,)):
        with pytest.raises(UserError, match="damaged near"):
            greys_at(film, *moments)


def test_a_title_that_is_not_utf_8(tmp_path):
    path = write_held(tmp_path / "a.mkv", "libx264", title="Tuer")
    path.write_bytes(path.read_bytes().replace(b"Tuer", b"T\xfcr "))
    assert greys_at(open_film(path, None), 0.4) == pytest.approx([80], abs=3)


def painted(width, height, red, blue, is_full=False):
    """RED, by the equations of ITU-T H.273."""
    luma = RED @ [red, 1 - red - blue, blue]
    values = [luma, (RED[2] - luma) / (2 - 2 * blue), (RED[0] - luma) / (2 - 2 * red)]
    codes = np.multiply(values, 255 if is_full else [219, 224, 224])
    codes += [0 if is_full else 16, 128, 128]
    planes = np.broadcast_to(np.rint(codes).astype("u1")[:, None, None], (3, height, width))
    return av.VideoFrame.from_ndarray(planes.copy(), "yuv444p")


@pytest.mark.parametrize(
    "layout",
    [
        *("uyvy422", "yuyv422", "yvyu422", "nv12", "nv21", "nv24", "vuya", "ayuv64le"),
        *("p010le", "y210le", "yuv420p", "yuv411p", "yuva444p", "yuv422p10le", "yuv422p10be"),
    ],
)
@pytest.mark.parametrize(
    ("size", "tag", "luma", "is_full"),
    [
        ((1280, 720), 2, (0.2126, 0.0722), False),
        ((720, 576), 2, (0.299, 0.114), False),
        ((1280, 720), 6, (0.299, 0.114), False),
        ((64, 32), 1, (0.2126, 0.0722), True),
        ((64, 32), 9, (0.2627, 0.0593), False),
    ],
)
def test_the_matrix_does_not_depend_on_the_pixel_format(layout, size, tag, luma, is_full):
    frame = painted(*size, *luma, is_full).reformat(format=layout)
    frame.colorspace = tag
    frame.color_range = 2 * is_full
    np.testing.assert_allclose(colour_of(as_planes(frame, 0)), RED, atol=2 / 255)


@pytest.mark.parametrize(("stated", "grey"), [(0, 60 / 255), (1, 44 / 219), (2, 60 / 255)])
def test_grey_follows_its_range(stated, grey):
    frame = av.VideoFrame.from_ndarray(np.full((8, 8), 60, np.uint8), "gray")
    frame.color_range = stated
    np.testing.assert_allclose(colour_of(as_planes(frame, 0)), grey, atol=1e-6)


def test_an_untagged_capture_in_720p(tmp_path):
    with av.open(str(tmp_path / "a.avi"), "w") as file:
        stream = file.add_stream("rawvideo", 25)
        codec = stream.codec_context
        codec.width = 1280
        codec.height = 720
        codec.pix_fmt = "uyvy422"
        codec.codec_tag = "UYVY"
        file.mux(stream.encode(painted(1280, 720, 0.2126, 0.0722).reformat(format="uyvy422")))
    frame = next(open_film(tmp_path / "a.avi", None).frames_from(0))
    np.testing.assert_allclose(colour_of(frame), RED, atol=2 / 255)


@pytest.mark.parametrize("width", [32, 31])
def test_a_film_of_our_own_reads_back(tmp_path, width):
    with writing_film(tmp_path / "a.mp4", 30) as add:
        for _ in range(3):
            add(np.tile(RED, (16, width, 1)))
    film = open_film(tmp_path / "a.mp4", None)
    assert (film.duration, film.rate) == pytest.approx((0.1, 30))
    np.testing.assert_allclose(colour_of(next(film.frames_from(0))), RED, atol=3 / 255)
