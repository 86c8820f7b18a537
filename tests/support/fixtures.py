"""python -m support.fixtures NAME: keep today's formats as tests/fixtures/formats/NAME.zip."""

import sys
import tempfile
import zipfile
from pathlib import Path

from .small import small_project
from .system import REPOSITORY

FORMATS = REPOSITORY / "tests" / "fixtures" / "formats"


def keep(name):
    with tempfile.TemporaryDirectory() as scratch:
        project = small_project(Path(scratch))
        project.bake()
        project.view("--light", "a", size="32x24")
        FORMATS.mkdir(exist_ok=True)
        files = {f"build/{place}": data for place, data in project.files().items()}
        files["view.exr"] = (project.root / "view.exr").read_bytes()
        with zipfile.ZipFile(FORMATS / f"{name}.zip", "w") as archive:
            for place, data in sorted(files.items()):
                archive.writestr(zipfile.ZipInfo(place), data, zipfile.ZIP_LZMA)


if __name__ == "__main__":
    keep(sys.argv[1])
