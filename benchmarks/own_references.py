"""python -m benchmarks.own_references: Mitsuba's pictures of the example, for the tests."""

from pathlib import Path

import numpy as np

from .cases import Scene
from .path_traced import path_trace, scene_of

ROOT = Path(__file__).parents[1]
CABIN = Scene(
    str(ROOT / "assets" / "cabin.glb"), (0.3, 1.17, -0.12), (-0.2, -0.28, 1), ("Glass",), 0.5
)
SAMPLES = 8192

if __name__ == "__main__":
    for sky in ("overcast.hdr", "sunset.exr"):
        found = path_trace(scene_of(CABIN, ROOT / "assets" / sky), SAMPLES)
        found["radiance"] = found["radiance"].astype(np.float16)
        np.savez_compressed(
            ROOT / "tests" / "fixtures" / "own" / f"cabin-{Path(sky).stem}", **found
        )
        print(f"{sky}: noise {found['noise']:.1%}")
