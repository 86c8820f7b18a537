"""python -m support.fixtures NAME: keep today's formats as tests/fixtures/formats/NAME.zip."""

import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from support.small import small_project
from support.system import REPOSITORY

FORMATS = REPOSITORY / "tests" / "fixtures" / "formats"

_PANEL = "{ corners = [[0.1, 0.3, 0.5], [-0.1, 0.3, 0.5], [-0.1, 0.4, 0.5], [0.1, 0.4, 0.5]], brdf = 0.3, white = 2, resolution = [8, 8] }"
_GLASS_AND_LAMP = """windows = ["pane"]
window_transmittance = [0.9, 0.7, 0.5]
window_ior = 1.52
material.b = { roughness = 0.3, metallic = 1 }
lamp.spot = { position = [0, 0.6, 0.4], intensity = 0.2 }"""
_POSTER_AND_PANE = """mtllib n.mtl
v 0.1 0 0.7\nv 0.5 0 0.7\nv 0.5 0.5 0.7\nv 0.1 0.5 0.7
v -0.5 0 0.7\nv -0.1 0 0.7\nv -0.1 0.5 0.7\nv -0.5 0.5 0.7
vt 0 0\nvt 1 0\nvt 1 1\nvt 0 1
o pane\nf 5 6 7 8
o poster\nusemtl poster\nf 1/1 2/2 3/3 4/4
"""


def keep(name):
    with tempfile.TemporaryDirectory() as scratch:
        project = small_project(Path(scratch))
        project.edit("bands = 2", f"bands = 2\npanel.p = {_PANEL}")
        project.edit('"sky.exr"', '"sky.exr"\nnits_per_unit = 1')
        _add_glass_a_texture_and_a_lamp(project)
        _add_photographed_rig(project)
        project.bake()
        project.view("--light", "a", size="32x24")
        FORMATS.mkdir(exist_ok=True)
        files = {f"build/{place}": data for place, data in project.files().items()}
        files["view.exr"] = (project.root / "view.exr").read_bytes()
        with zipfile.ZipFile(FORMATS / f"{name}.zip", "w") as archive:
            for place, data in sorted(files.items()):
                archive.writestr(zipfile.ZipInfo(place), data, zipfile.ZIP_LZMA)


def _add_glass_a_texture_and_a_lamp(project):
    Image.fromarray(np.random.default_rng(0).integers(60, 255, (40, 40, 3), np.uint8)).save(
        project.assets / "t.png"
    )
    (project.assets / "n.mtl").write_text("newmtl poster\nKd 1 1 1\nmap_Kd t.png\n")
    (project.assets / "n.obj").write_text(_POSTER_AND_PANE)
    project.edit('mesh = "m.obj"', f'mesh = ["m.obj", "n.obj"]\n{_GLASS_AND_LAMP}')


def _add_photographed_rig(project):
    lens = 'size = [100, 80], lens = "fisheye"'
    rig = f'[rig.c]\nsurface = "room.obj"\nprojector.p = {{ {lens}, fov = 100, position = [0, 0.1, 0], look = [1, -1, -1] }}\n'
    text = project.file.read_text()
    camera = "--at 0,0,0 --look 1,-1,-1 --fov 150 --size 300x300 --baseline 0.1"
    project.write(text + rig)
    project.run(*f"simulate --rig c --gray-codes {camera} -o assets/shots".split())
    project.write(
        f'{text}[rig.c]\ncalibration = {{ photographs = "shots", cameras = "shots/cameras.yml" }}\nprojector.p = {{ {lens} }}'
    )


if __name__ == "__main__":
    keep(sys.argv[1])
