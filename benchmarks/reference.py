"""python -m benchmarks.reference: `cavebake reference` beside Mitsuba's LLVM back end.

Noise is measured alike for both: half the difference of two independent halves. It falls with the
root of the time, so speed at equal noise goes with 1 / (seconds * noise ** 2).
"""

import contextlib
import time
from functools import partial

import numpy as np

from benchmarks.accuracy import error_and_bias, project_of, reference
from benchmarks.cases import SCENES, sky_path
from benchmarks.harness import in_child, seconds
from benchmarks.path_traced import SIZE, path_trace, scene_of
from cavebake.pipeline.reference.picture import Framing
from cavebake.pipeline.tasks.plan import Plan
from cavebake.pipeline.tasks.references import ReferenceShot, open_reference

CASES = (("car", "overcast"), ("car", "sun"))
SAMPLES = 4096


def main() -> None:
    print(
        "| Scene | Light | Error | Bias | Seconds | Noise | Mitsuba's error | Seconds | Noise | Speed |"
    )
    for scene, light in CASES:
        folder = project_of(scene, "standard")
        known = reference(scene, light)
        in_child(["-m", "cavebake", "build", "mesh", f"light:{light}"], folder)
        with contextlib.chdir(folder):
            plan = Plan()
            ours = open_reference(
                plan.project, plan.bakes, ReferenceShot(scene, light), Framing(SIZE, 100)
            )
        loaded = scene_of(SCENES[scene], sky_path(light))
        ours.trace(2)  # neither side's set-up or compiler is timed
        path_trace(loaded, 512)
        our_time = seconds(partial(ours.trace, SAMPLES))
        started = time.perf_counter()
        theirs = path_trace(loaded, SAMPLES)
        their_time = time.perf_counter() - started
        noise = np.abs(ours.noise[theirs["mask"]]).mean() / ours.radiance[theirs["mask"]].mean()
        speed = their_time * theirs["noise"] ** 2 / (our_time * noise**2)
        error, bias = error_and_bias(ours.radiance, known)
        print(
            f"| {scene} | {light} | {error:.2%} | {bias:+.2%} | {our_time:.0f} | {noise:.2%} | "
            f"{error_and_bias(theirs['radiance'], known)[0]:.2%} | {their_time:.0f} | {theirs['noise']:.2%} | {speed:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
