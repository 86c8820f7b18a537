"""The cleaned batches of one scene, on disk, each named by a hash of all that went into it."""

from contextlib import suppress
from pathlib import Path

import xxhash

from cavebake.artifacts import store
from cavebake.artifacts.seal import Seal
from cavebake.errors import UserError
from cavebake.io.files import write_whole
from cavebake.pipeline.engine.step import VERSIONS
from cavebake.pipeline.mesh.repairs import Repaired, repair
from cavebake.pipeline.mesh.surface.soup import Soup, Traits


class BatchCache:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder, nothing is kept."""
        self._folder = folder
        self._used_keys = set[str]()

    def repaired(
        self, soup: Soup, traits: Traits, size: float, tolerance: float | None
    ) -> Repaired:
        if self._folder is None:
            return repair(soup, traits, size, tolerance)
        key = _key_of(soup, traits, size, tolerance)
        self._used_keys.add(key)
        path = self._folder / key
        with suppress(UserError):  # it is missing or damaged
            return store.read(path, Repaired, key)
        result = repair(soup, traits, size, tolerance)
        with suppress(OSError):  # the room on a full disk is better spent on the artifact
            data = store.encode(result, key)
            write_whole(path, data, Seal(key, key, {}).line_after(data))
        return result

    def evict_unused(self) -> None:
        if self._folder is not None:
            for path in self._folder.glob("*"):
                if path.name not in self._used_keys:
                    path.unlink()


def _key_of(soup: Soup, traits: Traits, size: float, tolerance: float | None) -> str:
    settings = VERSIONS["mesh"], Repaired.VERSION, size, tolerance
    digest = xxhash.xxh3_128(str(settings).encode())
    for array in (soup.positions, soup.faces, soup.piece, soup.attributes, *traits):
        digest.update(str(array.shape).encode())
        digest.update(array.data)
    return digest.hexdigest()
