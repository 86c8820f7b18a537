"""`cavebake verify`: the faults of a build folder. It writes nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from pathlib import Path

from cavebake.artifacts import formats, manifest, seal, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, some_of
from cavebake.pipeline.engine.inputs import part_for
from cavebake.pipeline.engine.step import Fault, seal_or_fault
from cavebake.pipeline.tasks.diagnostics import Diagnostics
from cavebake.pipeline.tasks.manifest import entries_of, leftovers
from cavebake.pipeline.tasks.plan import FOLDER, Plan

_NOT_LISTED = "it is not the file that the manifest lists"


@dataclass
class Verdict:
    checked: int  # files
    faults: list[Fault]
    warnings: list[str] = field(default_factory=list)  # these fail nothing


def against_sources(targets: Sequence[str]) -> Verdict:
    plan = Plan()
    steps = plan.select(targets)
    listed, faults = _read_manifest(FOLDER)
    has_manifest = not faults
    warnings = []
    for step in steps:
        if step_faults := step.faults():
            faults += step_faults
            continue
        warnings += [f"{step.name}: {warning}" for warning in step.kept_warnings()]
        faults += [
            Fault(FOLDER.root / place, "stale", _NOT_LISTED)
            for place, entry in entries_of(step).items()
            if has_manifest and listed.get(place) != entry
        ]
    unwanted = leftovers(FOLDER, plan)
    faults += [Fault(path, "stale", "the project no longer makes it") for path in unwanted]
    warnings += Diagnostics(plan).warnings
    return Verdict(sum(len(step.outputs) for step in steps), faults, warnings)


def against_manifest(folder: BuildFolder) -> Verdict:
    """For a copy that has no sources beside it."""
    listed, faults = _read_manifest(folder)
    seals: dict[str, seal.Seal] = {}
    for place, entry in listed.items():
        found = _sealed(folder.root / place, entry)
        if isinstance(found, Fault):
            faults.append(found)
        else:
            seals[place] = found
    warnings = [
        f"{listed[place].task}: {warning}"
        for place, found in seals.items()
        for warning in found.warnings
    ]
    for fault in _mismatched(folder, listed, seals):
        if fault.path.is_relative_to(folder.report.parent):  # `build bake` leaves it behind
            warnings.append("The report is of an earlier build. `cavebake build` renews it.")
        else:
            faults.append(fault)
    if folder.place(folder.contents) in seals:
        warnings += _unbuilt(folder, listed)
    return Verdict(len(listed), faults, [*dict.fromkeys(warnings)])


def _sealed(path: Path, entry: manifest.Entry) -> seal.Seal | Fault:
    checked = seal_or_fault(path)
    if isinstance(checked, Fault):
        return checked
    found, checksum = checked
    return found if checksum == entry.checksum else Fault(path, "stale", _NOT_LISTED)


def _mismatched(
    folder: BuildFolder, listed: manifest.Manifest, seals: dict[str, seal.Seal]
) -> Iterator[Fault]:
    """A build that failed, or had only some targets, leaves a new mesh beside the transfer of the
    old one, for instance. That transfer is stale, and so is all that was made from it."""
    present = {entry.task: part_for(entry.digest) for entry in listed.values()}
    needs = {
        listed[place].task: {task: part for task, part in found.inputs.items() if task in present}
        for place, found in seals.items()
    }
    causes: dict[str, str] = {}
    for task in TopologicalSorter(needs).static_order():
        for need, part in needs.get(task, {}).items():
            if part != present[need]:
                causes[task] = f"it was made from another {need} than the one beside it"
            elif need in causes:
                causes.setdefault(task, f"it was made from {need}, which is stale")
    for place in seals:
        if cause := causes.get(listed[place].task):
            yield Fault(folder.root / place, "stale", cause)


def _unbuilt(folder: BuildFolder, listed: manifest.Manifest) -> Iterator[str]:
    contents = store.read(folder.contents, formats.Contents)
    named = [f"transfer:{scene.name}" for scene in contents.scenes]
    named += [f"panel:{scene.name}/{panel}" for scene in contents.scenes for panel in scene.panels]
    named += [f"light:{light}" for light in contents.lights]
    named += [f"light:{light}" for timeline in contents.timelines for light in timeline.lights]
    named += [f"rig:{rig.name}" for rig in contents.rigs]
    built = {entry.task for entry in listed.values()}
    if absent := [task for task in dict.fromkeys(named) if task not in built]:
        yield f"The copy lacks {some_of(absent)}. Run `cavebake build bake`, and copy it again."


def _read_manifest(folder: BuildFolder) -> tuple[manifest.Manifest, list[Fault]]:
    try:
        return manifest.read(folder.manifest), []
    except FileNotFoundError:
        return {}, [Fault(folder.manifest, "missing")]
    except UserError:
        return {}, [Fault(folder.manifest, "damaged", "or a newer cavebake wrote it")]
