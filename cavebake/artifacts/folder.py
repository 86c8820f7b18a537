"""Where each artifact lies in a build folder."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from cavebake.artifacts import manifest, store
from cavebake.artifacts.manifest import Manifest
from cavebake.errors import UserError
from cavebake.io.files import PROJECT_FILE


@dataclass(frozen=True)
class BuildFolder:
    root: Path
    pin: Manifest | None = field(default=None, compare=False)  # replaces the manifest on the disk
    # Digests of outputs that their project would now build again. They are not read.
    outdated: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def contents(self) -> Path:
        return self.root / "contents.h5"

    @property
    def manifest(self) -> Path:
        return self.root / "manifest.json"

    @property
    def work(self) -> Path:
        """Locks, and what unfinished steps have left."""
        return self.root / ".work"

    @property
    def cache(self) -> Path:
        """The results of the stages within steps."""
        return self.root / ".cache"

    @property
    def memos(self) -> Path:
        """Results that the next build need not work out again."""
        return self.work / "memos"

    @property
    def report(self) -> Path:
        return self.root / "report" / "index.html"

    def mesh(self, scene: str) -> Path:
        return self.root / "scenes" / scene / "mesh.h5"

    def images(self, scene: str) -> Path:
        return self.mesh(scene).with_name(store.IMAGES)

    def transfer(self, scene: str) -> Path:
        return self.root / "scenes" / scene / "transfer.h5"

    def panel(self, scene: str, panel: str) -> Path:
        return self.root / "scenes" / scene / "panels" / f"{panel}.h5"

    def light(self, light: str) -> Path:
        return self.root / "lights" / f"{light}.h5"

    def projector(self, rig: str, projector: str) -> Path:
        return self.root / "rigs" / rig / f"{projector}.h5"

    def warp(self, rig: str, projector: str) -> Path:
        return self.root / "warps" / rig / f"{projector}.h5"

    def calibration(self, rig: str) -> Path:
        return self.root / "calibrations" / f"{rig}.h5"

    def site(self, rig: str) -> Path:
        return self.root / "sites" / f"{rig}.h5"

    def export(self, rig: str, name: str) -> Path:
        return self.root / "exports" / rig / name

    def scene_export(self, scene: str, name: str) -> Path:
        return self.root / "exports" / "scenes" / scene / name

    def rig_picture(self, rig: str, name: str) -> Path:
        return self.report.parent / "simulated" / rig / f"{name}.png"

    def scene_picture(self, scene: str, light: str | None) -> Path:
        return self.report.parent / "scenes" / scene / f"{light or 'uniform'}.png"

    def review_pictures(self, scene: str) -> Path:
        return self.report.parent / "reviews" / f"{scene}.zip"

    def estimate_picture(self, scene: str, light: str | None) -> Path:
        return self.report.parent / "estimates" / scene / f"{light or 'uniform'}.png"

    def worst_picture(self, scene: str) -> Path:
        return self.report.parent / "worst" / f"{scene}.png"

    def projector_picture(self, rig: str, projector: str) -> Path:
        return self.report.parent / "rigs" / rig / f"{projector}.png"

    def panel_picture(self, scene: str, panel: str, kind: str) -> Path:
        return self.report.parent / "panels" / scene / panel / f"{kind}.png"

    def glare_picture(self, scene: str, kind: str) -> Path:
        return self.report.parent / "glare" / scene / f"{kind}.png"

    def leak_picture(self, scene: str) -> Path:
        return self.report.parent / "leaks" / f"{scene}.png"

    def place(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def listed_digest(self, path: Path) -> str:
        """The digest that the file must hold to belong with the rest."""
        if not path.is_file():
            raise UserError(f"{path} is not built yet. Run `cavebake build bake`.")
        entry = self.listed.get(self.place(path))
        if entry and entry.digest in self.outdated:
            raise UserError(f"{path} is out of date. Run `cavebake build bake`.")
        return entry.digest if entry else ""

    @property
    def listed(self) -> Manifest:
        if self.pin is not None:
            return self.pin
        if not self.manifest.is_file():
            raise UserError(
                f"{self.manifest} is missing. Run `cavebake build bake`, or copy the whole folder."
            )
        return manifest.read(self.manifest)

    def pinned(self) -> "BuildFolder":
        """Reads the build that is there now and no other, whatever is copied over it later."""
        self.listed_digest(self.contents)
        return replace(self, pin=self.listed)

    def read(self, path: Path, kind: type[store.A]) -> store.A:
        return store.read(path, kind, self.listed_digest(path))


def find_project() -> Path | None:
    """The project around the current folder, unless a copy of a build is nearer."""
    here = Path.cwd()
    for place in (here, *here.parents):
        if (place / PROJECT_FILE).is_file():
            return place
        is_own = place.name == "build" and (place.parent / PROJECT_FILE).is_file()
        copies = (BuildFolder(place / "build"), BuildFolder(place))
        if not is_own and any(folder.contents.is_file() for folder in copies):
            return None
    return None


def find_folder(build: Path | None) -> BuildFolder:
    if build is not None:
        return BuildFolder(build)
    here = Path.cwd()
    for place in (here, *here.parents):
        for folder in (BuildFolder(place / "build"), BuildFolder(place)):
            if folder.contents.is_file():
                return folder
        if (place / PROJECT_FILE).is_file():
            raise UserError(f"The project in {place} is not built yet. Run `cavebake build bake`.")
    raise UserError(
        f"There is no build folder in {here} or above it. "
        "Go to a project and run `cavebake build bake`, or name a folder with --build."
    )
