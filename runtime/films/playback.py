"""A film's frames by their time, decoded ahead on a thread of its own."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from cavebake.errors import UserError
from cavebake.io.sniff import extension_of, naming_other_formats
from cavebake.runtime.films.frames import FilmFrame, NumberedFrames
from cavebake.runtime.films.pictures import PICTURES
from cavebake.runtime.films.video import Video

Film = Video | NumberedFrames

_FLOAT_MAPS = "hdr", "pfm"  # FFmpeg would take them for films, and clip them
_AHEAD = 4  # frames: one of 4096 x 4096 takes 25 MB
_WORTH_A_SEEK = 0.5  # seconds
_ROUNDING = 1e-3  # seconds: Matroska's clock ticks no finer


def open_film(path: Path, rate: float | None) -> Film | None:
    """None for a still picture."""
    if path.is_dir():
        return NumberedFrames(path, rate)
    if rate:
        raise UserError("--frame-rate is that of a folder of numbered pictures. Leave it out.")
    if extension_of(path) in (*PICTURES, *_FLOAT_MAPS):
        return None
    with naming_other_formats(path, PICTURES, "a picture or a film. Use PNG, JPEG, EXR or MP4."):
        return Video(path)


class Playback:
    """The frame for a time depends on nothing else, so all nodes show the same."""

    def __init__(self, film: Film) -> None:
        self._film = film
        self._decoder = ThreadPoolExecutor(1)
        self._frames = film.frames_from(0)
        self._ahead = deque[Future[FilmFrame | None]]()  # None follows the last frame
        self._shown: FilmFrame | None = None

    def at(self, seconds: float) -> FilmFrame:
        """The last frame that starts by then. It waits for that."""
        seconds += _ROUNDING
        if self._shown is None or self._needs_seek(self._shown.time, seconds):
            self._seek(seconds)
        while self._shown is None or self._next_time(self._shown.time) <= seconds:
            self._shown = self._ahead[0].result()  # damage is raised where its frame is due
            self._ahead.popleft()
            self._decode_ahead()
        return self._shown

    def close(self) -> None:
        self._decoder.shutdown(cancel_futures=True)
        self._frames.close()

    def _next_time(self, shown: float) -> float:
        if self._ahead[0].exception():
            return shown + 1 / self._film.rate
        frame = self._ahead[0].result()
        return frame.time if frame else float("inf")

    def _needs_seek(self, shown: float, seconds: float) -> bool:
        """Back, or on past a key frame."""
        if seconds < max(shown + _WORTH_A_SEEK, self._next_time(shown)):
            return seconds < shown
        return self._film.start_before(seconds) > shown + 1.5 / self._film.rate

    def _seek(self, seconds: float) -> None:
        while self._ahead:
            self._ahead.pop().cancel()
        self._decoder.submit(self._frames.close)
        self._frames = self._film.frames_from(seconds)
        self._shown = None
        self._decode_ahead()

    def _decode_ahead(self) -> None:
        while len(self._ahead) < _AHEAD:
            self._ahead.append(self._decoder.submit(next, self._frames, None))
