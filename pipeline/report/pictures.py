"""Pictures from `cavebake render`, run as a child process: the pipeline never loads OpenGL."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError

Options = Mapping[str, str | None]


def render_view(folder: BuildFolder, options: Options) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, path := Path(scratch, "view.png"))
        return path.read_bytes()


def render_rig(folder: BuildFolder, options: Options) -> Iterator[tuple[str, bytes]]:
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, Path(scratch))
        yield from ((path.stem, path.read_bytes()) for path in sorted(Path(scratch).iterdir()))


def _render(folder: BuildFolder, options: Options, output: Path) -> None:
    command = [
        sys.executable,
        "-m",
        "cavebake",
        "render",
        f"--build={folder.root}",
        f"--output={output}",
    ]
    command += [f"--{key}={value}" for key, value in options.items() if value]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        crash = f"the renderer stopped with status {done.returncode}. Check the graphics driver."
        raise UserError(done.stderr.strip().removeprefix("Error: ") or crash)
