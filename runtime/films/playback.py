"""A film's frames by their time, decoded ahead on a thread of its own."""

import threading
from contextlib import closing, suppress
from pathlib import Path
from queue import Empty, Queue

from cavebake.errors import UserError
from cavebake.io.sniff import extension_of, naming_other_formats
from cavebake.runtime.films.frames import FilmFrame, NumberedFrames
from cavebake.runtime.films.pictures import PICTURES
from cavebake.runtime.films.video import Video

Film = Video | NumberedFrames

_FLOAT_MAPS = "hdr", "pfm"  # FFmpeg would take them for films, and clip them
_AHEAD = 3  # frames: one of 4096 x 4096 takes 25 MB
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
        self._film, self._stop = film, threading.Event()
        self._queue: Queue[FilmFrame | Exception | None] = Queue(_AHEAD)
        self._thread: threading.Thread | None = None
        self._shown: FilmFrame | None = None
        self._next: FilmFrame | Exception | None = None  # None at the end

    def at(self, seconds: float) -> FilmFrame:
        """The last frame that starts by then. It waits for that."""
        seconds += _ROUNDING
        if self._shown is None or seconds < self._shown.time or self._is_far(seconds):
            self._seek(seconds)
        while isinstance(self._next, FilmFrame) and (not self._shown or self._next.time <= seconds):
            self._shown, self._next = self._next, self._queue.get()
        is_past = not self._shown or seconds >= self._shown.time + 1 / self._film.rate
        if isinstance(self._next, Exception) and is_past:
            raise self._next
        assert self._shown
        return self._shown

    def close(self) -> None:
        self._stop.set()
        while self._thread and self._thread.is_alive():
            with suppress(Empty):
                self._queue.get(timeout=0.01)

    def _is_far(self, seconds: float) -> bool:
        assert self._shown
        is_held = self._next is None or (
            isinstance(self._next, FilmFrame) and seconds < self._next.time
        )
        return (
            not is_held
            and seconds > self._shown.time + _WORTH_A_SEEK
            and self._film.start_before(seconds) > self._shown.time + 1.5 / self._film.rate
        )

    def _seek(self, seconds: float) -> None:
        self.close()
        self._queue, self._stop = Queue(_AHEAD), threading.Event()
        self._thread = threading.Thread(target=self._decode, args=[seconds], daemon=True)
        self._thread.start()
        self._shown, self._next = None, self._queue.get()

    def _decode(self, seconds: float) -> None:
        try:
            with closing(self._film.frames_from(seconds)) as frames:
                for frame in frames:
                    self._queue.put(frame)
                    if self._stop.is_set():
                        return
            self._queue.put(None)
        except Exception as error:  # it is raised again where the frame is due
            self._queue.put(error)
