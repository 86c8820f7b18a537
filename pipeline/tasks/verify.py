"""`cavebake verify`: the faults of a build folder. It writes nothing."""

from collections.abc import Iterator, Sequence

from cavebake.artifacts import manifest, seal
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError

from ..engine.step import Fault
from .manifest import entries_of, leftovers
from .plan import FOLDER, Plan

_FOREIGN = "it is not the file that the manifest lists"


def against_sources(targets: Sequence[str]) -> tuple[int, list[Fault]]:
    """How many files were checked, and their faults."""
    plan, (listed, faults) = Plan(), _read_manifest(FOLDER)
    steps, has_manifest = plan.select(targets), not faults
    for step in steps:
        faults += (own := step.faults())
        if has_manifest and not own:
            faults += [
                Fault(FOLDER.root / place, "stale", _FOREIGN)
                for place, entry in entries_of(step).items()
                if listed.get(place) != entry
            ]
    unwanted = leftovers(FOLDER, plan)
    faults += [Fault(path, "stale", "the project no longer makes it") for path in unwanted]
    return sum(len(step.outputs) for step in steps), faults


def against_manifest(folder: BuildFolder) -> tuple[int, list[Fault]]:
    """For a copy that has no sources beside it."""
    listed, faults = _read_manifest(folder)
    return len(listed), [*faults, *_unlike(folder, listed)]


def _unlike(folder: BuildFolder, listed: manifest.Manifest) -> Iterator[Fault]:
    for place, entry in listed.items():
        if not (path := folder.root / place).is_file():
            yield Fault(path, "missing")
            continue
        try:
            if seal.checked(path)[1] != entry.checksum:
                yield Fault(path, "stale", _FOREIGN)
        except seal.BrokenSealError as error:
            yield Fault(path, "damaged", str(error))


def _read_manifest(folder: BuildFolder) -> tuple[manifest.Manifest, list[Fault]]:
    try:
        return manifest.read(folder.manifest), []
    except FileNotFoundError:
        return {}, [Fault(folder.manifest, "missing")]
    except UserError:
        return {}, [Fault(folder.manifest, "damaged", "or a newer cavebake wrote it")]
