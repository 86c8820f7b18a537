"""A step of a build: whether its outputs are current, and how new ones take their place."""

import shutil
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xxhash

from cavebake.artifacts import seal, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, keeping_warnings, warn
from cavebake.io.files import replacing, write_through
from cavebake.pipeline.engine.inputs import Inputs, SourceFiles, part_for
from cavebake.pipeline.engine.memory import return_freed_memory

# Raise a stage's number whenever the same input would give other output.
VERSIONS = {
    "contents": 7,
    "mesh": 11,
    "transfer": 17,
    "panel": 3,
    "legibility": 6,
    "glare": 4,
    "light": 8,
    "calibration": 4,
    "warp": 6,
    "rig": 6,
    "export": 5,
    "simulation": 2,
    "worst": 2,
    "leaks": 2,
    "picture": 7,
    "review": 1,
    "report": 5,
}

_MOST_NAMED = 4  # of the inputs that changed

Job = Callable[[Path | None], Any]  # it pickles, and takes a folder for its scratch files, if any


@dataclass(frozen=True)
class WithoutScratch:
    """A job that keeps no files."""

    function: Callable[..., Any]
    arguments: tuple[object, ...]

    def __call__(self, _: Path | None) -> Any:
        return self.function(*self.arguments)


@dataclass(frozen=True)
class JobLoader:
    """For a step whose work can go to another machine."""

    load: Callable[[], Job]  # reads every file that the work needs
    cost: float = 0.0  # roughly, in any unit that the step's group shares


@dataclass(frozen=True)
class Fault:
    path: Path
    state: str  # missing, damaged or stale
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.path.as_posix()} is {self.state}" + (f": {self.cause}" if self.cause else "")


def seal_or_fault(path: Path) -> tuple[seal.Seal, str] | Fault:
    """Its seal and its checksum, unless it is missing or damaged."""
    if not path.is_file():
        return Fault(path, "missing")
    try:
        return seal.checked(path)
    except seal.BrokenSealError as error:
        return Fault(path, "damaged", str(error))


@dataclass(frozen=True, eq=False)
class Step:
    group: str
    subject: str | None
    folder: BuildFolder
    outputs: list[Path]
    inputs: Inputs  # all that decides the outputs; each output holds their digest
    make: Callable[["Output"], None]
    needs: tuple["Step", ...]
    job: JobLoader | None = None

    @property
    def name(self) -> str:
        return f"{self.group}:{self.subject}" if self.subject else self.group

    @property
    def digest(self) -> str:
        return self.inputs.digest

    @property
    def work(self) -> Path:
        """For what a later build can resume from."""
        return self.folder.work / self.digest

    @property
    def cache(self) -> Path | None:
        """For the results of its stages. One that is forgotten is to be done anew."""
        return None if self.is_forgotten else self.folder.cache

    @property
    def files(self) -> list[Path]:
        """The outputs, and the seals that lie beside them."""
        if self.group == "export":
            return [*self.outputs, *map(seal.beside, self.outputs)]
        return self.outputs

    @property
    def is_forgotten(self) -> bool:
        return self._forgotten_mark.exists()

    def forget(self) -> None:
        """Makes it due, and leaves its outputs. The mark goes with `work` when it next runs."""
        self.work.mkdir(parents=True, exist_ok=True)
        self._forgotten_mark.touch()

    @property
    def _forgotten_mark(self) -> Path:
        return self.work / f"forgotten-{part_for(self.name)}"  # steps may share a digest

    def faults(self) -> list[Fault]:
        """Reads every byte of the outputs."""
        return [fault for path in self.outputs if (fault := self._fault(path))]

    def kept_warnings(self) -> tuple[str, ...]:
        """Those that it gave when it made its present outputs."""
        return seal.claimed(self.outputs[0])[0].warnings

    def read(self, kind: type[store.A]) -> store.A:
        """Its first output, which must be current."""
        return store.read(self.outputs[0], kind, self.digest)

    def run(self, remote: Future[Any] | None = None) -> None:
        """The outputs are renamed into place together, if no source was saved meanwhile.
        `remote` is the result of the job, if a worker has it."""
        for path in self.outputs:
            if path in self.inputs.sources:
                raise UserError(
                    f"{path.as_posix()} is a source of the project, and this task would write over "
                    "it. Move it to assets/, and name it there in the project file."
                )
        with ExitStack() as staged:
            output = Output(self, staged, remote)
            try:
                with keeping_warnings(output.warnings):
                    self.make(output)
            except UserError:
                self.inputs.check_unchanged()  # half a saved file is no mistake of the user's
                raise
            output.seal_all()
            self.inputs.check_unchanged()
        shutil.rmtree(self.work, ignore_errors=True)

    def _fault(self, path: Path) -> Fault | None:
        checked = seal_or_fault(path)
        if isinstance(checked, Fault):
            return checked
        found, _ = checked
        if found.place != self.folder.place(path):
            return Fault(path, "stale", f"it is a copy of {found.place}")
        if found.digest == self.digest:
            return None
        changed = self.inputs.changed_since(found.inputs) or ["the order of its inputs"]
        named = ", ".join(changed[:_MOST_NAMED])
        if len(changed) > _MOST_NAMED:
            named += f" and {len(changed) - _MOST_NAMED} more"
        return Fault(path, "stale", f"{named} changed")


@dataclass(frozen=True)
class Output:
    """Where a running step puts its files."""

    step: Step
    staged: ExitStack
    remote: Future[Any] | None
    warnings: list[str] = field(default_factory=list)
    # By output: the temporary file that is to end in its seal, and the checksum so far.
    _unsealed: dict[Path, tuple[Path, xxhash.xxh3_128]] = field(default_factory=dict)

    def run_job(self, scratch: Path | None) -> Any:
        """Here, unless a worker has done it."""
        if self.remote and (result := self.remote.result()) is not None:
            return result
        assert self.step.job
        return_freed_memory()
        job = self.step.job.load()
        return_freed_memory()
        return job(scratch)

    def artifact(self, path: Path, artifact: store.Artifact) -> None:
        self.file(path, store.encode(artifact, self.step.digest))

    def artifact_with_notes(self, path: Path, artifact: store.Artifact) -> None:
        """Its notes become the step's warnings."""
        self.artifact(path, artifact)
        for note in getattr(artifact, "notes", []):
            warn(note)

    def file(self, path: Path, content: bytes | memoryview) -> None:
        self._unsealed[path] = self._stage(path, content), xxhash.xxh3_128(content)

    def foreign_file(self, path: Path, content: bytes) -> None:
        """Another program's reader may fail on an added line, so the seal lies beside the file."""
        self._stage(path, content)
        self._unsealed[path] = self._stage(seal.beside(path), b""), xxhash.xxh3_128(content)

    def seal_all(self) -> None:
        """Last, so that each seal holds all the step's warnings."""
        step = self.step
        for path, (temporary, checksum) in self._unsealed.items():
            place = step.folder.place(path)
            stamp = seal.Seal(place, step.digest, step.inputs.parts, tuple(self.warnings))
            write_through(temporary, stamp.line_ending(checksum), appends=True)

    def _stage(self, path: Path, content: bytes | memoryview) -> Path:
        temporary = self.staged.enter_context(replacing(path))
        write_through(temporary, content)
        return temporary


@dataclass(frozen=True)
class Planner:
    folder: BuildFolder
    sources: SourceFiles

    def step(
        self,
        name: str,
        outputs: list[Path],
        make: Callable[[Output], None],
        keys: Mapping[str, object],
        needs: Iterable[Step] = (),
        job: JobLoader | None = None,
    ) -> Step:
        """`keys` go by the names that a user knows, since they explain a rebuild."""
        group, _, subject = name.partition(":")
        needs = tuple(needs)
        method = {"cavebake's method": (group, VERSIONS[group])}
        earlier = {need.name: need.digest for need in needs}
        inputs = Inputs({**method, **keys, **earlier}, self.sources)
        return Step(group, subject or None, self.folder, outputs, inputs, make, needs, job)


def with_needs(steps: Iterable[Step]) -> list[Step]:
    """These and all that they need, each once and after its needs."""
    ordered: list[Step] = []
    for step in steps:
        ordered += [*with_needs(step.needs), step]
    return list(dict.fromkeys(ordered))
