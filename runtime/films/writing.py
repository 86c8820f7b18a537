"""Writing a film: H.264 in MP4, with BT.709's matrix, and tagged so."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

from cavebake.errors import UserError
from cavebake.io.files import replacing
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array
from cavebake.runtime.films.planes import BT_709, LIMITED_RANGE

_QUALITY = {"crf": "14", "preset": "fast"}  # a blend's ramp bands at the usual 23


@contextmanager
def writing_film(path: Path, rate: float) -> Iterator[Callable[[Array], None]]:
    """Yields a function that takes each frame's signal, (H, W, 3) from 0 to 1."""
    import av

    def add(signal: Array) -> None:
        if not container.streams:
            _add_stream(container, signal.shape[1], len(signal), rate)
        stream: Any = container.streams[0]
        codes = signal if signal.dtype == "u1" else to_bytes(signal)
        frame = av.VideoFrame.from_ndarray(codes, "rgb24").reformat(
            format=stream.codec_context.pix_fmt, dst_colorspace="ITU709", dst_color_range="MPEG"
        )
        container.mux(stream.encode(frame))

    try:
        with (
            replacing(path) as temporary,
            temporary.open("wb") as file,
            av.open(file, "w", format="mp4") as container,
        ):
            yield add
            for stream in container.streams.video:
                container.mux(stream.encode())
    except av.FFmpegError as error:
        raise UserError(f"Cannot encode {path} ({error.strerror}). Use --format png.") from None


def _add_stream(container: Any, width: int, height: int, rate: float) -> None:
    stream = container.add_stream("h264", Fraction(rate).limit_denominator(1001), _QUALITY)
    codec = stream.codec_context
    codec.width = width
    codec.height = height
    codec.pix_fmt = "yuv444p" if width % 2 or height % 2 else "yuv420p"
    codec.colorspace = codec.color_primaries = codec.color_trc = BT_709
    codec.color_range = LIMITED_RANGE
