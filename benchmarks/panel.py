"""A glossy panel in the car: against Mitsuba, and a sweep against single lights."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import SCENES, sky_path, write_project
from benchmarks.harness import in_child, side_by_side
from cavebake.artifacts import store
from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Contents, Light
from cavebake.maths.colour import LUMINANCE
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.panel.bake.tables import roughness_of
from cavebake.pipeline.studies.cases import Weather
from cavebake.pipeline.studies.gather import LitScene, gather
from cavebake.pipeline.studies.panel_view import PanelView
from cavebake.pipeline.studies.suns import whole_sky
from cavebake.pipeline.studies.sweep import SweepTransfer
from cavebake.pipeline.studies.tally import GlareSources
from cavebake.pipeline.studies.view import Limits, load_scene

DIFFUSE = 0.01
HAZE = 0.04
WIDTH = 20
CORNERS = [[0.12, 0.71, 1.185], [-0.12, 0.71, 1.185], [-0.12, 0.83, 1.2], [0.12, 0.83, 1.2]]
PANEL = f"""
[scene.car.panel.dash]
corners = {CORNERS}
brdf = {{ diffuse = {DIFFUSE}, haze = {HAZE}, haze_width = {WIDTH} }}
resolution = [400, 300]
"""
LIGHTS = ["overcast", "sun", "low-sun"]
_RUNS = 16
_RAYS = 1 << 18


def _view(folder: BuildFolder) -> PanelView:
    (scene,) = store.read(folder.contents, Contents).scenes
    baked, panels = load_scene(folder, scene)
    dark = 0 * baked.transfer.lamps.tints  # as Mitsuba has it
    return PanelView("dash", baked, panels["dash"], [*SCENES["car"].eye], dark)


def accuracy(folder: BuildFolder) -> None:
    """Noise is the scatter of the panel's mean between runs. Neither side's set-up is timed."""
    view = _view(folder)
    texels = view.gather_points[0]

    def mean_reflection(lit: LitScene, seed: int) -> float:
        reseeded = texels._replace(keys=texels.keys + seed * len(view.regions))
        return float(gather(lit, reseeded, 2, GlareSources()).sum(axis=1).mean())

    for name in LIGHTS:
        lit = view.lit_by(store.read(folder.light(name), Light), view.levels)
        ours, our_noise, our_seconds = _runs(partial(mean_reflection, lit))
        points = texels.panel.centres + view.baked.transfer.origin
        theirs, their_noise, their_seconds = _runs(_path_tracer(name, points))
        speed = their_seconds * their_noise**2 / (our_seconds * our_noise**2)
        print(
            f"{name}: {ours:.5g} against Mitsuba's {theirs:.5g} "
            f"+- {their_noise / _RUNS**0.5 / theirs:.1%}: {ours / theirs - 1:+.1%}; "
            f"at equal noise {speed:.1f} times as fast"
        )


def _runs(run: Any) -> tuple[float, float, float]:
    run(_RUNS)
    started = time.perf_counter()
    means = [run(seed) for seed in range(_RUNS)]
    return float(np.mean(means)), float(np.std(means, ddof=1)), time.perf_counter() - started


def _path_tracer(light: str, points: Array) -> Any:
    import mitsuba as mi

    from benchmarks.path_traced import meshes_of, sky_bitmap

    mi.set_variant("llvm_ad_rgb")
    glossy = {
        "type": "roughconductor",
        "material": "none",
        "distribution": "beckmann",
        "alpha": roughness_of(WIDTH),
    }
    parts = {
        "a": {"type": "diffuse", "reflectance": 2 * DIFFUSE},
        "b": glossy | {"specular_reflectance": 2 * HAZE},
    }
    a, b, _, d = np.array(CORNERS)
    frame = np.eye(4)
    frame[:3] = np.column_stack(
        [(b - a) / 2, (d - a) / 2, unit(np.cross(b - a, d - a)), (b + d) / 2]
    )
    panel = {
        "type": "rectangle",
        "to_world": mi.ScalarTransform4f(frame),
        "bsdf": {"type": "blendbsdf", "weight": 0.5, **parts},
    }
    sky = {"type": "envmap", "bitmap": sky_bitmap(sky_path(light) or Path())}
    meshes = {f"mesh{number}": mesh for number, mesh in enumerate(meshes_of(SCENES["car"]))}
    scene = mi.load_dict({"type": "scene", "sky": sky, "panel": panel, **meshes})
    tracer = mi.load_dict({"type": "path", "max_depth": -1})
    eye = SCENES["car"].eye
    sampler = mi.load_dict({"type": "independent"})
    directions = mi.Vector3f(unit(np.tile(points, (_RAYS // len(points), 1)) - eye).T)

    def run(seed: int) -> float:
        sampler.seed(seed, len(directions.x))
        radiance = tracer.sample(scene, sampler, mi.Ray3f(mi.Point3f(*eye), directions))[0]
        return float(LUMINANCE @ np.array(radiance).mean(axis=1, dtype=float))

    return run


def sweep(folder: BuildFolder) -> None:
    view = _view(folder)
    suns = whole_sky(1000).swept
    angles = [(sun["elevation"], sun["azimuth"]) for sun in suns]
    light = Weather().light(suns[500])
    whole, single = side_by_side(
        lambda: SweepTransfer(view).figures(angles, 3, 0.2),
        partial(view.under, light, Limits()),
        turns=2,
    )
    command = ["-m", "cavebake", "legibility", "--build", folder.root]
    commands = side_by_side(
        *(partial(in_child, [*command, *more]) for more in (["--sweep"], [])), turns=2
    )
    ratio = commands[0] / commands[1]
    print(
        f"1,000 suns take {whole:.1f} s: {whole / single:.1f} single evaluations; {ratio:.1f} as whole commands"
    )
    figures = SweepTransfer(view).figures(angles, 3, 0.2)
    chosen = [*range(10, 1000, 33), int(figures["worst_contrast"].argmin())]
    singles = [view.under(Weather().light(suns[n]), Limits()) for n in chosen]
    for key in ("reflected", "worst_reflected"):
        errors = abs(figures[key][chosen] / [one[key] for one in singles] - 1)
        print(
            f"  {key}, on {len(chosen)} suns: {errors.mean():.1%} apart on average, {errors.max():.1%} at most"
        )


def main(*names: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        car = write_project(Path(scratch), ["car"], LIGHTS, window_mask=False)
        with (car / "assets" / "cavebake.toml").open("a") as file:
            file.write(PANEL)
        in_child(["-m", "cavebake", "build", "bake"], car)
        for part in (accuracy, sweep):
            if part.__name__ in names or not names:
                part(BuildFolder(car / "build"))


if __name__ == "__main__":
    main(*sys.argv[1:])
