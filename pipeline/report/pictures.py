"""Pictures from `cavebake render`, run as a child process: the pipeline never loads OpenGL."""

import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from PIL import Image, PngImagePlugin

from cavebake.artifacts.folder import BuildFolder
from cavebake.errors import UserError
from cavebake.files import replacing

from ..tasks.step import STAMP

Options = Mapping[str, str | None]


def render_view(folder: BuildFolder, options: Options, path: Path, digest: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, Path(scratch, path.name))
        _keep(Path(scratch), path, digest)


def render_rig(folder: BuildFolder, options: Options, paths: list[Path], digest: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _render(folder, options, Path(scratch))
        for path in paths:
            _keep(Path(scratch), path, digest)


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


def _keep(scratch: Path, path: Path, digest: str) -> None:
    with Image.open(scratch / path.name) as image:
        save_stamped(image, path, digest)


def save_stamped(image: Image.Image, path: Path, digest: str, **texts: str) -> None:
    stamp = PngImagePlugin.PngInfo()
    for key, text in {STAMP: digest, **texts}.items():
        stamp.add_text(key, text)
    with replacing(path) as temporary:
        image.save(temporary, "PNG", pnginfo=stamp, compress_level=3)
