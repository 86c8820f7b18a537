"""Pictures from `cavebake render`, run as a child process: the pipeline never loads OpenGL."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError

Options = Mapping[str, object]


def render_view(folder: BuildFolder, options: Options) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, path := Path(scratch, "view.png"))
        return path.read_bytes()


@contextmanager
def rig_signals(folder: BuildFolder, options: Options) -> Iterator[Path]:
    """A folder with PROJECTOR.png for each."""
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, Path(scratch))
        yield Path(scratch)


def _render(folder: BuildFolder, options: Options, output: Path) -> None:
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
        raise UserError(done.stderr.strip().removeprefix("Error: ") or crash)
