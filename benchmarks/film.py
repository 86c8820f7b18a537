"""python -m benchmarks.film: a dome's master through the viewer's decoder, against av alone."""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

import av
import numpy as np

from cavebake.runtime.films.playback import Playback, open_film

from .harness import in_child, side_by_side
from .sites import write_rig

_SIDE, _FRAMES, _RATE = 4096, 50, 30
_REPEATS = 20  # of those frames, which makes 1,000


def _write(path: Path) -> None:
    """Detail that drifts. One group of pictures is encoded, and stored again and again."""
    coarse = np.random.default_rng(0).integers(40, 220, (_SIDE * 3 // 32, _SIDE // 16), np.uint8)
    planes = coarse.repeat(16, 0).repeat(16, 1)
    with av.open(str(path), "w") as file:
        stream = file.add_stream(
            "libx264", _RATE, {"preset": "veryfast", "crf": "20", "g": str(_FRAMES)}
        )
        stream.width = stream.height = _SIDE
        frames = (
            av.VideoFrame.from_ndarray(np.roll(planes, 3 * n, 1), "yuv420p") for n in range(_FRAMES)
        )
        packets = [packet for frame in frames for packet in stream.encode(frame)] + stream.encode()
        for repeat in range(_REPEATS):
            for packet in packets:
                copy, later = av.Packet(bytes(packet)), repeat * _FRAMES
                copy.pts, copy.dts = (packet.pts or 0) + later, (packet.dts or 0) + later
                copy.time_base, copy.is_keyframe, copy.stream = (
                    packet.time_base,
                    packet.is_keyframe,
                    stream,
                )
                file.mux(copy)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _write(path := Path(scratch, "master.mp4"))
        count = 300

        def bare() -> None:
            with av.open(str(path)) as file:
                file.streams.video[0].thread_type = "AUTO"
                for _ in zip(range(count), file.decode(video=0), strict=False):
                    pass

        def ours() -> None:
            assert (film := open_film(path, None))
            with closing(Playback(film)) as playback:
                for number in range(count):
                    playback.at(number / _RATE)

        theirs, own = side_by_side(bare, ours)
        print(
            f"{count / own:.0f} frames a second: {theirs / own:.0%} of av's {count / theirs:.0f}",
            flush=True,
        )
        lens = {
            "size": [256, 256],
            "lens": "fisheye",
            "fov": 180,
            "position": [0, 0, 0],
            "look": [0, 1, 0],
            "up": [0, 0, 1],
        }
        write_rig(
            Path(scratch), surface={"dome": {"radius": 3}}, viewer=[0, 0, 0], projector={"p": lens}
        )
        in_child(["-m", "cavebake", "build", "bake"], Path(scratch))
        for frames in map(int, sys.argv[1:] or (100, 1000)):
            view = ["-m", "cavebake", "view", "--offscreen", "--image", path, "--frames", frames]
            seconds, peak, _ = in_child(view, Path(scratch))
            print(
                f"the viewer, {frames} frames: {1000 * peak:.0f} MB at peak, in {seconds:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
