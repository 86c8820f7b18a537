"""Where each artifact lies in a build folder."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class BuildFolder:
    root: Path

    @property
    def contents(self) -> Path:
        return self.root / "contents.h5"

    @property
    def report(self) -> Path:
        return self.root / "report" / "index.html"

    def mesh(self, scene: str) -> Path:
        return self.root / "scenes" / scene / "mesh.h5"

    def transfer(self, scene: str) -> Path:
        return self.root / "scenes" / scene / "transfer.h5"

    def light(self, light: str) -> Path:
        return self.root / "lights" / f"{light}.h5"

    def projector(self, rig: str, projector: str) -> Path:
        return self.root / "rigs" / rig / f"{projector}.h5"

    def scene_picture(self, scene: str, light: str | None) -> Path:
        return self.report.parent / "scenes" / scene / f"{light or 'uniform'}.png"

    def projector_picture(self, rig: str, projector: str) -> Path:
        return self.report.parent / "rigs" / rig / f"{projector}.png"

    def leak_picture(self, scene: str) -> Path:
        return self.report.parent / "leaks" / f"{scene}.png"
