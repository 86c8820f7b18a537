"""A film in one file, decoded by FFmpeg's libraries through av. Its planes stay as they are."""

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import UserError, warn
from cavebake.io.extras import require_extra
from cavebake.maths.geometry import Array
from cavebake.runtime.films.containers import stated_length
from cavebake.runtime.films.frames import FilmFrame
from cavebake.runtime.films.planes import as_planes

# The numbers are those of ITU-T H.273.
_BT_2020 = 9
_CURVES = {16: "PQ", 18: "HLG"}
_RGB_FROM_2020 = np.array(  # ITU-R BT.2407
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)
_MISSING = 1.0  # seconds by which a whole film may end before its header says
_HEAD_BYTES = 1 << 20
_OPTIONS = {"protocol_whitelist": "none"}  # a playlist may name any address


class Video:
    def __init__(self, path: Path) -> None:
        require_extra("av", "video", f"{path} is no picture. A film")
        self.files = [path]
        self._path = path
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        self._size = path.stat().st_size
        self.identity = f"{self._size} bytes that start with {hashlib.sha256(head).hexdigest()}"
        with self._opened() as (container, stream):
            frame = next(container.decode(stream), None)
            if frame is None:
                raise self._damage(0, "it has no frame")
            self._origin = frame.time or 0.0
            # The average is lower where frames are held.
            self.rate = float(stream.guessed_rate or stream.average_rate or 25)
            self._stated = stated_length(container, head)
            self._track_duration = self._stated.seconds or self._duration_of(stream)
            self.duration = self._track_duration or float(container.duration or 0) / 1e6
            if not self.duration:
                raise UserError(f"{path} does not say how long it is. Save it as MP4, MOV or MKV.")
            self._shown_from_film = _shown_from_film(frame)
            aspect = frame.width / frame.height * float(stream.sample_aspect_ratio or 1)
            self.aspect = aspect if self._shown_from_film[0, 0] else 1 / aspect
            is_wide = stream.codec_context.color_primaries == _BT_2020
            self._rgb_from_film = _RGB_FROM_2020 if is_wide else np.eye(3)
            self._curve = _CURVES.get(stream.codec_context.color_trc, "SRGB")
            if container.streams.audio:
                warn(f"The sound of {path} is not played.")

    def start_before(self, seconds: float) -> float:
        """From where a frame at this time is decoded."""
        with self._opened() as (container, stream):
            self._seek(container, stream, seconds)
            stamp = next((packet.pts for packet in container.demux(stream)), None)
            return float((stamp or 0) * stream.time_base) - self._origin

    def frames_from(self, seconds: float) -> Generator[FilmFrame, None, None]:
        """The first is at that time or before it. In some containers a seek lands too late."""
        start = seconds
        while True:
            has_frames = False
            with self._opened() as (container, stream):
                stream.codec_context.thread_type = "AUTO"
                if start > 0:
                    self._seek(container, stream, start)
                for frame in self._decoded(container, stream, seconds):
                    if not has_frames and start > 0 and frame.time > seconds:
                        break
                    has_frames = True
                    yield frame
            if has_frames:
                return
            if start <= 0:
                raise self._damage(0, "it has no frame")
            start -= seconds - start + 1  # twice as far back, and a second

    def _seek(self, container: Any, stream: Any, seconds: float) -> None:
        """In a file that is cut off it may fail, and then leaves the film anywhere."""
        import av

        with suppress(av.FFmpegError):
            container.seek(int((self._origin + seconds) / stream.time_base), stream=stream)

    def _decoded(self, container: Any, stream: Any, time: float) -> Iterator[FilmFrame]:
        import av

        end = None  # of the packets so far, in seconds
        is_torn = False  # the last of them
        # The tracks that `duration` is that of.
        packets = container.demux(stream) if self._track_duration else container.demux()
        try:
            for packet in packets:
                start = packet.dts if packet.pts is None else packet.pts
                if start is not None:
                    stamp = (start + (packet.duration or 0)) * packet.time_base
                    end = max(end or 0.0, float(stamp) - self._origin)
                    is_torn = packet.is_corrupt
                for frame in packet.decode() if packet.stream is stream else ():
                    time = time + 1 / self.rate if frame.time is None else frame.time - self._origin
                    if frame.is_corrupt:
                        raise self._damage(time, "a frame is incomplete")
                    yield replace(
                        as_planes(frame, time),
                        curve=self._curve,
                        rgb_from_film=self._rgb_from_film,
                        shown_from_film=self._shown_from_film,
                    )
        except av.FFmpegError as error:
            raise self._damage(time, error.strerror) from None
        if end is not None and (is_torn or self._is_cut_off(max(end, time))):
            raise self._damage(time, f"it is cut off, and should last {self.duration:.1f} s")

    def _is_cut_off(self, end: float) -> bool:
        """For a film whose packets end at this time."""
        if self._stated.size is not None:
            return self._size < self._stated.size
        ends_early = end < self.duration - max(_MISSING, 2 / self.rate)
        return ends_early and not self._has_every_frame

    @cached_property
    def _has_every_frame(self) -> bool:
        """Of those that its header counts."""
        with self._opened() as (container, stream):
            if container.format.name == "avi":
                # It counts empty frames too, and FFmpeg shortens the duration if it is cut off.
                return bool(0 < stream.frames <= (stream.duration or 0))
            return bool(0 < stream.frames <= sum(p.size > 0 for p in container.demux(stream)))

    def _duration_of(self, stream: Any) -> float | None:
        if stream.duration:
            return float(stream.duration * stream.time_base)
        if tag := re.fullmatch(r"(\d+):(\d+):([\d.]+)", stream.metadata.get("DURATION", "")):
            hours, minutes, seconds = map(float, tag.groups())
            return 3600 * hours + 60 * minutes + seconds - self._origin
        return None

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """The container and its first video stream."""
        import av

        # Before version 19, av refuses a film whose title is not UTF-8 unless it is told otherwise.
        is_old = int(av.__version__.split(".")[0]) < 19
        lenient: dict[str, Any] = {"metadata_errors": "replace"} if is_old else {}
        with self._path.open("rb") as file:
            try:
                with av.open(file, "r", container_options=_OPTIONS, **lenient) as container:
                    streams = container.streams.video
                    if not streams or not streams[0].codec_context:
                        raise UserError(
                            f"{self._path} holds no pictures that FFmpeg reads. Name another."
                        )
                    yield container, streams[0]
            except (av.FFmpegError, OSError) as error:  # as when it seeks before the file's start
                raise UserError(
                    f"{self._path} is damaged, or neither a picture nor a film ({error.strerror}). "
                    "Copy it again, or use PNG, JPEG, EXR or MP4."
                ) from None

    def _damage(self, seconds: float, cause: object) -> UserError:
        return UserError(
            f"{self._path} is damaged near {seconds:.1f} s: {cause}. Copy or encode it again."
        )


def _shown_from_film(frame: Any) -> Array:
    """The nearest to its display matrix of the four turns and their mirror images."""
    stated = frame.side_data.get("DISPLAYMATRIX")
    if stated is None:
        return np.eye(2)
    linear = np.frombuffer(stated, np.int32).reshape(3, 3)[:2, :2].T.astype(float)
    is_sideways = abs(linear[0, 1]) > abs(linear[0, 0])
    return np.where(linear < 0, -1, 1) * (1 - np.eye(2) if is_sideways else np.eye(2))
