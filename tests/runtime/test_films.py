"""Films through a rig, against what FFmpeg itself decodes."""

import json
import sys
from contextlib import ExitStack, closing

import av
import numpy as np
import pytest
from PIL import Image

from cavebake.errors import UserError
from cavebake.maths.colour import srgb_from_linear
from cavebake.runtime.films.playback import Playback, open_film
from support.project import Project, read_until, wait_until
from support.trackers import free_port

# One screen that flat content fills exactly, and two more.
RIG = """
    [rig.r]
    viewer = [0, 0, 0]
    content = { layout = "flat", fov = 90, aspect = 2 }
    screen.p = { size = [64, 32], corners = [[-1, -0.5, -1], [1, -0.5, -1], [1, 0.5, -1], [-1, 0.5, -1]] }
    screen.q = { size = [16, 8], corners = [[-1, -0.5, -2], [1, -0.5, -2], [1, 0.5, -2], [-1, 0.5, -2]] }
    screen.s = { size = [15, 8], corners = [[-1, -0.5, -3], [1, -0.5, -3], [1, 0.5, -3], [-1, 0.5, -3]] }
"""
COLOURS = np.array([[[230, 30, 40], [20, 200, 60]], [[30, 50, 220], [128, 128, 128]]], np.uint8)
QUARTERS = COLOURS.repeat(16, 0).repeat(32, 1)


@pytest.fixture(scope="module")
def dome(tmp_path_factory, gl):
    project = Project(tmp_path_factory.mktemp("films")).write(RIG)
    project.bake()
    return project


def write_film(
    path, pictures, layout="yuv420p", matrix="ITU709", is_full=False, codec="libx264", **options
):
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, 25, {"crf": "8", "g": "12"} if codec == "libx264" else {})
        stream.codec_context.height, stream.codec_context.width = pictures[0].shape[:2]
        stream.codec_context.pix_fmt = layout
        stream.codec_context.colorspace = {"ITU709": 1, "ITU601": 6}[matrix]
        stream.codec_context.color_range = 1 + is_full
        for picture in pictures:
            frame = av.VideoFrame.from_ndarray(picture, "rgb24")
            spread = "JPEG" if is_full else "MPEG"
            file.mux(
                stream.encode(
                    frame.reformat(format=layout, dst_colorspace=matrix, dst_color_range=spread)
                )
            )
        file.mux(stream.encode())
    return path


def counting(count=60):
    """Frame n is grey 4 n."""
    return [np.full((32, 64, 3), 4 * n, np.uint8) for n in range(count)]


def shown(project, *options):
    return 255 * srgb_from_linear(project.drives("--projector", "p", *options)["p"])


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("a.mp4", {}),
        ("b.mkv", {"matrix": "ITU601", "is_full": True}),
        ("c.mov", {"layout": "yuv422p10le"}),
        ("d.mov", {"layout": "rgb24", "codec": "png"}),
    ],
)
def test_colour_follows_the_files_own_matrix_and_range(dome, name, keys):
    write_film(dome.root / name, [QUARTERS] * 3, **keys)
    np.testing.assert_allclose(
        shown(dome, "--image", name, "--time", 0)[8::16, 16::32], COLOURS, atol=3
    )


@pytest.mark.parametrize(("curve", "grey", "white"), [(16, 0.38, 0.58), (18, 0.38, 0.75)])
def test_a_high_dynamic_range_keeps_its_grey_and_its_highlights(dome, curve, grey, white):
    """The signals are those of ITU-R BT.2408 for 26 and 203 cd/m2, in PQ and in HLG."""
    signals = np.rint(255 * np.array([[0, grey], [white, 0.9]])).astype(np.uint8)
    picture = np.dstack([signals.repeat(16, 0).repeat(32, 1)] * 3)
    with av.open(str(dome.root / "hdr.mp4"), "w") as file:
        stream = file.add_stream("libx264", 25, {"crf": "4"}, width=64, height=32)
        stream.codec_context.color_trc = curve
        for _ in range(3):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        file.mux(stream.encode())
    light = dome.drives("--projector", "p", "--image", "hdr.mp4", "--time", 0)["p"]
    black, middle, diffuse, highlight = light[8::16, 16::32, 1].ravel()
    assert black < 0.001 and middle == pytest.approx(26 / 203, rel=0.05)
    assert 0.8 < diffuse < highlight - 0.05 < 0.95


@pytest.mark.parametrize(
    ("a", "b", "c", "d", "stored"),
    [
        (1, 0, 0, 1, QUARTERS),
        (0, 1, -1, 0, np.rot90(QUARTERS)),
        (-1, 0, 0, -1, np.rot90(QUARTERS, 2)),
        (0, -1, 1, 0, np.rot90(QUARTERS, 3)),
        (-1, 0, 0, 1, QUARTERS[:, ::-1]),
        (1, 0, 0, -1, QUARTERS[::-1]),
        (0, 1, 1, 0, QUARTERS.swapaxes(0, 1)),
        (0, -1, -1, 0, QUARTERS.swapaxes(0, 1)[::-1, ::-1]),
    ],
    ids=lambda value: "" if np.ndim(value) else None,
)
def test_a_film_that_is_stored_turned_or_mirrored_is_shown_upright(dome, a, b, c, d, stored):
    """The matrix in its track's header takes (x, y) to (a x + c y, b x + d y), with y down."""
    data = write_film(dome.root / "turned.mp4", [stored.copy()] * 3).read_bytes()
    start = data.index(b"tkhd") + 44
    matrix = (np.array([a, b, 0, c, d, 0, 0, 0, 1 << 14]) << 16).astype(">i4").tobytes()
    (dome.root / "turned.mp4").write_bytes(data[:start] + matrix + data[start + 36 :])
    assert open_film(dome.root / "turned.mp4", None).aspect == 2
    np.testing.assert_allclose(
        shown(dome, "--image", "turned.mp4", "--time", 0)[8::16, 16::32], COLOURS, atol=3
    )


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_any_order_of_moments_gives_the_right_frames(tmp_path, suffix):
    film = open_film(write_film(tmp_path / f"a.{suffix}", counting(), is_full=True), None)
    assert (film.duration, film.rate) == pytest.approx((2.4, 25), abs=0.01)
    with closing(Playback(film)) as playback:
        for n in [*range(60), *np.random.default_rng(0).integers(60, size=40)]:
            assert playback.at(n / 25 + 0.03 * (n % 2)).planes[0].mean() == pytest.approx(
                4 * n, abs=1.5
            )


def test_numbered_frames_and_a_film_for_each_projector(dome):
    (folder := dome.root / "master").mkdir()
    for n, picture in enumerate(counting(12)):
        Image.fromarray(picture * 5).save(folder / f"shot_{n + 1}.png")
    assert shown(
        dome, "--image", "master", "--time", 1.05, "--frame-rate", 10
    ).mean() == pytest.approx(200, abs=0.5)
    dome.run("render", "--image", "master", "--format", "mp4", "-o", "warped")
    dome.run("render", "--image", "master", "-o", "frames")
    for name in "pqs":
        with av.open(str(dome.root / "warped" / f"{name}.mp4")) as file:
            assert file.streams.video[0].average_rate == 30
            decoded = [frame.to_ndarray(format="rgb24").mean() for frame in file.decode()]
        stills = [
            np.mean(Image.open(path)) for path in sorted((dome.root / "frames" / name).iterdir())
        ]
        assert len(stills) == 12
        np.testing.assert_allclose(decoded, stills, atol=2)
    assert "an input of this command" in dome.refuses(
        "render", "--image", "warped/p.mp4", "--format", "mp4", "-o", "warped"
    )
    assert "lasts 0.40 s" in dome.refuses("render", "--image", "master", "--time", 9, "-o", "x")
    (folder / "shot_5.png").write_bytes(b"\x89PNG cut")
    assert "shot_5.png is damaged" in dome.refuses(
        "render", "--image", "master", "--format", "mp4", "-o", "x"
    )
    assert not [*(dome.root / "x").iterdir()]


def test_a_damaged_film_is_named(dome):
    noise = [*np.random.default_rng(0).integers(256, size=(100, 32, 64, 3), dtype=np.uint8)]
    whole = write_film(dome.root / "whole.mp4", noise).read_bytes()
    streamed = write_film(dome.root / "whole.mkv", noise).read_bytes()
    middle = len(whole) // 2
    for name, data, words in (
        ("cut.mp4", whole[:middle], "is damaged, or neither"),
        ("cut.mkv", streamed[:middle], "is damaged near [12]"),
        (
            "holed.mp4",
            whole[:middle] + bytes(9000) + whole[middle + 9000 :],
            "is damaged near [12]",
        ),
        (
            "list.m3u8",
            b"#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\nwhole.mp4\n#EXT-X-ENDLIST\n",
            "neither",
        ),
    ):
        (dome.root / name).write_bytes(data)
        with (
            pytest.raises(UserError, match=words),
            closing(Playback(open_film(dome.root / name, None))) as playback,
        ):
            for n in range(100):
                playback.at(n / 25)
    assert "is damaged near" in dome.refuses("render", "--image", "cut.mkv", "-o", "frames2")


def test_without_av_the_extra_is_named(dome, monkeypatch):
    write_film(dome.root / "a.mp4", counting(2))
    monkeypatch.setitem(sys.modules, "av", None)
    assert "pip install av" in dome.refuses("render", "--image", "a.mp4", "-o", "x")


def test_keys_pause_and_seek(dome):
    from cavebake.maths.camera import Viewpoint
    from cavebake.runtime.session.selection import Selection
    from cavebake.runtime.session.state import State
    from cavebake.runtime.viewer import controls

    film = open_film(write_film(dome.root / "a.mp4", counting()), None)
    selection = Selection(None, None, None, None, None, "image", None, film=film)
    state = State(None, None, Viewpoint(np.zeros(3), 0), time=1, playing=True)
    assert not controls.pressed(state, " ", selection).playing
    assert [controls.pressed(state, k, selection).time for k in ("back", "forward", "start")] == [
        0,
        2.4,
        0,
    ]
    assert controls.played(state, 1.5, selection).time == pytest.approx(0.1)


@pytest.mark.slow
def test_three_nodes_show_one_frame_through_a_kill_and_a_restart(dome, monkeypatch):
    monkeypatch.setenv("LP_NUM_THREADS", "1")
    address = f"127.0.0.1:{free_port()}"
    write_film(dome.root / "show.mp4", counting())

    def node(name, *options, film="show.mp4"):
        return dome.started(
            "view", "--offscreen", "--image", film, "--log", f"{name}.log", *options
        )

    def follower(name, **film):
        return node(name, "--follow", address, "--projector", name, **film)

    def log(name):
        path = dome.root / f"{name}.log"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return {line["frame"]: line["film"] for line in map(json.loads, lines)}

    def moments_together(after):
        logs = [*map(log, "pqs")]
        return len({logs[0][n] for n in set.intersection(*map(set, logs)) if n > after})

    with ExitStack() as stack:
        lead = stack.enter_context(node("lead", "--lead", address, "--size", "16x12"))
        nodes = {name: stack.enter_context(follower(name)) for name in "pqs"}
        wait_until(lambda: moments_together(0) > 40, 0.3)
        nodes["q"].kill()
        read_until(lead, "q left.")
        left = max(log("lead"))
        stack.enter_context(follower("q"))
        wait_until(lambda: moments_together(left) > 40, 0.3)
        with follower("p", film=write_film(dome.root / "other.mp4", counting(9))) as other:
            assert "another film" in other.communicate(timeout=60)[0]
        logs = [*map(log, "pqs")]
        wait_until(lambda: max(log("lead")) >= max(map(max, logs)), 0.1)
    truth = log("lead")
    assert all(moment == truth[n] for own in logs for n, moment in own.items())
