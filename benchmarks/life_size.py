"""python -m benchmarks.life_size [galleries] [blemishes] [house]: what a person sees from close by.

The galleries, and the scores of them and of blemishes, are the test data's own tools.
"""

import importlib
import re
import shutil
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.accuracy import WORK, drawn, read_exr
from benchmarks.cases import sky_path, write_project
from benchmarks.harness import DATA, run_cavebake
from benchmarks.materials import project_of
from cavebake.maths.geometry import Array

# Of the FZK house: an eye and a look.
ROOMS = {
    "living room": ("7.94,2.16,1.6", "1,0.2,-0.25"),
    "kitchen": ("3.5,3,1.6", "-1,-0.5,-0.2"),
    "hall": ("6.5,5,1.6", "-1,0,-0.1"),
    "bedroom": ("8.5,5.5,1.6", "1,1,-0.2"),
    "bathroom": ("5.6,6.6,1.6", "0,1,-0.2"),
    "office": ("3,6.6,1.6", "-1,1,-0.2"),
    "attic": ("4.5,5.7,4.1", "1,0,0"),
}
HOUSE = DATA / "data" / "rooms" / "AC14-FZK-Haus.ifc"
_SIZE = "--size=768x576"
_CLOUDY = f'[light.cloudy]\nmap = "{sky_path("overcast")}"\nnits_per_unit = 5000\n'
_MORNING = "[light.morning]\nsky = { elevation = 25, azimuth = 130 }\n"  # not in the bathroom
_WALKABLE = "walkable = [[-20, 1.2, -0.5], [20, 1.8, 2]]"
_PLACES = (-12, -6, 0, 11)  # metres along the walkable gallery; its end walls darken the rest


def _tool(name: str) -> ModuleType:
    sys.path.append(str(DATA / "tools"))
    return importlib.import_module(name)


def write_gallery(folder: Path, name: str, more: str = "") -> Path:
    gallery = _tool("gallery")
    gallery.write(folder, gallery.SECTIONS[name], more=more)
    return folder


def galleries() -> None:
    """Each has one cross-section, so whatever varies along a row of its picture is a blemish."""
    gallery = _tool("gallery")
    rows = "{:.2%}, worst {:.1%}".format
    for name in gallery.SECTIONS:
        folder = WORK / f"{name}-gallery"
        shutil.rmtree(folder, ignore_errors=True)
        write_gallery(folder, name, _CLOUDY)
        print(f"{name}: {run_cavebake(folder, 'build', 'bake').seconds:.1f} s")
        even, cloudy = (drawn(folder, "render", _SIZE, f"--light={n}") for n in ("l", "cloudy"))
        print(f"  uniform: {rows(*gallery.blemishes(even))}")
        print(f"  overcast: {rows(*gallery.blemishes(cloudy))}", flush=True)
        if (true := DATA / "references" / f"gallery-{name}.npy").exists():
            print(f"  against the truth: {rows(*gallery.row_error(even, np.load(true)))}")

    folder = WORK / "walkable-gallery"
    gallery.write(folder, gallery.SECTIONS["bright"], yaw=0, more=_WALKABLE)
    run_cavebake(folder, "build", "bake")
    views = (drawn(folder, "render", _SIZE, f"--eye={x},1.5,1") for x in _PLACES)
    print(f"walkable: {rows(*np.max([gallery.blemishes(view) for view in views], axis=0))}")


def blemishes() -> None:
    score = _tool("score")
    folders = {"room": write_project(WORK / "room", ["room"], ["overcast"])}
    for name, folder in (folders | {"car-own": project_of("car-own")}).items():
        close = DATA / "references" / f"{name}-overcast-close.npz"
        settled, live = (
            score.blemished(drawn(folder, "render", _SIZE, "--light=overcast", *pace), close)
            for pace in ((), ("--live",))
        )
        print(f"{name}: {settled:.2%} blemished, and {live:.1%} live", flush=True)


def house() -> None:
    """As `init --mesh` sets it up."""
    folder = WORK / "house"
    if not folder.exists():
        run_cavebake(WORK, "init", folder, "--mesh", HOUSE)
        with (folder / "assets" / "cavebake.toml").open("a", encoding="utf-8") as file:
            file.write(_CLOUDY + _MORNING)
    bake = run_cavebake(folder, "build", "bake")
    print(f"{bake.output}{bake.seconds:.0f} s, {bake.peak_gigabytes:.1f} GB")
    for name, light in [*((name, "cloudy") for name in ROOMS), ("bathroom", "morning")]:
        eye, look = ROOMS[name]
        samples = 16384 if name == "attic" else 4096  # its light comes by rare paths
        view = f"--light={light}", f"--eye={eye}", f"--look={look}"
        baked = drawn(folder, "render", _SIZE, *view).reshape(24, 24, 32, 24, 3).mean(axis=(1, 3))
        traced = "--fov=100", "--size=32x24", f"--samples={samples}", "-o", "true.exr"
        said = run_cavebake(folder, "reference", *traced, *view).output
        noise = re.findall(r"[\d.]+%", said)[-1]
        error = relative_error(baked, read_exr(folder / "true.exr"))
        print(f"  {name}, {light}: {error:.1%}, with the reference's noise of {noise}", flush=True)


def relative_error(picture: Array, true: Array) -> float:
    """Each pixel's, over its own brightness and a tenth of the median."""
    brightness = true.mean(axis=2)
    errors = abs(picture - true).mean(axis=2) / (brightness + 0.1 * np.median(brightness))
    return float(errors.mean())


if __name__ == "__main__":
    parts = {"galleries": galleries, "blemishes": blemishes, "house": house}
    for part in sys.argv[1:] or parts:
        parts[part]()
