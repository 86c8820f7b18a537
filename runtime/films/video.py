"""A film in one file, decoded by FFmpeg's libraries through av. Its planes stay as they are."""

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import UserError, warn
from cavebake.io.extras import require_extra
from cavebake.maths.geometry import Array

from .frames import FilmFrame

# The numbers are those of ITU-T H.273. Red's and blue's part in luma, for each matrix:
_LUMA = {
    1: (0.2126, 0.0722),
    4: (0.3, 0.11),
    5: (0.299, 0.114),
    6: (0.299, 0.114),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
}
_HIGH_DEFINITION, _STANDARD_DEFINITION, _FULL_RANGE = 1, 5, 2
_BT_2020, _HIGH_RANGE = 9, (16, 18)  # primaries; the curves PQ and HLG
_RGB_FROM_2020 = np.array(  # ITU-R BT.2407
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)
_PLANAR = re.compile(r"yuv([ja]?)4[0-4]{2}p(?:(\d+)le)?")
_MISSING = 1.0  # seconds by which a whole film may end before its header says
_SAMPLED_BYTES = 1 << 20


class Video:
    def __init__(self, path: Path) -> None:
        require_extra("av", "video", f"{path} is no picture. A film")
        self.files, self._path = [path], path
        with self._opened() as (container, stream):
            frame = next(container.decode(stream), None)
            if frame is None:
                raise self._damage(0, "it has no frame")
            self._origin = frame.time or 0.0
            self.rate = float(stream.average_rate or stream.guessed_rate or 25)
            self.duration = self._duration(container, stream)
            self.aspect = frame.width / frame.height * float(stream.sample_aspect_ratio or 1)
            self.aspect **= -1 if _quarter_turns(frame) % 2 else 1
            if stream.codec_context.color_trc in _HIGH_RANGE:
                warn(f"{path} has a high dynamic range, and will look pale. Convert it to BT.709.")
            if container.streams.audio:
                warn(f"The sound of {path} is not played.")
        with path.open("rb") as file:
            head = hashlib.sha256(file.read(_SAMPLED_BYTES)).hexdigest()
        self.identity = f"{path.stat().st_size} bytes that start with {head}"

    def start_before(self, seconds: float) -> float:
        """From where a frame at this time is decoded."""
        with self._opened() as (container, stream):
            container.seek(int((self._origin + seconds) / stream.time_base), stream=stream)
            stamp = next((packet.pts for packet in container.demux(stream)), None)
            return float((stamp or 0) * stream.time_base) - self._origin

    def frames_from(self, seconds: float) -> Generator[FilmFrame, None, None]:
        """The first is at that time or before it. In some containers a seek lands too late."""
        early, time = 0.0, None
        while time is None:
            with self._opened() as (container, stream):
                stream.thread_type = "AUTO"
                if is_sought := seconds - early > 0:
                    stamp = (self._origin + seconds - early) / stream.time_base
                    container.seek(int(stamp), stream=stream)
                for frame in self._decoded(container, stream, seconds):
                    if time is None and is_sought and frame.time > seconds:
                        break
                    time = frame.time
                    yield frame
            if time is None and not is_sought:
                raise self._damage(0, "it has no frame")
            early = 2 * early + 1
        if time < self.duration - max(_MISSING, 2 / self.rate):
            raise self._damage(time, f"it is cut off, and should last {self.duration:.1f} s")

    def _decoded(self, container: Any, stream: Any, time: float) -> Iterator[FilmFrame]:
        import av

        try:
            for frame in container.decode(stream):
                time = time + 1 / self.rate if frame.time is None else frame.time - self._origin
                if frame.is_corrupt:
                    raise self._damage(time, "a frame is incomplete")
                yield _as_planes(frame, time)
        except av.FFmpegError as error:
            raise self._damage(time, error.strerror) from None

    def _duration(self, container: Any, stream: Any) -> float:
        """A container's own may be that of a longer sound track."""
        if stream.duration:
            return float(stream.duration * stream.time_base)
        if stated := re.fullmatch(r"(\d+):(\d+):([\d.]+)", stream.metadata.get("DURATION", "")):
            return float(np.dot([*map(float, stated.groups())], [3600, 60, 1])) - self._origin
        if container.duration:
            return float(container.duration / 1e6)
        raise UserError(f"{self._path} does not say how long it is. Save it as MP4, MOV or MKV.")

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """Through Python's own file, and with no protocol: a playlist may name any address."""
        import av

        try:
            with (
                self._path.open("rb") as file,
                av.open(
                    file,
                    "r",
                    container_options={"protocol_whitelist": "none"},
                    metadata_errors="replace",
                ) as container,
            ):
                if not container.streams.video or not container.streams.video[0].codec_context:
                    raise UserError(
                        f"{self._path} holds no pictures that FFmpeg reads. Name another."
                    )
                yield container, container.streams.video[0]
        except av.FFmpegError as error:
            raise UserError(
                f"{self._path} is damaged, or neither a picture nor a film ({error.strerror}). "
                "Copy it again, or use PNG, JPEG, EXR or MP4."
            ) from None

    def _damage(self, seconds: float, cause: object) -> UserError:
        return UserError(
            f"{self._path} is damaged near {seconds:.1f} s: {cause}. Copy or encode it again."
        )


def _quarter_turns(frame: Any) -> int:
    return int(round(frame.rotation / 90) % 4)


def _as_planes(frame: Any, time: float) -> FilmFrame:
    turns = _quarter_turns(frame)
    if not (planar := _PLANAR.fullmatch(frame.format.name)):
        return FilmFrame(time, [frame.to_ndarray(format="rgb24")], quarter_turns=turns)
    bits, is_full = int(planar[2] or 8), planar[1] == "j" or frame.color_range == _FULL_RANGE
    planes = [
        np.frombuffer(plane, "<u2" if bits > 8 else "u1").reshape(plane.height, -1)[
            :, : plane.width
        ]
        for plane in frame.planes[:3]
    ]
    is_large = frame.width >= 1280 or frame.height > 576  # players guess so, where a film is silent
    usual = _HIGH_DEFINITION if is_large and planar[1] != "j" else _STANDARD_DEFINITION
    matrix = _signal_from_planes(*_LUMA.get(frame.colorspace, _LUMA[usual]), bits, is_full)
    is_jpeg = planar[1] == "j" and frame.colorspace == _STANDARD_DEFINITION
    shift = 0.0 if is_jpeg else (round(frame.width / planes[1].shape[1]) - 1) / 2
    primaries = _RGB_FROM_2020 if getattr(frame, "color_primaries", 0) == _BT_2020 else np.eye(3)
    return FilmFrame(time, planes, matrix, shift, primaries, turns)


def _signal_from_planes(red: float, blue: float, bits: int, is_full: bool) -> Array:
    green, step = 1 - red - blue, 2 ** (bits - 8)
    from_differences = np.array([
        [1, 0, 2 * (1 - red)],
        [1, -2 * blue * (1 - blue) / green, -2 * red * (1 - red) / green],
        [1, 2 * (1 - blue), 0],
    ])  # fmt: skip
    zeros = np.multiply([0 if is_full else 16, 128, 128], step)
    spans = np.full(3, 2**bits - 1) if is_full else np.multiply([219, 224, 224], step)
    largest = 255 if bits == 8 else 65535  # which a texture gives as 1
    return from_differences @ np.column_stack([np.diag(largest / spans), -zeros / spans])
