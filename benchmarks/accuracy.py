"""python -m benchmarks.accuracy [QUALITY [SCENE...]]: rendered views against Mitsuba's.

A reference that the test data lack is path-traced once, and kept with the bakes in build/.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR
from PIL import Image

from benchmarks.cases import SCENES, SKIES, sky_path, write_project
from benchmarks.harness import DATA, in_child
from cavebake.artifacts.folder import BuildFolder
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.meshes import read_model

WORK = Path(__file__).parents[1] / "build" / "benchmarks"
CASES = {
    "car": ("uniform", "overcast", "sun", "low-sun", "noon"),
    "room": ("overcast",),
    "car-rear": ("sun", "night"),
    "room-back": ("overcast",),
    "bmw": ("overcast", "sun"),
    "bmw-painted": ("overcast",),
}
SAMPLES, GIVEN_SAMPLES = 4096, 16384
GIVEN_NOISE = {"car-uniform": 0.006, "car-overcast": 0.006, "car-sun": 0.01, "room-overcast": 0.019}


def reference(scene: str, light: str, *, faceted: bool = False) -> dict[str, Any]:
    """A `faceted` one is shaded by its faces' own normals."""
    name = f"{scene}-{light}{'-faceted' * faceted}.npz"
    given, kept = (folder / "references" / name for folder in (DATA, WORK))
    if not (given.exists() or kept.exists()):
        from benchmarks.path_traced import path_trace, scene_of

        case, samples = SCENES[scene], GIVEN_SAMPLES if faceted else SAMPLES
        pieces = [replace(p, normals=None) if faceted else p for p in read_model(case.path).pieces]
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez(kept, **path_trace(scene_of(case, sky_path(light), pieces), samples))
    return {"noise": GIVEN_NOISE.get(given.stem), **np.load(given if given.exists() else kept)}


def error_and_bias(picture: Path | Array, known: dict[str, Any]) -> tuple[float, float]:
    if isinstance(picture, Path):
        with OpenEXR.File(str(picture)) as file:
            pixels = file.channels()["RGB"].pixels
        picture = pixels.reshape(72, len(pixels) // 72, 96, -1, 3).mean(axis=(1, 3))
    true = known["radiance"][known["mask"]]
    off = (np.asarray(picture)[known["mask"]] - true) / true.mean()
    return float(abs(off).mean()), float(off.mean())


def mask_of(scene: str) -> bool | None:
    """Mitsuba has no window mask, and the BMW's cracks let in 2 to 5% of its light."""
    return False if scene.startswith("bmw") else None


def project_of(scene: str, quality: str) -> Path:
    mask = mask_of(scene)
    return write_project(WORK / quality, [scene], list(SKIES), quality=quality, window_mask=mask)


def main(quality: str = "standard", *scenes: str) -> None:
    print("| Scene | Light | Error | Bias | Reference's noise | Without it | Estimated |")
    for scene in scenes or CASES:
        folder = project_of(scene, quality)
        for light in CASES[scene]:
            in_child(["-m", "cavebake", "build", f"picture:{scene}/{light}"], folder)
            view = "--light", light, "--size=768x576", "--fov=100", "-o", "view.exr"
            in_child(["-m", "cavebake", "render", *view], folder)
            with Image.open(BuildFolder(folder / "build").estimate_picture(scene, light)) as image:
                estimate = float(image.info["error"])
            known = reference(scene, light)
            (error, bias), noise = error_and_bias(folder / "view.exr", known), known["noise"]
            figures = (
                f"{error:.1%} | {bias:+.1%} | {noise:.1%} | {(error**2 - noise**2) ** 0.5:.1%}"
            )
            print(f"| {scene} | {light} | {figures} | {estimate:.1%} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
