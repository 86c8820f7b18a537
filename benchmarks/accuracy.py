"""python -m benchmarks.accuracy [QUALITY [SCENE...]]: rendered views against Mitsuba's.

A reference that the test data lack is path-traced once, and kept with the bakes in build/.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from benchmarks.cases import SCENES, SKIES, sky_path, write_project
from benchmarks.harness import DATA, run_cavebake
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
WIDTH, HEIGHT = 96, 72  # of the references
SAMPLES = 4096
GIVEN_SAMPLES = 16384  # of those in the test data
GIVEN_NOISE = {"car-uniform": 0.006, "car-overcast": 0.006, "car-sun": 0.01, "room-overcast": 0.019}


def stored_reference(name: str, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """From the test data, or else made once and kept."""
    path = DATA / "references" / f"{name}.npz"
    if not path.exists():
        path = WORK / "references" / path.name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **make())
    return dict(np.load(path))


def reference_of(passes: Array) -> dict[str, Any]:
    """From an even number of independent RGBA pictures: their `radiance`, the `mask` of wholly
    covered pixels, and the mean's own `noise`."""
    mask = passes[..., 3].min(axis=0) > 0.9999
    radiance = passes[..., :3].mean(axis=0)
    half = passes[::2, ..., :3].mean(axis=0)
    noise = abs(half - radiance)[mask].mean() / radiance[mask].mean()
    return {"radiance": radiance, "mask": mask, "noise": noise}


def reference(scene: str, light: str, *, faceted: bool = False) -> dict[str, Any]:
    """A `faceted` one is shaded by its faces' own normals."""

    def by_mitsuba() -> dict[str, Any]:
        from benchmarks.path_traced import path_trace, scene_of

        pieces = read_model(SCENES[scene].path).pieces
        if faceted:
            pieces = [replace(piece, normals=None) for piece in pieces]
        samples = GIVEN_SAMPLES if faceted else SAMPLES
        return path_trace(scene_of(SCENES[scene], sky_path(light), pieces), samples)

    name = f"{scene}-{light}-faceted" if faceted else f"{scene}-{light}"
    return {"noise": GIVEN_NOISE.get(name)} | stored_reference(name, by_mitsuba)


def read_exr(path: Path) -> Array:
    with OpenEXR.File(str(path)) as file:
        return np.array(file.channels()["RGB"].pixels)


def drawn(folder: Path, command: str, *options: str) -> Array:
    """By `render` or `reference`, with the references' field of view. It stays in view.exr."""
    run_cavebake(folder, command, "--fov=100", "-o", "view.exr", *options)
    return read_exr(folder / "view.exr")


def at_reference_size(picture: Array) -> Array:
    return picture.reshape(HEIGHT, len(picture) // HEIGHT, WIDTH, -1, 3).mean(axis=(1, 3))


def error_and_bias(picture: Path | Array, known: dict[str, Any]) -> tuple[float, float]:
    """The mean absolute and the mean signed difference, over the reference's mean."""
    pixels = at_reference_size(read_exr(picture) if isinstance(picture, Path) else picture)
    true = known["radiance"][known["mask"]]
    difference = (pixels[known["mask"]] - true) / true.mean()
    return float(abs(difference).mean()), float(difference.mean())


def mask_of(scene: str) -> bool | None:
    """The references have no window mask, and the BMW's cracks let in 2 to 5% of its light."""
    return False if scene.startswith("bmw") else None


def project_of(scene: str, quality: str) -> Path:
    mask = mask_of(scene)
    return write_project(WORK / quality, [scene], list(SKIES), quality=quality, window_mask=mask)


def main(quality: str = "standard", *scenes: str) -> None:
    print("| Scene | Light | Error | Bias | Reference's noise | Without it |")
    for scene in scenes or CASES:
        folder = project_of(scene, quality)
        run_cavebake(folder, "build", "bake")
        for light in CASES[scene]:
            known = reference(scene, light)
            picture = drawn(folder, "render", f"--light={light}", "--size=768x576")
            error, bias = error_and_bias(picture, known)
            noise = known["noise"]
            without_noise = max(error**2 - noise**2, 0) ** 0.5
            figures = f"{error:.1%} | {bias:+.1%} | {noise:.1%} | {without_noise:.1%}"
            print(f"| {scene} | {light} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
