"""The largest inputs that are read. Each is checked before its memory is allocated."""

from cavebake.errors import UserError

TRIANGLES = 100_000_000
VERTICES = 3 * TRIANGLES
INSTANCES = 2_000_000
NESTING = 200
USD_PRIMS = 2_000_000  # once for each arc that brings one in; the library takes 1 kB for each
USD_SUBLAYERS = 10_000  # in one stack, all of which the library searches for every prim
USD_CYCLES = 1_000  # the library follows every way round them
USD_LAMPS = 50_000
TEXTURE_PIXELS = 16384 * 16384
SCENE_TEXTURE_PIXELS = 64 * 4096 * 4096  # in all, once scaled down: 5.7 GB on a GPU, with mipmaps
MAP_PIXELS = 32768 * 16384
UNPACKED_BYTES = 16_000_000_000
EXPANSION = 200  # times an archive's packed size; meshes reach about 20
SMALL_ARCHIVE_BYTES = 32_000_000  # may expand by any factor


class LimitError(UserError):
    """The message lacks the file's name."""


def check(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise LimitError(f"it has {count:,} {what}, and the limit is {limit:,}. {remedy}")


def check_triangles(count: int) -> None:
    check(count, TRIANGLES, "triangles", "Export it coarser, or leave out hidden parts.")


def check_vertices(count: int) -> None:
    check(count, VERTICES, "vertices", "Export it coarser, or leave out hidden parts.")
