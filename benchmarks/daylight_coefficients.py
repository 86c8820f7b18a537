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
from typing import Any, NamedTuple

import numpy as np
import pyradiance

from benchmarks.accuracy import HEIGHT, WIDTH, drawn, error_and_bias, reference
from benchmarks.cases import SCENES, Triple, write_project
from benchmarks.harness import run_cavebake, seconds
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

_ROWS, _COLUMNS = 16, 24  # the sky's patches are equal, and 10 degrees wide
_SKIES = 100
_FOV = 100
_RAYS_A_PIXEL = 16
_STRIDE = 5
_PIXELS = np.arange(0, WIDTH * HEIGHT, _STRIDE)
_MOST_PASSES = 40
# The least time for an error, of nine pairs with -ad from 16 to 256 and -lw from 1 to 1/16 over it.
_SETTINGS = ["-ab", 24, "-ad", 128, "-lw", 1 / 128, "-lr", -32, "-c", _RAYS_A_PIXEL, "-n", 2]
_PATCH = (
    f"floor(min(Dy+1,1.9999)/2*{_ROWS})*{_COLUMNS}"
    f"+floor(min(atan2(Dx,Dz)/PI+1,1.9999)/2*{_COLUMNS})"
)
_FLAT_SHADED = ("room",)  # its usual reference serves
_SIX_LOOKS = (1, 0, 0), (-1, 0, 0), (0, 1, 1e-3), (0, -1, 1e-3), (0, 0, 1), (0, 0, -1)


def _run(folder: Path, program: str, *arguments: object, given: bytes = b"") -> bytes:
    root = Path(pyradiance.__file__).parent
    command = [str(root / "bin" / program), *map(str, arguments)]
    environment = {"RAYPATH": f".:{root / 'lib'}"}
    return subprocess.check_output(command, input=given, cwd=folder, env=environment)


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


def _coefficients(folder: Path, eye: Triple, look: Triple, pixels: Array, seed: int) -> Array:
    """(pixels, patches, 3), by one pass."""
    jitter = np.random.default_rng(seed).random((2, len(pixels), _RAYS_A_PIXEL))
    y, x = np.array(np.divmod(pixels, WIDTH))[..., None] + jitter
    step = np.tan(np.radians(_FOV / 2)) / (WIDTH / 2)
    in_camera = np.dstack([(x - WIDTH / 2) * step, (HEIGHT / 2 - y) * step, -np.ones_like(x)])
    directions = unit(in_camera @ world_from_camera(look).T)
    origins = np.broadcast_to(eye, directions.shape)
    rays = np.dstack([origins, directions]).astype(np.float32).tobytes()
    binning = "-b", _PATCH, "-bn", _ROWS * _COLUMNS, "-m", "sky"
    found = _run(
        folder, "rcontrib", "-h", "-w", "-fff", *_SETTINGS, *binning, "all.oct", given=rays
    )
    return np.frombuffer(found, np.float32).reshape(len(pixels), -1, 3)


def _patches(sky: Array) -> Array:
    """(patches, 3): the sky's mean in each."""
    height, width = sky.shape[:2]
    x, y, z = latlong_directions(height, width).reshape(-1, 3).T
    row = np.floor((y + 1) / 2 * _ROWS)
    column = np.floor((np.arctan2(x, z) / np.pi + 1) / 2 * _COLUMNS)
    patch = (row * _COLUMNS + column).astype(int)
    weights = latlong_solid_angles(height, width).repeat(width)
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

    renderer = FrameRenderer(select(folder / "build"))
    size = 768, 576
    entry = renderer.selection.scene
    assert entry
    views = [renderer.first_viewpoint(replace(entry, look=[*look]), _FOV, size) for look in looks]

    def draw(skies: int) -> None:
        for sky, view in product(range(skies), views):
            state = State(entry, "overcast", view, fov=_FOV, turn=sky + skies)
            renderer.radiance(state, size).read()

    loading = seconds(partial(draw, 1))
    drawing = seconds(partial(draw, _SKIES // 10))
    renderer.release()
    return loading + 10 * drawing


class _Converged(NamedTuple):
    passes: list[Array]
    seconds: float
    error: float
    bias: float


def _converge(folder: Path, name: str, sky: Array, true: dict[str, Any], goal: float) -> _Converged:
    """Passes of `rcontrib`, until their mean is as near the reference as the goal."""
    case = SCENES[name]
    passes: list[Array] = []
    picture = np.zeros((HEIGHT * WIDTH, 3))
    tracing = 0.0

    def one_more_pass() -> None:
        passes.append(_coefficients(folder, case.eye, case.look, _PIXELS, len(passes)))

    for _ in range(_MOST_PASSES):
        tracing += seconds(one_more_pass)
        picture[_PIXELS] = (np.mean(passes, axis=0) * sky).sum(axis=1)
        error, bias = error_and_bias(picture.reshape(HEIGHT, WIDTH, 3), true)
        if error <= goal:
            break
    return _Converged(passes, tracing, error, bias)


def compare(name: str, folder: Path) -> None:
    case = SCENES[name]
    build = BuildFolder(folder / "build")
    run_cavebake(folder, "build", "bake")  # compiles the kernels
    shutil.rmtree(build.root)
    baking = run_cavebake(folder, "build", "bake").seconds

    smooth = reference(name, "overcast")
    faceted = reference(name, "overcast", faceted=name not in _FLAT_SHADED)
    is_traced = np.isin(np.arange(WIDTH * HEIGHT), _PIXELS).reshape(HEIGHT, WIDTH)
    scored = {"mask": smooth["mask"] & faceted["mask"] & is_traced}
    goal, _ = error_and_bias(drawn(folder, "render", "--size=768x576"), smooth | scored)

    _write_scene(folder, store.read(build.mesh(name), formats.Mesh), case.albedo)
    compiling = seconds(partial(_compile, folder))
    sky = _patches(store.read(build.light("overcast"), formats.Light).sky)
    trace = partial(_coefficients, folder, case.eye)
    loading = seconds(partial(trace, case.look, _PIXELS[:1], 0))
    found = _converge(folder, name, sky, faceted | scored, goal)
    passes = len(found.passes)
    one_view = _STRIDE * (found.seconds - passes * loading)
    six_passes = sum(seconds(partial(trace, look, _PIXELS, 0)) - loading for look in _SIX_LOOKS)
    six_views = _STRIDE * passes * six_passes

    _write_matrix(folder / "view.mtx", np.resize(found.passes[0], (HEIGHT * WIDTH, len(sky), 3)))
    _write_matrix(folder / "skies.mtx", sky[:, None].repeat(_SKIES, axis=1))
    lighting = seconds(partial(_run, folder, "dctimestep", "-of", "view.mtx", "skies.mtx"))
    print(
        f"{name}: ours {goal:.2%}; "
        f"Radiance {found.error:.2%}, bias {found.bias:+.1%}, in {passes} passes"
    )
    for looks, tracing in (((case.look,), one_view), (_SIX_LOOKS, six_views)):
        theirs = compiling + loading + tracing + len(looks) * lighting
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
