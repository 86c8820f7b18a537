"""python -m benchmarks.accuracy [QUALITY [SCENE...]]: rendered views against Mitsuba's.

A reference that the test data lack is path-traced once, and kept with the bakes in build/.
"""

import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import OpenEXR

from .cases import SCENES, SKIES, write_project
from .harness import DATA, in_child

WORK = Path(__file__).parents[1] / "build" / "benchmarks"
CASES = {
    "car": ("uniform", "overcast", "sun", "low-sun", "noon"),
    "room": ("overcast",),
    "car-rear": ("sun", "night"),
    "room-back": ("overcast",),
    "bmw": ("overcast", "sun"),
    "bmw-painted": ("overcast",),
}
SAMPLES = 4096


def reference(scene: str, light: str) -> dict[str, Any]:
    given, kept = (folder / "references" / f"{scene}-{light}.npz" for folder in (DATA, WORK))
    if not (given.exists() or kept.exists()):
        from .path_traced import path_trace

        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez(kept, **path_trace(SCENES[scene], light, SAMPLES))
    return dict(np.load(given if given.exists() else kept))


def main(quality: str = "standard", *scenes: str) -> None:
    print(
        "| Scene | Light | Error | Bias | Estimated | Reference's noise |\n|---|---|---|---|---|---|"
    )
    for scene in scenes or CASES:
        # Mitsuba has no window mask, and the BMW's cracks let in 2 to 5% of its light.
        mask = False if scene.startswith("bmw") else None
        folder = write_project(
            WORK / quality, [scene], list(SKIES), quality=quality, window_mask=mask
        )
        in_child(["-m", "cavebake", "build", "bake"], folder)
        with h5py.File(folder / "build" / "scenes" / scene / "transfer.h5") as file:
            estimate = file.attrs["error"]
        for light in CASES[scene]:
            in_child(
                [
                    "-m",
                    "cavebake",
                    "render",
                    "--light",
                    light,
                    "--size=768x576",
                    "--fov=100",
                    "-o",
                    "view.exr",
                ],
                folder,
            )
            with OpenEXR.File(str(folder / "view.exr")) as file:
                ours = file.channels()["RGB"].pixels.reshape(72, 8, 96, 8, 3).mean(axis=(1, 3))
            known = reference(scene, light)
            true = known["radiance"][known["mask"]]
            off = (ours[known["mask"]] - true) / true.mean()
            noise = f"{known['noise']:.1%}" if "noise" in known else ""
            print(
                f"| {scene} | {light} | {abs(off).mean():.1%} | {off.mean():+.1%} | {estimate:.1%} | {noise} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
