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
        _render(folder, options, path := Path(scratch, "view.png"))
        return path.read_bytes()


def render_with_radiance(folder: BuildFolder, options: Options) -> tuple[bytes, Array]:
    """A PNG, and the same view as (H, W, 3) in cd/m2."""
    import OpenEXR

    with tempfile.TemporaryDirectory() as scratch:
        view = render_view(folder, {**options, "radiance": (path := Path(scratch, "view.exr"))})
        with OpenEXR.File(str(path)) as file:
            return view, np.array(file.channels()["RGB"].pixels)


@contextmanager
def rig_signals(folder: BuildFolder, options: Options, relays: bool = False) -> Iterator[Path]:
    """A folder with PROJECTOR.png for each. A build has given the renderer's warnings already;
    any other caller `relays` them."""
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, Path(scratch), relays)
        yield Path(scratch)


def _render(folder: BuildFolder, options: Options, output: Path, relays: bool = False) -> None:
    command = [
        sys.executable,
        "-m",
        "cavebake",
        "render",
        f"--build={folder.root}",
        f"--output={output}",
    ]
    for key, value in options.items():
        flag = f"--{key.replace('_', '-')}"
        if value is True:
            command.append(flag)
        elif value is not None and value is not False:
            command.append(
                f"{flag}={','.join(map(str, value)) if isinstance(value, list) else value}"
            )
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        crash = f"the renderer stopped with status {done.returncode}. Check the graphics driver."
        raise UserError(_WARNING.sub("", done.stderr).strip().removeprefix("Error: ") or crash)
    for warning in _WARNING.findall(done.stderr) if relays else ():
        warn(warning)
