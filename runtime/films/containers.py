"""What a container's header says of its own length, which tells a file that is cut off.

Times alone cannot: FLV, ASF and Ogg give no frame a duration, so a last frame that is held looks
like a missing end.
"""

import re
import struct
from typing import Any, NamedTuple
from uuid import UUID

_ASF_FILE_PROPERTIES = UUID("8CABDCA1-A947-11CF-8EE4-00C00C205365").bytes_le
_ASF_BROADCAST = 1  # a flag: the sizes and times are void
_FLV_FILE_SIZE = re.compile(rb"(?s)\x00\x08filesize\x00(.{8})")  # a number of its metadata
_MATROSKA_SEGMENT = re.compile(rb"(?s)\x18\x53\x80\x67(.{8})")


class StatedLength(NamedTuple):
    size: float | None = None  # bytes that a whole file has at least; None if times must decide
    seconds: float | None = None  # where FFmpeg would not pass it on


def stated_length(container: Any, head: bytes) -> StatedLength:
    """`head` is the start of the file."""
    match container.format.name:
        case "flv":
            stated = _FLV_FILE_SIZE.search(head)
            return StatedLength(struct.unpack(">d", stated[1])[0] if stated else 0)
        case "ogg":  # FFmpeg reads its duration from the last page
            return StatedLength(0)
        case "asf" if (start := head.find(_ASF_FILE_PROPERTIES, 0, len(head) - 104)) >= 0:
            # FFmpeg drops the duration of a file that lacks a twentieth of its bytes.
            size, ticks, preroll, flags = struct.unpack_from("<40xQ16xQ8xQI", head, start)
            if flags & _ASF_BROADCAST:
                return StatedLength(0)
            return StatedLength(size, max(ticks / 1e7 - preroll / 1e3, 0))
        case "matroska,webm" if segment := _MATROSKA_SEGMENT.search(head[:1024]):
            width = max(9 - segment[1][0].bit_length(), 1)  # of a number that marks its own length
            unknown = (1 << 7 * width) - 1
            size = int.from_bytes(segment[1][:width]) & unknown
            return StatedLength(None if size == unknown else segment.start(1) + width + size)
    return StatedLength()
