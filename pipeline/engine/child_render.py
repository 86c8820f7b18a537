"""Pictures from `cavebake render`, run as a child process: the pipeline never loads OpenGL."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError, warn
from cavebake.maths.geometry import Array

Options = Mapping[str, object]

_WARNING = re.compile(r"(?m)^Warning: (.*)\n")


def render_view(folder: BuildFolder, options: Options) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "view.png")
        _render(folder, options, path)
        return path.read_bytes()


def render_with_radiance(folder: BuildFolder, options: Options) -> tuple[bytes, Array]:
    """A PNG, and the same view as (H, W, 3) in cd/m2."""
    import OpenEXR

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "view.exr")
        view = render_view(folder, {**options, "radiance": path})
        with OpenEXR.File(str(path)) as file:
            return view, np.array(file.channels()["RGB"].pixels)


@contextmanager
def rendered_folder(folder: BuildFolder, options: Options, relays: bool = False) -> Iterator[Path]:
    """For a rig, it has PROJECTOR.png for each. A build has given the renderer's warnings already;
    any other caller `relays` them."""
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, Path(scratch), relays)
        yield Path(scratch)


def _render(folder: BuildFolder, options: Options, output: Path, relays: bool = False) -> None:
    flags = _flags({"build": folder.root, "output": output, **options})
    command = [sys.executable, "-m", "cavebake", "render", *flags]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        message = _WARNING.sub("", done.stderr).strip().removeprefix("Error: ")
        crash = f"the renderer stopped with status {done.returncode}. Check the graphics driver."
        raise UserError(message or crash)
    if relays:
        for warning in _WARNING.findall(done.stderr):
            warn(warning)


def _flags(options: Options) -> Iterator[str]:
    for key, value in options.items():
        flag = f"--{key.replace('_', '-')}"
        if value is True:
            yield flag
        elif isinstance(value, list):
            yield f"{flag}={','.join(map(str, value))}"
        elif value is not None and value is not False:
            yield f"{flag}={value}"
