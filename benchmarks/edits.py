"""python -m benchmarks.edits [room] [watch]: what an edit costs, against a whole bake."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cases import write_project
from benchmarks.harness import run_cavebake
from cavebake.runtime.gl.context import open_offscreen

_TURNS = 3
_ROOM = """
[scene.room-own.material.Walls]
base_colour = [0.8, {green}, 0.7]
[scene.room-own.lamp.reading]
position = [{x}, 1.8, -2.0]
intensity = {candela}
"""
# In its own materials the car has ten groups of glowing parts, whose light is solved again too.
_CARS = {
    "car-own": '[scene.car-own.material."Interior*"]\nbase_colour = [0.5, {green}, 0.1]\n',
    "car": "albedo = [0.5, {green}, 0.1]\n",
}


class _Editor:
    """Of a project file that ends in a template."""

    def __init__(self, folder: Path, template: str, **values: float) -> None:
        self._path, self._values = folder / "assets" / "cavebake.toml", values
        self._template = template
        self._start = self._path.read_text(encoding="utf-8")
        self.change(next(iter(values)))

    def change(self, key: str) -> None:
        self._values[key] *= 0.95
        text = self._start + self._template.format(**self._values)
        self._path.write_text(text, encoding="utf-8")


def room(scratch: Path) -> None:
    folder = write_project(scratch, ["room-own"], ["overcast"], quality="quick")
    editor = _Editor(folder, _ROOM, green=0.8, x=2.5, candela=50)
    edits = {"a colour": "green", "a moved lamp": "x", "its strength": "candela"}
    times = []
    for _ in range(_TURNS):
        shutil.rmtree(folder / "build", ignore_errors=True)
        times.append([run_cavebake(folder, "build", "bake").processor_seconds])
        for key in edits.values():
            editor.change(key)
            times[-1].append(run_cavebake(folder, "build", "bake").processor_seconds)
    whole, *others = np.min(times, axis=0)
    print(f"The room at `quick`: {whole:.1f} processor seconds")
    for name, own in zip(edits, others, strict=True):
        print(f"  {name}: {own:.1f} s, or {own / whole:.0%}")


def watch(scratch: Path) -> None:
    for scene in _CARS:
        _watch(scratch / scene, scene)


def _watch(scratch: Path, scene: str) -> None:
    """Until a viewer that was open has loaded the new bake, and drawn a small moving frame."""
    open_offscreen()
    folder = write_project(scratch, [scene], ["overcast"], albedo=None)
    editor = _Editor(folder, _CARS[scene], green=0.3)
    whole = run_cavebake(folder, "build", "bake").seconds
    command = [sys.executable, "-m", "cavebake", "build", "bake", "--watch"]
    times = []
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as child:
        assert child.stderr
        ends = (line for line in child.stderr if line.startswith("Watching"))
        next(ends)
        for _ in range(_TURNS + 1):
            started = time.perf_counter()
            editor.change("green")
            next(ends)
            built = time.perf_counter() - started
            _draw(folder / "build")
            times.append((time.perf_counter() - started, built))
        child.terminate()
    shown, built = min(times)
    print(f"{scene} under --watch: built in {built:.1f} s and shown in {shown:.1f} s, ", end="")
    print(f"or {built / whole:.0%} and {shown / whole:.0%} of a whole bake's {whole:.1f} s")


def _draw(build: Path) -> None:
    from OpenGL import GL

    from cavebake.runtime.reflections.efforts import Pace
    from cavebake.runtime.session.frame_renderer import FrameRenderer
    from cavebake.runtime.session.selection import Request, select
    from cavebake.runtime.session.state import State

    renderer, size = FrameRenderer(select(build, Request())), (192, 144)
    entry = renderer.selection.contents.scenes[0]
    viewpoint = renderer.first_viewpoint(entry, 100, size)
    renderer.radiance(State(entry, "overcast", viewpoint, fov=100, pace=Pace(is_moving=True)), size)
    GL.glFinish()


if __name__ == "__main__":
    parts = {"room": room, "watch": watch}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
