"""A film in one file, decoded by FFmpeg's libraries through av. Its planes stay as they are."""

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cavebake.errors import UserError, warn
from cavebake.io.extras import require_extra
from cavebake.maths.geometry import Array
from cavebake.runtime.films.frames import FilmFrame
from cavebake.runtime.films.planes import as_planes

# The numbers are those of ITU-T H.273.
_BT_2020, _CURVES = 9, {16: "PQ", 18: "HLG"}
_RGB_FROM_2020 = np.array(  # ITU-R BT.2407
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)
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
            # The average is lower where frames are held.
            self.rate = float(stream.guessed_rate or stream.average_rate or 25)
            self._own_duration = self._stated_duration(stream)
            self.duration = self._own_duration or self._longest_track(container)
            self._shown_from_film = _shown_from_film(frame)
            is_wide = stream.codec_context.color_primaries == _BT_2020
            self._rgb_from_film = _RGB_FROM_2020 if is_wide else np.eye(3)
            self.aspect = frame.width / frame.height * float(stream.sample_aspect_ratio or 1)
            self.aspect **= 1 if self._shown_from_film[0, 0] else -1
            self._curve = _CURVES.get(stream.codec_context.color_trc, "SRGB")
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
                stream.codec_context.thread_type = "AUTO"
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

    def _decoded(self, container: Any, stream: Any, time: float) -> Iterator[FilmFrame]:
        import av

        end = None  # of what has been read; a last frame may be held for any time
        # The tracks that `duration` is that of.
        packets = container.demux(stream) if self._own_duration else container.demux()
        try:
            for packet in packets:
                if (start := packet.dts if packet.pts is None else packet.pts) is not None:
                    stamp = (start + (packet.duration or 0)) * packet.time_base
                    end = max(end or 0.0, float(stamp) - self._origin)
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
        least = self.duration - max(_MISSING, 2 / self.rate)
        if end is not None and max(end, time) < least and not self._has_every_frame:
            raise self._damage(time, f"it is cut off, and should last {self.duration:.1f} s")

    @cached_property
    def _has_every_frame(self) -> bool:
        """Of those that its header counts. FFmpeg does not always say how long the last is held."""
        with self._opened() as (container, stream):
            if container.format.name == "avi":
                # It counts empty frames too, and FFmpeg shortens the duration if it is cut off.
                return bool(0 < stream.frames <= (stream.duration or 0))
            return bool(0 < stream.frames <= sum(p.size > 0 for p in container.demux(stream)))

    def _stated_duration(self, stream: Any) -> float | None:
        if stream.duration:
            return float(stream.duration * stream.time_base)
        if stated := re.fullmatch(r"(\d+):(\d+):([\d.]+)", stream.metadata.get("DURATION", "")):
            return float(np.dot([*map(float, stated.groups())], [3600, 60, 1])) - self._origin
        return None

    def _longest_track(self, container: Any) -> float:
        if not container.duration:
            raise UserError(
                f"{self._path} does not say how long it is. Save it as MP4, MOV or MKV."
            )
        return float(container.duration / 1e6)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """Through Python's own file, and with no protocol: a playlist may name any address."""
        import av

        try:
            with (
                self._path.open("rb") as file,
                av.open(
                    file, "r", container_options={"protocol_whitelist": "none"}, **_lenient_tags()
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


def _shown_from_film(frame: Any) -> Array:
    """The nearest to its display matrix of the four turns and their mirror images."""
    if (stated := frame.side_data.get("DISPLAYMATRIX")) is None:
        return np.eye(2)
    linear = np.frombuffer(stated, np.int32).reshape(3, 3)[:2, :2].T.astype(float)
    is_sideways = abs(linear[0, 1]) > abs(linear[0, 0])
    return np.where(linear < 0, -1, 1) * (1 - np.eye(2) if is_sideways else np.eye(2))


def _lenient_tags() -> dict[str, Any]:
    """Before version 19, av refuses a film whose title is not UTF-8 unless it is told otherwise."""
    import av

    return {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
