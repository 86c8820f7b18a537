"""Keeps the manifest true, and clears away files that cavebake made and no step makes now."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cavebake.artifacts import manifest, seal
from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.manifest import Entry, Manifest
from cavebake.errors import UserError
from cavebake.io.files import TEMPORARY
from cavebake.pipeline.engine.locks import lock_on
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.tasks.plan import Plan

_DIGEST = re.compile("[0-9a-f]{64}")
_OUR_FOLDERS = ("scenes", "lights", "calibrations", "warps", "rigs", "sites", "exports", "report")


def entries_of(step: Step) -> Manifest:
    """For a step that is current."""
    entries = {}
    for path in step.outputs:
        _, checksum = seal.claimed(path)
        size = path.stat().st_size
        entries[step.folder.place(path)] = Entry(step.name, step.digest, checksum, size)
    return entries


def record(folder: BuildFolder, steps: list[Step]) -> None:
    with _editing(folder) as listed:
        for step in steps:
            listed |= entries_of(step)


def lists(folder: BuildFolder, steps: list[Step]) -> bool:
    """Whether the manifest has all their outputs. The steps must be current."""
    listed = _listed(folder).items()
    return all(entries_of(step).items() <= listed for step in steps)


def leftovers(folder: BuildFolder, plan: Plan) -> list[Path]:
    """A file is ours if the manifest lists it or its seal names the place where it lies. One that
    the project reads is not; it loses the seal beside it, and is the user's from then on."""
    wanted = {path for step in plan.steps for path in step.files}
    listed = _listed(folder)
    return [
        path
        for path in _files(folder)
        if path not in wanted
        and path not in plan.files
        and (folder.place(path) in listed or _names_its_place(folder, path))
    ]


def tidy(folder: BuildFolder, plan: Plan, current: list[Step]) -> list[Path]:
    """Only under the build's lock. Returns the leftovers, which are gone."""
    removed = leftovers(folder, plan)
    everywhere = (*_files(folder), *folder.root.iterdir(), *folder.cache.glob("*"))
    half_written = [path for path in everywhere if path.suffix == TEMPORARY]
    for path in (*removed, *half_written):
        path.unlink(missing_ok=True)
        _remove_if_empty(path.parent, folder.root)
    _remove_unused_work(folder, plan, current)
    outputs = [path for step in plan.steps for path in step.outputs]
    present = {folder.place(path) for path in outputs if path.is_file()}
    with _editing(folder) as listed:
        for place in listed.keys() - present:
            del listed[place]
        for step in current:
            listed |= entries_of(step)
    return removed


def _remove_unused_work(folder: BuildFolder, plan: Plan, current: list[Step]) -> None:
    resumable = {step.work for step in plan.steps if step not in current}
    for path in folder.work.iterdir():
        if _DIGEST.fullmatch(path.name) and path not in resumable:
            shutil.rmtree(path, ignore_errors=True)


@contextmanager
def _editing(folder: BuildFolder) -> Iterator[Manifest]:
    with lock_on(folder.work / "manifest.lock"):  # for the processes of `doit -n`
        listed = _listed(folder)
        yield listed
        manifest.write(folder.manifest, listed)


def _listed(folder: BuildFolder) -> Manifest:
    try:
        return manifest.read(folder.manifest)
    except (UserError, FileNotFoundError):
        return {}


def _files(folder: BuildFolder) -> Iterator[Path]:
    """Links are the user's, and are not followed."""
    for name in _OUR_FOLDERS:
        for parent, _, names in os.walk(folder.root / name):
            paths = (Path(parent, name) for name in sorted(names))
            yield from (path for path in paths if path.is_file() and not path.is_symlink())


def _names_its_place(folder: BuildFolder, path: Path) -> bool:
    try:
        return seal.claimed(path)[0].place == folder.place(path).removesuffix(".seal")
    except (seal.BrokenSealError, OSError):
        return False


def _remove_if_empty(path: Path, root: Path) -> None:
    with suppress(OSError):
        while path != root:
            path.rmdir()
            path = path.parent
