"""python -m benchmarks.daylight_coefficients [SCENE...]: Radiance's way to bake once for all skies.

`rcontrib` gets more passes until its error against Mitsuba is no more than ours. It samples the
hemisphere about a face's own normal (`samp_hemi` in its ambcomp.c), so a smooth model comes out in
facets; it is scored against Mitsuba's picture of those facets. It traces only the 96 x 72 pixels
that are scored, while we draw 768 x 576. Its pixels are independent, so one in `_STRIDE` is traced,
and that time is multiplied.
"""

import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pyradiance

from benchmarks.accuracy import error_and_bias, reference
from benchmarks.cases import SCENES, Triple, write_project
from benchmarks.harness import in_child, seconds
from benchmarks.materials import drawn
from cavebake.artifacts import formats, store
from cavebake.artifacts.folder import BuildFolder
from cavebake.maths.geometry import (
    Array,
    latlong_directions,
    latlong_solid_angles,
    unit,
    world_from_camera,
)
from cavebake.runtime.gl.context import open_offscreen

_ROWS, _COLUMNS, _SKIES = 16, 24, 100  # the sky's patches are equal, and 10 degrees wide
_RAYS_A_PIXEL, _STRIDE, _MOST_PASSES = 16, 5, 40
# The least time for an error, of nine pairs with -ad from 16 to 256 and -lw from 1 to 1/16 over it.
_SETTINGS = ["-ab", 24, "-ad", 128, "-lw", 1 / 128, "-lr", -32, "-c", _RAYS_A_PIXEL, "-n", 2]
_PATCH = (
    f"floor(min(Dy+1,1.9999)/2*{_ROWS})*{_COLUMNS}"
    f"+floor(min(atan2(Dx,Dz)/PI+1,1.9999)/2*{_COLUMNS})"
)
_FLAT_SHADED = ("room",)  # its usual reference serves
_SIX = (1, 0, 0), (-1, 0, 0), (0, 1, 1e-3), (0, -1, 1e-3), (0, 0, 1), (0, 0, -1)


def _run(folder: Path, program: str, *arguments: object, given: bytes = b"") -> bytes:
    root = Path(pyradiance.__file__).parent
    return subprocess.run(
        [root / "bin" / program, *map(str, arguments)], input=given, cwd=folder, check=True,
        capture_output=True, env={"RAYPATH": f".:{root / 'lib'}"},
    ).stdout  # fmt: skip


def _write_scene(folder: Path, mesh: formats.Mesh, albedo: float | None) -> None:
    """As plain polygons, which it traces a quarter sooner than a compiled mesh."""
    with (folder / "all.rad").open("w") as file:
        file.write(f"void plastic grey 0 0 5 {albedo} {albedo} {albedo} 0 0\n")
        file.write("void glow sky 0 0 4 1 1 1 0\n")
        file.write("sky source up 0 0 4 0 1 0 180\nsky source down 0 0 4 0 -1 0 180\n")
        triangles = mesh.positions[mesh.faces[~mesh.face_window]].reshape(-1, 9)
        np.savetxt(file, triangles, "grey polygon face 0 0 9" + " %.7f" * 9)


def _compile(folder: Path) -> None:
    (folder / "all.oct").write_bytes(_run(folder, "oconv", "-w", "-f", "all.rad"))


def _coefficients(folder: Path, eye: Array, look: Array, pixels: Array, seed: int) -> Array:
    """(pixels, patches, 3), by one pass."""
    jitter = np.random.default_rng(seed).random((2, len(pixels), _RAYS_A_PIXEL))
    y, x = np.array(np.divmod(pixels, 96))[..., None] + jitter
    step = np.tan(np.radians(50)) / 48
    ways = unit(
        np.dstack([(x - 48) * step, (36 - y) * step, 0 * x - 1]) @ world_from_camera(look).T
    )
    rays = np.dstack([0 * ways + eye, ways]).astype(np.float32).tobytes()
    binning = "-b", _PATCH, "-bn", _ROWS * _COLUMNS, "-m", "sky"
    found = _run(
        folder, "rcontrib", "-h", "-w", "-fff", *_SETTINGS, *binning, "all.oct", given=rays
    )
    return np.frombuffer(found, np.float32).reshape(len(pixels), -1, 3)


def _patches(sky: Array) -> Array:
    x, y, z = latlong_directions(*sky.shape[:2]).reshape(-1, 3).T
    patch = (
        np.floor((y + 1) / 2 * _ROWS) * _COLUMNS + (np.arctan2(x, z) / np.pi + 1) * _COLUMNS // 2
    )
    angles = np.broadcast_to(latlong_solid_angles(*sky.shape[:2]).reshape(-1, 1), sky.shape[:2])
    weights, patch = angles.ravel(), patch.astype(int)
    sums = [np.bincount(patch, weights * channel) for channel in sky.reshape(-1, 3).T]
    return np.column_stack(sums) / np.bincount(patch, weights)[:, None]


def _write_matrix(path: Path, values: Array) -> None:
    header = "#?RADIANCE\nNROWS={}\nNCOLS={}\nNCOMP=3\nFORMAT=float\n\n".format(*values.shape)
    path.write_bytes(header.encode() + values.astype(np.float32).tobytes())


def _our_drawing(folder: Path, looks: tuple[Triple, ...]) -> float:
    """Seconds. Every sky costs the same, so a tenth of them are drawn."""
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import select
    from cavebake.runtime.session.state import State

    renderer, size = FrameRenderer(select(folder / "build")), (768, 576)
    entry = renderer.selection.scene
    assert entry
    views = [renderer.first_viewpoint(replace(entry, look=[*x]), 100, size) for x in looks]

    def draw(skies: int) -> None:
        for sky, view in product(range(skies), views):
            renderer.radiance(
                State(entry, "overcast", view, fov=100, turn=sky + skies), size
            ).read()

    loading, drawing = seconds(partial(draw, 1)), seconds(partial(draw, _SKIES // 10))
    renderer.release()
    return loading + 10 * drawing


def compare(name: str, folder: Path) -> None:
    case, known, build = SCENES[name], reference(name, "overcast"), BuildFolder(folder / "build")
    bake = partial(in_child, ["-m", "cavebake", "build", "bake"], folder)
    bake()  # compiles the kernels
    shutil.rmtree(build.root)
    baking, pixels = bake()[0], np.arange(0, 96 * 72, _STRIDE)
    true = reference(name, "overcast", faceted=name not in _FLAT_SHADED)
    scored = known["mask"] & true["mask"] & np.isin(np.arange(96 * 72), pixels).reshape(72, 96)
    ours = drawn(folder, "render", "--size=768x576").reshape(72, 8, 96, 8, 3).mean(axis=(1, 3))
    goal = error_and_bias(ours, known | {"mask": scored})[0]

    _write_scene(folder, store.read(build.mesh(name), formats.Mesh), case.albedo)
    compiling = seconds(partial(_compile, folder))
    sky, eye = _patches(store.read(build.light("overcast"), formats.Light).sky), np.array(case.eye)
    traced = partial(_coefficients, folder, eye)
    loading = seconds(partial(traced, np.array(case.look), pixels[:1], 0))
    passes, tracing, picture, error = list[Array](), 0.0, np.zeros((72 * 96, 3)), np.inf
    while error > goal and len(passes) < _MOST_PASSES:
        tracing += seconds(lambda: passes.append(traced(np.array(case.look), pixels, len(passes))))
        picture[pixels] = (np.mean(passes, axis=0) * sky).sum(axis=1)
        error, bias = error_and_bias(picture.reshape(72, 96, 3), true | {"mask": scored})
    one = _STRIDE * (tracing - len(passes) * loading)
    six = sum(seconds(partial(traced, np.array(look), pixels, 0)) - loading for look in _SIX)
    _write_matrix(folder / "view.mtx", np.resize(passes[0], (72 * 96, len(sky), 3)))
    _write_matrix(folder / "skies.mtx", sky[:, None].repeat(_SKIES, axis=1))
    lighting = seconds(partial(_run, folder, "dctimestep", "-of", "view.mtx", "skies.mtx"))
    print(
        f"{name}: ours {goal:.2%}; Radiance {error:.2%}, bias {bias:+.1%}, in {len(passes)} passes"
    )
    for looks, rays in (((case.look,), one), (_SIX, _STRIDE * len(passes) * six)):
        theirs = compiling + loading + rays + len(looks) * lighting
        drawing = _our_drawing(folder, looks)
        print(
            f"  {len(looks)} views: {theirs:.0f} s against our {baking:.0f} + {drawing:.0f} s: "
            f"{theirs / (baking + drawing):.1f} times",
            flush=True,
        )


if __name__ == "__main__":
    open_offscreen()
    for scene in sys.argv[1:] or ("car", "room"):
        with tempfile.TemporaryDirectory() as scratch:
            compare(scene, write_project(Path(scratch), [scene], ["overcast"]))
