"""python -m support.fixtures NAME: keep today's formats as tests/fixtures/formats/NAME.zip."""

import sys
import tempfile
import zipfile
from pathlib import Path

from .small import small_project
from .system import REPOSITORY

FORMATS = REPOSITORY / "tests" / "fixtures" / "formats"

_PANEL = "{ corners = [[0.1, 0.3, 0.5], [-0.1, 0.3, 0.5], [-0.1, 0.4, 0.5], [0.1, 0.4, 0.5]], brdf = 0.3, white = 2, resolution = [8, 8] }"


def keep(name):
    with tempfile.TemporaryDirectory() as scratch:
        project = small_project(Path(scratch))
        project.edit("bands = 2", f"bands = 2\npanel.p = {_PANEL}")
        _add_photographed_rig(project)
        project.bake()
        project.view("--light", "a", size="32x24")
        FORMATS.mkdir(exist_ok=True)
        files = {f"build/{place}": data for place, data in project.files().items()}
        files["view.exr"] = (project.root / "view.exr").read_bytes()
        with zipfile.ZipFile(FORMATS / f"{name}.zip", "w") as archive:
            for place, data in sorted(files.items()):
                archive.writestr(zipfile.ZipInfo(place), data, zipfile.ZIP_LZMA)


def _add_photographed_rig(project):
    lens = 'size = [100, 80], lens = "fisheye"'
    rig = f'[rig.c]\nsurface = "room.obj"\nprojector.p = {{ {lens}, fov = 100, position = [0, 0.1, 0], look = [1, -1, -1] }}\n'
    text = project.file.read_text()
    camera = (
        "--at",
        "0,0,0",
        "--look",
        "1,-1,-1",
        "--fov",
        150,
        "--size",
        "300x300",
        "--baseline",
        0.1,
    )
    project.write(text + rig).run(
        "simulate", "--rig", "c", "--gray-codes", *camera, "-o", "assets/shots"
    )
    project.write(
        f'{text}[rig.c]\ncalibration = {{ photographs = "shots", cameras = "shots/cameras.yml" }}\nprojector.p = {{ {lens} }}'
    )


if __name__ == "__main__":
    keep(sys.argv[1])
