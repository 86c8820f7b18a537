"""The artifacts that are on the GPU. Each belongs to the build that the manifest describes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from cavebake.artifacts import store
from cavebake.artifacts.folder import BuildFolder

A = TypeVar("A", bound=store.Artifact)
G = TypeVar("G")


class GpuCache:
    """What is uploaded has a method `release`."""

    def __init__(self, folder: BuildFolder) -> None:
        self._folder = folder
        self._held: dict[Path, tuple[str | None, Any]] = {}  # the least recently used first

    def get(self, path: Path, kind: type[A], upload: Callable[[A], G]) -> G:
        if path not in self._held:
            digest = (
                self._folder.listed_digest(path) if path.is_relative_to(self._folder.root) else None
            )
            with store.opened(path, kind, digest) as artifact:
                self._held[path] = digest, upload(artifact)
        self._held[path] = self._held.pop(path)
        resident: G = self._held[path][1]
        return resident

    def keep_newest(self, kind: type, count: int) -> None:
        paths = [path for path, (_, held) in self._held.items() if isinstance(held, kind)]
        for path in paths[: max(len(paths) - count, 0)]:
            self._held.pop(path)[1].release()

    def keep_within(self, kind: type[G], size_of: Callable[[G], int], room: int) -> None:
        """For what is used in turn: the newest go, since the oldest are needed soonest."""
        for path, (_, held) in [*self._held.items()]:
            if isinstance(held, kind) and (room := room - size_of(held)) < 0:
                self._held.pop(path)[1].release()

    def still_listed(self, folder: BuildFolder) -> "GpuCache":
        """Shares with this one what that later build has left alone."""
        listed, rest = folder.listed, GpuCache(folder)
        for path, held in self._held.items():
            if (entry := listed.get(self._folder.place(path))) and entry.digest == held[0]:
                rest._held[path] = held
        return rest

    def release(self) -> None:
        self.keep_newest(object, 0)

    def release_all_but(self, other: "GpuCache") -> None:
        for path, held in self._held.items():
            if other._held.get(path) is not held:
                held[1].release()
