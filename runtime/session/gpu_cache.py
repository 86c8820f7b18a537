"""The artifacts that are on the GPU. Each belongs to the build that the manifest describes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from cavebake.artifacts import store
from cavebake.artifacts.folder import BuildFolder

A = TypeVar("A", bound=store.Artifact)
G = TypeVar("G")


class _Resident(NamedTuple):
    digest: str | None
    uploaded: Any  # has a method `release`


class GpuCache:
    def __init__(self, folder: BuildFolder) -> None:
        self._folder = folder
        self._held: dict[Path, _Resident] = {}  # the least recently used first

    def get(self, path: Path, kind: type[A], upload: Callable[[A], G]) -> G:
        if path not in self._held:
            is_in_build = path.is_relative_to(self._folder.root)
            digest = self._folder.listed_digest(path) if is_in_build else None
            with store.opened(path, kind, digest) as artifact:
                self._held[path] = _Resident(digest, upload(artifact))
        self._held[path] = self._held.pop(path)
        uploaded: G = self._held[path].uploaded
        return uploaded

    def keep_newest(self, kind: type, count: int) -> None:
        paths = self._paths_of(kind)
        for path in paths[: max(len(paths) - count, 0)]:
            self._held.pop(path).uploaded.release()

    def keep_within(self, kind: type[G], size_of: Callable[[G], int], room: int) -> None:
        """For what is used in turn: the newest go, since the oldest are needed soonest."""
        for path in self._paths_of(kind):
            room -= size_of(self._held[path].uploaded)
            if room < 0:
                self._held.pop(path).uploaded.release()

    def still_listed(self, folder: BuildFolder) -> "GpuCache":
        """Shares with this one what that later build has left alone."""
        later = GpuCache(folder)
        for path, held in self._held.items():
            entry = folder.listed.get(self._folder.place(path))
            if entry and entry.digest == held.digest:
                later._held[path] = held
        return later

    def release(self) -> None:
        self.keep_newest(object, 0)

    def release_all_but(self, other: "GpuCache") -> None:
        for path, held in self._held.items():
            if other._held.get(path) is not held:
                held.uploaded.release()

    def _paths_of(self, kind: type) -> list[Path]:
        return [path for path, held in self._held.items() if isinstance(held.uploaded, kind)]
