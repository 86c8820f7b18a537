"""python -m benchmarks.film: a dome's master through the viewer's decoder, against av alone."""

import json
import tempfile
from contextlib import closing
from pathlib import Path

import av
import numpy as np

from benchmarks.harness import in_child, side_by_side
from benchmarks.sites import write_rig
from cavebake.runtime.films.playback import Playback, open_film

_SIDE = 4096
_FRAMES = 50
_RATE = 30
_REPEATS = 22  # of those frames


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
                copy = av.Packet(bytes(packet))
                copy.pts = (packet.pts or 0) + repeat * _FRAMES
                copy.dts = (packet.dts or 0) + repeat * _FRAMES
                copy.time_base = packet.time_base
                copy.is_keyframe = packet.is_keyframe
                copy.stream = stream
                file.mux(copy)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "master.mp4")
        _write(path)
        count = 150

        def bare() -> None:
            with av.open(str(path)) as file:
                file.streams.video[0].thread_type = "AUTO"
                for _ in zip(range(count), file.decode(video=0), strict=False):
                    pass

        def ours() -> None:
            film = open_film(path, None)
            assert film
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
        for frames in (15, 140):  # a slow renderer goes on by a quarter of a second with each
            view = ["-m", "cavebake", "view", "--offscreen", "--image", path, "--log", "-"]
            _, peak, log, _ = in_child([*view, "--frames", frames], Path(scratch))
            played = json.loads(log.splitlines()[-1])["film"] * _RATE
            print(
                f"the viewer, after {played:.0f} of the film's frames: {1000 * peak:.0f} MB at peak",
                flush=True,
            )


if __name__ == "__main__":
    main()
