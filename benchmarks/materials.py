"""python -m benchmarks.materials [accuracy [SCENE...]] [frames]: models in their own materials.

A reference that the test data lack is made once by Cycles, for which CAVEBAKE_BPY names a Python
that has bpy, and is kept with the bakes in build/.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import (
    HEIGHT,
    WIDTH,
    WORK,
    at_reference_size,
    drawn,
    error_and_bias,
    mask_of,
    reference_of,
    stored_reference,
)
from benchmarks.cases import SCENES, Scene, join_glb, sky_path, split_glb, write_project
from benchmarks.harness import run_cavebake, seconds, side_by_side
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.context import open_offscreen

CASES = {
    "car-own": ("overcast", "sun"),
    "room-own": ("overcast",),
    "car-rear-own": ("noon",),
    "car-graphite": ("low-sun",),
    "bmw-own": ("overcast",),
}
NITS_PER_UNIT = 5000
SAMPLES = 2048
GIVEN_NOISE = {"car-own-overcast": 0.012, "car-own-sun": 0.018, "room-own-overcast": 0.022}

_VARIANTS = "KHR_materials_variants"


def project_of(scene: str) -> Path:
    lights = [*CASES[scene]]
    return write_project(WORK / scene, [scene], lights, NITS_PER_UNIT, window_mask=mask_of(scene))


def reference(scene: str, light: str) -> dict[str, Any]:
    name = f"{scene}-{light}"
    known = stored_reference(name, partial(by_cycles, SCENES[scene], light))
    return {"noise": GIVEN_NOISE.get(name)} | known


def by_cycles(scene: Scene, light: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        mesh = Path(scratch, "model.glb")
        mesh.write_bytes(_as_it_is_seen(scene))
        case = {
            "mesh": str(mesh),
            "sky": str(sky_path(light)),
            "nits_per_unit": NITS_PER_UNIT,
            "eye": scene.eye,
            "look": scene.look,
            "fov": 100,
            "size": (WIDTH, HEIGHT),
            "samples": SAMPLES,
        }
        path = Path(scratch, "case.json")
        path.write_text(json.dumps(case), encoding="utf-8")
        script = Path(__file__).with_name("blender_view.py")
        subprocess.run([os.environ["CAVEBAKE_BPY"], script, path], check=True, capture_output=True)
        halves = np.load(path.with_suffix(".npy"))
    return reference_of(halves)


def _as_it_is_seen(scene: Scene) -> bytes:
    """Its GLB file in its variant, and without its windows. No reader of ours has a say in it."""
    model, later_chunks = split_glb(scene.path)
    variants = model.get("extensions", {}).pop(_VARIANTS, {}).get("variants", [])

    def is_window(primitive: dict[str, Any]) -> bool:
        return model["materials"][primitive["material"]].get("name") in scene.windows

    for mesh in model["meshes"]:
        for primitive in mesh["primitives"]:
            for mapping in primitive.get("extensions", {}).pop(_VARIANTS, {}).get("mappings", []):
                if scene.variant in (variants[number]["name"] for number in mapping["variants"]):
                    primitive["material"] = mapping["material"]
        mesh["primitives"] = [each for each in mesh["primitives"] if not is_window(each)]
    for node in model["nodes"]:
        if "mesh" in node and not model["meshes"][node["mesh"]]["primitives"]:
            del node["mesh"]
    return join_glb(model, later_chunks)


def _scored(picture: Array, known: dict[str, Any]) -> str:
    error, bias = error_and_bias(picture, known)
    ours = at_reference_size(picture)[known["mask"]]
    true = known["radiance"][known["mask"]]
    relative = (abs(ours - true).mean(axis=1) / true.mean(axis=1)).mean()
    return f"{error:.1%} | {bias:+.1%} | {relative:.1%}"


def accuracy(*scenes: str) -> None:
    print(
        "| Scene | Light | Cycles' noise | render | Bias | Relative "
        "| Live | reference | Bias | Relative |"
    )
    for scene in scenes or CASES:
        folder = project_of(scene)
        run_cavebake(folder, "build", "bake")
        for light in CASES[scene]:
            known = reference(scene, light)
            lit = f"--light={light}"
            settled = drawn(folder, "render", lit, "--size=768x576")
            live = drawn(folder, "render", lit, "--size=768x576", "--live")
            traced = drawn(folder, "reference", lit, f"--size={WIDTH}x{HEIGHT}", "--samples=4096")
            mask = known["mask"].repeat(8, axis=0).repeat(8, axis=1)
            apart = abs(live - settled)[mask].mean() / settled[mask].mean()
            figures = f"{_scored(settled, known)} | {apart:.0%} | {_scored(traced, known)}"
            print(f"| {scene} | {light} | {known['noise']:.1%} | {figures} |", flush=True)


def frames() -> None:
    """The car in its materials, beside the car in matte grey."""
    open_offscreen()
    from OpenGL import GL

    from cavebake.runtime.reflections.efforts import EFFORTS, Pace
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import select
    from cavebake.runtime.session.state import State

    folders = write_project(WORK / "car", ["car"], [*CASES["car-own"]]), project_of("car-own")
    for folder in folders:
        run_cavebake(folder, "build", "bake")
    grey, own = (FrameRenderer(select(f / "build")) for f in folders)

    def frame(renderer: FrameRenderer, light: str, size: tuple[int, int], pace: Pace) -> None:
        entry = renderer.selection.scene
        state = State(entry, light, renderer.first_viewpoint(entry, 100, size), fov=100)
        renderer.radiance(replace(state, pace=pace), size)
        GL.glFinish()

    for light in CASES["car-own"]:
        moving = [partial(frame, own, light, (768, 576), Pace(effort, True)) for effort in EFFORTS]
        matte, *times = side_by_side(
            partial(frame, grey, light, (768, 576), Pace(is_moving=True)), *moving
        )
        ratios = ", ".join(f"{e} {t / matte:.1f}" for e, t in zip(EFFORTS, times, strict=True))
        settled = seconds(partial(frame, own, light, (1920, 1080), Pace()))
        print(
            f"{light}: matte {1000 * matte:.0f} ms, times {ratios}; settled 1080p {settled:.0f} s"
        )


if __name__ == "__main__":
    asked = sys.argv[1:] or ["accuracy", "frames"]
    if "accuracy" in asked:
        accuracy(*(name for name in asked if name in CASES))
    if "frames" in asked:
        frames()
