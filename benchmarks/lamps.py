"""python -m benchmarks.lamps [accuracy] [strip] [glare] [cost]: lamps, and reflecting glass."""

import json
import shutil
import sys
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import WORK, drawn, error_and_bias, reference
from benchmarks.cases import SCENES, sky_path, write_project
from benchmarks.harness import in_child, side_by_side
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import unit, world_from_camera
from cavebake.pipeline.importers.common.names import is_named
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.runtime.gl.context import open_offscreen

Lamps = list[tuple[tuple[float, ...], tuple[float, ...]]]  # places and candela

LAMPS: dict[str, Lamps] = {
    "car": [((0.25, 1.0, 0.1), (10, 8, 6)), ((-0.2, 0.38, 0.9), (0.2, 0.4, 1))],
    "room": [((2.5, 2.6, -2.0), (100, 90, 70)), ((1.0, 0.9, -0.9), (8, 5, 2))],
    "bmw": [((0.3, 1.05, 0.6), (5, 5, 5))],
}
EIGHT: Lamps = [((x, y, z), (2, 2, 2)) for x in (-0.3, 0.3) for y in (0.5, 0.95) for z in (0, 0.7)]
STRIP = (
    "v -0.5 0.62 0.8\nv 0.5 0.62 0.8\nv 0.5 0.625 0.8\nv -0.5 0.625 0.8\nusemtl Strip\nf 1 2 3 4\n"
)
LOOKS = (0, 0.05, 1), (0.3, 0.1, 1), (-0.2, 0, 1)


def lit(name: str, scene: str, lamps: Lamps, more: str = "", **keys: Any) -> Path:
    """A project whose light `dark` has no sky."""
    folder = write_project(WORK / name, [scene], ["overcast"], **keys)
    tables = [
        f"[scene.{scene}.lamp.l{n}]\nposition = {[*place]}\nintensity = {[*candela]}\n"
        for n, (place, candela) in enumerate(lamps)
    ]
    dark = '[light.dark]\nuniform = 0\nlamps = { "*" = 1 }\n' if lamps or more else ""
    with (folder / "assets" / "cavebake.toml").open("a", encoding="utf-8") as file:
        file.write("".join([*tables, more, dark]))
    return folder


def _compared(label: str, folder: Path, known: dict[str, Any] | None) -> None:
    """With the given picture, and with our own path tracer's."""
    in_child(["-m", "cavebake", "build", "bake"], folder)
    ours, live = (
        drawn(folder, "render", "--light=dark", "--size=768x576", *o) for o in ((), ("--live",))
    )
    true = drawn(folder, "reference", "--light=dark", "--size=96x72", "--samples=1024")
    pictures = {"render": ours, "live": live}
    pictures = {
        name: each.reshape(72, 8, 96, 8, 3).mean(axis=(1, 3)) for name, each in pictures.items()
    }
    pictures |= {"reference": true} if known else {}
    # Without the lamp itself, whose radiance would swamp the rest.
    known = known or {"radiance": true, "mask": true.max(axis=2) < 100 * np.median(true[true > 0])}
    scores = (
        "{} {:.1%}, bias {:+.1%}".format(n, *error_and_bias(p, known)) for n, p in pictures.items()
    )
    print(f"{label}: {'; '.join(scores)}", flush=True)


def accuracy() -> None:
    for scene, lamps in LAMPS.items():
        known = reference("car", "lamps") if scene == "car" else None
        _compared(
            f"{scene}, against {'Mitsuba' if known else 'reference'}",
            lit(f"{scene}-lamps", scene, lamps),
            known,
        )
    _compared("car-own, against reference", lit("car-own-lamps", "car-own", LAMPS["car"]), None)


def strip() -> None:
    """One metre by 5 mm, below the car's dashboard."""
    path = WORK / "strip.obj"
    path.write_text(STRIP, encoding="utf-8")
    more = "[scene.car.emission]\nStrip = 500\n"
    meshes = [str(SCENES["car"].path), str(path)]
    _compared("A strip, against reference", lit("strip", "car", [], more, mesh=meshes), None)


def glare() -> None:
    folder = lit("glare", "car", [], window_ior=1.52, window_mask=False)
    in_child(["-m", "cavebake", "build", "bake"], folder)
    for look, (true, plain) in zip(LOOKS, _veils_by_mitsuba(), strict=True):
        command = ["-m", "cavebake", "glare", "--json", f"--look={','.join(map(str, look))}"]
        ours = json.loads(in_child(command, folder)[2])["ahead"]
        print(
            f"Along {look}: {ours:.4g} against Mitsuba's {true:.4g}: {ours / true - 1:+.1%}"
            f" ({ours / plain - 1:+.1%} with its black grazing rays)",
            flush=True,
        )


def _veils_by_mitsuba(paths: int = 1 << 20) -> list[list[float]]:
    """Each face of its glass is a whole pane, so it gets the skin that the eye sees.

    A ray that grazes a face from below its shading normal is black in Mitsuba, which then shades
    the underside. A matte point is as bright from any side, so the first figure sees it head-on.
    """
    import drjit as dr
    import mitsuba as mi

    from benchmarks.path_traced import mesh_of, scene_of

    car = SCENES["car"]
    glass = {}
    for n, piece in enumerate(p for p in read_model(car.path).pieces if is_named(p, car.windows)):
        ways = piece.positions[piece.faces].mean(axis=1) - car.eye
        is_inner = Bvh(piece.positions, piece.faces).cast(0 * ways + car.eye, ways)[1] > 0.9999
        bsdf = {"type": "thindielectric", "int_ior": 1.52, "ext_ior": 1.0}
        glass[f"glass{n}"] = mesh_of(replace(piece, faces=piece.faces[is_inner]), bsdf)
    scene = scene_of(car, sky_path("overcast"), **glass)
    tracer = mi.load_dict({"type": "path", "max_depth": -1})
    sampler = mi.load_dict({"type": "independent"})
    veils = []
    for look in LOOKS:
        area, turn = np.random.default_rng(0).random((2, paths))
        disc = np.radians(0.5) * area**0.5 * np.exp(2j * np.pi * turn)
        ways = unit(
            np.column_stack([disc.real, disc.imag, 0 * area - 1]) @ world_from_camera(look).T
        )
        met = scene.ray_intersect(mi.Ray3f(mi.Point3f(*car.eye), mi.Vector3f(ways.T.astype("f4"))))
        mirrored = met.bsdf().sample(mi.BSDFContext(), met, 0.0, [0.5, 0.5])[0]
        ray = met.spawn_ray(met.to_world(mirrored.wo))
        hit = scene.ray_intersect(ray)
        normal = hit.n * dr.sign(-dr.dot(hit.n, ray.d))
        head_on = dr.select(hit.is_valid(), mi.Ray3f(hit.p + 1e-4 * normal, -normal), ray)
        sampler.seed(0, paths)
        found = (tracer.sample(scene, sampler, each)[0] * mirrored.pdf for each in (head_on, ray))
        veils.append([float(LUMINANCE @ np.array(f).mean(axis=1, dtype=float)) for f in found])
    return veils


def cost() -> None:
    def bake(folder: Path) -> None:
        shutil.rmtree(folder / "build", ignore_errors=True)
        in_child(["-m", "cavebake", "build", "bake"], folder)

    folders = lit("no-lamps", "car", []), lit("eight-lamps", "car", EIGHT)
    without, eight = side_by_side(*(partial(bake, folder) for folder in folders))
    print(
        f"The car's bake: {without:.1f} s, and {eight / without:.2f} times that with eight groups"
    )

    open_offscreen()
    from OpenGL import GL

    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import select
    from cavebake.runtime.session.state import State

    renderer = FrameRenderer(select(folders[1] / "build"))
    entry = renderer.selection.scene
    steps = count(1)
    state = State(entry, "overcast", renderer.first_viewpoint(entry, 100, (768, 576)), fov=100)

    def frame(is_dimmer: bool) -> None:
        step = next(steps)
        pace = state.pace._replace(is_moving=True)
        moved = (
            replace(state, lamps=(("l0", (1 / step,) * 3),))
            if is_dimmer
            else replace(state, turn=step)
        )
        renderer.radiance(replace(moved, pace=pace), (768, 576))
        GL.glFinish()

    sky, dimmer = side_by_side(partial(frame, False), partial(frame, True), turns=8)
    print(
        f"A frame with a new sky: {1000 * sky:.0f} ms, and {dimmer / sky:.2f} times that with a dimmer"
    )


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "strip": strip, "glare": glare, "cost": cost}
    for name in sys.argv[1:] or parts:
        parts[name]()
