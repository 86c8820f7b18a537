"""python -m benchmarks.scatter [BAKES [SCENE...]]: the mean error of many bakes of each matte case.

One bake is a random sample, so two checkouts cannot be ranked by one each. Every bake here has its
eye a little elsewhere, which gives it other rays. CAVEBAKE_BASELINE names a second checkout, which
bakes with the same eyes and is scored against the same references.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import CASES, drawn, error_and_bias, mask_of, reference
from benchmarks.cases import SCENES, write_project
from benchmarks.harness import checkouts, run_cavebake

_MOVE = 1e-4  # metres: a hundredth of a scored pixel


def _errors(scene: str, seed: int, folder: Path, is_baseline: bool) -> Iterator[float]:
    eye = SCENES[scene].eye + np.random.default_rng(seed).uniform(-_MOVE, _MOVE, 3)
    keys: dict[str, object] = {"eye": eye.tolist(), "window_mask": mask_of(scene)}
    if is_baseline:  # the first release has no gloss, nor the table that takes it away
        keys["material"] = {}
    write_project(folder, [scene], [*CASES[scene]], 1, **keys)
    run_cavebake(folder, "build", "bake")
    for light in CASES[scene]:
        picture = drawn(folder, "render", f"--light={light}", "--size=768x576")
        yield error_and_bias(picture, reference(scene, light))[0]


def main(count: str = "8", *scenes: str) -> None:
    bakes = int(count)
    sides = checkouts()
    print(f"| Scene | Light | {' | '.join(sides)} |   (mean ± its standard error)")
    for scene in scenes or CASES:
        errors = []
        for env in sides.values():
            with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, env):
                by_bake = [_errors(scene, seed, Path(scratch), bool(env)) for seed in range(bakes)]
                errors.append([list(each) for each in by_bake])
        by_light = 100 * np.array(errors).transpose(2, 0, 1)
        for light, rows in zip(CASES[scene], by_light, strict=True):
            figures = (f"{r.mean():.2f} ± {r.std(ddof=1) / bakes**0.5:.2f}%" for r in rows)
            print(f"| {scene} | {light} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
