"""python -m benchmarks.materials [accuracy [SCENE...]] [frames]: models in their own materials.

A reference that the test data lack is made once by Cycles, for which CAVEBAKE_BPY names a Python
that has bpy, and is kept with the bakes in build/.
"""

import json
import os
import struct
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from benchmarks.accuracy import WORK, error_and_bias
from benchmarks.cases import SCENES, Scene, sky_path, write_project
from benchmarks.harness import DATA, in_child, seconds, side_by_side
from cavebake.maths.geometry import Array
from cavebake.runtime.gl.context import open_offscreen

CASES = {
    "car-own": ("overcast", "sun"),
    "room-own": ("overcast",),
    "car-rear-own": ("noon",),
    "car-graphite": ("low-sun",),
    "bmw-own": ("overcast",),
}
NITS_PER_UNIT, SAMPLES = 5000, 2048
GIVEN_NOISE = {"car-own-overcast": 0.012, "car-own-sun": 0.018, "room-own-overcast": 0.022}


def project_of(scene: str) -> Path:
    mask = False if scene.startswith("bmw") else None  # Cycles has none, and the BMW has cracks
    lights = [*CASES[scene]]
    return write_project(WORK / scene, [scene], lights, NITS_PER_UNIT, window_mask=mask)


def reference(scene: str, light: str) -> dict[str, Any]:
    given, kept = (folder / "references" / f"{scene}-{light}.npz" for folder in (DATA, WORK))
    if not (given.exists() or kept.exists()):
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez(kept, **by_cycles(SCENES[scene], light))
    return {"noise": GIVEN_NOISE.get(given.stem), **np.load(given if given.exists() else kept)}


def by_cycles(scene: Scene, light: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        (mesh := Path(scratch, "model.glb")).write_bytes(_as_it_is_seen(scene))
        case = {
            "mesh": str(mesh), "sky": str(sky_path(light)), "nits_per_unit": NITS_PER_UNIT,
            "eye": scene.eye, "look": scene.look, "fov": 100, "size": (96, 72), "samples": SAMPLES,
        }  # fmt: skip
        (path := Path(scratch, "case.json")).write_text(json.dumps(case), encoding="utf-8")
        script = Path(__file__).with_name("blender_view.py")
        subprocess.run([os.environ["CAVEBAKE_BPY"], script, path], check=True, capture_output=True)
        halves = np.load(path.with_suffix(".npy"))
    mask, radiance = halves[..., 3].min(axis=0) > 0.9999, halves[..., :3].mean(axis=0)
    noise = abs(halves[0, ..., :3] - radiance)[mask].mean() / radiance[mask].mean()
    return {"radiance": radiance, "mask": mask, "noise": noise}


def _as_it_is_seen(scene: Scene) -> bytes:
    """Its GLB file in its variant, and without its windows. No reader of ours has a say in it."""
    data = scene.path.read_bytes()
    end = 20 + struct.unpack_from("<I", data, 12)[0]
    model, key = json.loads(data[20:end]), "KHR_materials_variants"
    variants = [
        each["name"] for each in model.get("extensions", {}).pop(key, {}).get("variants", [])
    ]
    for mesh in model["meshes"]:
        for primitive in mesh["primitives"]:
            for mapping in primitive.get("extensions", {}).pop(key, {}).get("mappings", []):
                if scene.variant in (variants[number] for number in mapping["variants"]):
                    primitive["material"] = mapping["material"]
        mesh["primitives"] = [
            p for p in mesh["primitives"]
            if model["materials"][p["material"]].get("name") not in scene.windows
        ]  # fmt: skip
    for node in model["nodes"]:
        if "mesh" in node and not model["meshes"][node["mesh"]]["primitives"]:
            del node["mesh"]
    text = json.dumps(model).encode()
    text += b" " * (-len(text) % 4)
    body = struct.pack("<I4s", len(text), b"JSON") + text + data[end:]
    return struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body


def drawn(folder: Path, command: str, *options: str) -> Array:
    in_child(["-m", "cavebake", command, "--fov=100", "-o", "view.exr", *options], folder)
    with OpenEXR.File(str(folder / "view.exr")) as file:
        return np.array(file.channels()["RGB"].pixels)


def _scored(picture: Array, known: dict[str, Any]) -> str:
    small = picture.reshape(72, len(picture) // 72, 96, -1, 3).mean(axis=(1, 3))
    (error, bias), true = error_and_bias(small, known), known["radiance"][known["mask"]]
    relative = (abs(small[known["mask"]] - true).mean(axis=1) / true.mean(axis=1)).mean()
    return f"{error:.1%} | {bias:+.1%} | {relative:.1%}"


def accuracy(*scenes: str) -> None:
    print(
        "| Scene | Light | Cycles' noise | render | Bias | Relative | Live | reference | Bias | Relative |"
    )
    for scene in scenes or CASES:
        in_child(["-m", "cavebake", "build", "bake"], folder := project_of(scene))
        for light in CASES[scene]:
            known, view = reference(scene, light), (f"--light={light}", "--size=768x576")
            settled, live = (drawn(folder, "render", *view, *more) for more in ((), ("--live",)))
            true = drawn(folder, "reference", view[0], "--size=96x72", "--samples=4096")
            mask = known["mask"].repeat(8, axis=0).repeat(8, axis=1)
            apart = abs(live - settled)[mask].mean() / settled[mask].mean()
            figures = f"{_scored(settled, known)} | {apart:.0%} | {_scored(true, known)}"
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
        in_child(["-m", "cavebake", "build", "bake"], folder)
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
