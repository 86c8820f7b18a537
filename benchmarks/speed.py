"""python -m benchmarks.speed [PART...]: each figure beside its peer, in one run.

The parts are bake, baseline, rays, warp and frame. For Blender, set CAVEBAKE_BPY to a Python that has bpy.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import trimesh

from benchmarks.accuracy import drawn, error_and_bias, reference
from benchmarks.cases import SCENES, write_project
from benchmarks.frame import frame
from benchmarks.harness import ChildRun, checkouts, run_cavebake, side_by_side
from benchmarks.life_size import write_gallery
from benchmarks.rays import rays
from cavebake import threads
from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.maths.geometry import unit
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.rig.maps.bake import bake_maps, bake_warp
from cavebake.pipeline.rig.optics.screen import Screen, surface_triangles
from cavebake.pipeline.transfer.bake import bake_transfer
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.tuning import QUALITIES


def build(folder: Path, *options: str) -> ChildRun:
    shutil.rmtree(folder / "build", ignore_errors=True)
    return run_cavebake(folder, "build", "bake", *options)


def transfer(mesh: formats.Mesh, jobs: int) -> None:
    settings = Settings(
        QUALITIES["standard"],
        seats=(SCENES["car"].eye,),
        window_transmittance=(1, 1, 1),
        albedo=(0.5, 0.5, 0.5),
    )
    threads.set_jobs(jobs)
    bake_transfer(mesh, settings)
    threads.set_jobs(2)


def bake(car: Path) -> None:
    bmw = write_project(car.with_name("bmw"), ["bmw"], ["uniform"])
    build(car)  # compiles the kernels
    # Early, since a child's peak memory starts at its parent's.
    time, memory, *_ = build(bmw, "--jobs=2")
    own = write_project(car.with_name("own"), ["car-own"], ["overcast", "sun"])
    lighter = write_project(car.with_name("quick"), ["car"], ["overcast", "sun"], quality="quick")
    two, one, glossy, quick = side_by_side(
        lambda: build(car, "--jobs=2"),
        lambda: build(car, "--jobs=1"),
        lambda: build(own, "--jobs=2"),
        lambda: build(lighter, "--jobs=2"),
    )
    print(f"The car: {two:.1f} s on two cores, {one / two:.2f} times as fast as on one")
    print(f"In its own materials: {glossy / two:.2f} times as long")
    mesh = store.read(BuildFolder(car / "build").mesh("car"), formats.Mesh)
    transfer(mesh, 2)  # loads the kernels
    both, alone = side_by_side(lambda: transfer(mesh, 2), lambda: transfer(mesh, 1), turns=1)
    print(
        f"Its transfer alone: {both:.1f} s on two cores, {alone / both:.2f} times as fast as on one"
    )
    size = sum(path.stat().st_size for path in (bmw / "build" / "scenes").rglob("*.h5")) / 1e6
    print(f"The BMW: {time:.1f} s, {time / two:.1f} times the car; {memory:.2f} GB; {size:.0f} MB")
    if python := os.environ.get("CAVEBAKE_BPY"):
        np.savez(car / "car.npz", positions=mesh.positions, faces=mesh.faces[~mesh.face_window])
        command = [python, str(Path(__file__).with_name("blender_bake.py")), str(car / "car.npz")]
        cycles, alone = (
            float(subprocess.check_output([*command, cores], stderr=subprocess.DEVNULL).split()[-1])
            for cores in "21"
        )
        print(f"Cycles: {cycles:.1f} s on two cores, {alone / cycles:.2f} times as fast as on one")
        for name, folder, ours in (("standard", car, two), ("quick", lighter, quick)):
            picture = drawn(folder, "render", "--light=overcast", "--size=768x576")
            error, _ = error_and_bias(picture, reference("car", "overcast"))
            print(f"  {name}: {ours:.1f} s, {cycles / ours:.1f} times as fast; error {error:.2%}")


def baseline(car: Path) -> None:
    """Whole bakes, in turns with the checkout that CAVEBAKE_BASELINE names."""
    folders = {"car": car, "room": write_project(car.with_name("room"), ["room"], ["overcast"])}
    for name in ("bright", "dim"):
        folders[name] = write_gallery(car.with_name(name), name)

    def build_with(folder: Path, environment: dict[str, str]) -> None:
        with patch.dict(os.environ, environment):
            build(folder)

    for name, folder in folders.items():
        builds = [partial(build_with, folder, each) for each in checkouts().values()]
        ours, *theirs = side_by_side(*builds, turns=1 if name == "dim" else 3)
        against = "".join(f", {ours / each:.2f} times the baseline's {each:.1f}" for each in theirs)
        print(f"{name}: {ours:.1f} s{against}", flush=True)


def warp(_: Path) -> None:
    from trimesh.ray.ray_pyembree import RayMeshIntersector

    lens = {"size": [3840, 2160], "lens": "fisheye", "fov": 180, "position": [0, 0.1, 0]}
    projector = lens | {"look": [0, 0, -1]}
    rig = Rig.model_validate(
        {"surface": {"dome": {"radius": 3, "aperture": 360}}, "projector": {"p": projector}}
    )
    mesh = trimesh.Trimesh(**trimesh.triangles.to_kwargs(surface_triangles(rig, [])), process=False)

    def bake_rig() -> formats.ProjectorMaps:
        screen = Screen.of(rig)
        traced = bake_warp(screen, rig.projector["p"], "p")
        return next(bake_maps(screen, rig, lambda _: traced))[1]

    directions = unit(bake_rig().warp[..., :3].reshape(-1, 3) - [0, 0.1, 0])
    origins = np.tile([0, 0.1, 0], (len(directions), 1))
    ours, theirs = side_by_side(
        bake_rig,
        lambda: RayMeshIntersector(mesh).intersects_location(
            origins, directions, multiple_hits=False
        ),
        turns=2,
    )
    print(
        f"A 4K fisheye's warp and blend: {ours:.2f} s, {theirs / ours:.1f} times as fast as trimesh"
    )


def main(*names: str) -> None:
    parts = {"bake": bake, "baseline": baseline, "rays": rays, "warp": warp, "frame": frame}
    threads.set_jobs(2)
    with tempfile.TemporaryDirectory() as scratch:
        car = write_project(Path(scratch, "car"), ["car"], ["overcast", "sun"])
        for name in names or parts:
            if name in ("rays", "frame") and not (car / "build").exists():
                build(car)
            parts[name](car)


if __name__ == "__main__":
    main(*sys.argv[1:])
