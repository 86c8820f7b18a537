"""A project in a temporary folder, driven through the command as a user would."""

import contextlib
import io
import re
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass

import h5py
import numpy as np
import OpenEXR

from cavebake.cli import main

# Whether these lines appear depends on how busy the machine is.
PROGRESS = re.compile(r"^  .+: \d+%, \d+ s left\n", re.MULTILINE)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def ran(self):
        return set(re.findall(r"^\.  (.*)$", self.out, re.MULTILINE))


def cavebake(folder, *arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments], "cavebake")
        except SystemExit as stop:
            message = stop.code if isinstance(stop.code, str) else ""
            said = PROGRESS.sub("", err.getvalue()) + message
            outcome = Outcome(1 if message else stop.code, out.getvalue(), said)
    assert "Traceback" not in outcome.out + outcome.err, outcome.out + outcome.err
    return outcome


class Project:
    def __init__(self, root):
        self.root, self.assets, self.build = root, root / "assets", root / "build"
        self.file = self.assets / "cavebake.toml"
        self.assets.mkdir(parents=True, exist_ok=True)

    def write(self, text):
        self.file.write_text(textwrap.dedent(text), encoding="utf-8")
        return self

    def edit(self, old, new):
        text = self.file.read_text(encoding="utf-8")
        assert old in text
        return self.write(text.replace(old, new))

    def run(self, *arguments):
        outcome = cavebake(self.root, *arguments)
        assert outcome.status == 0, outcome.out + outcome.err
        return outcome

    def refuses(self, *arguments):
        outcome = cavebake(self.root, *arguments)
        assert outcome.status != 0
        return outcome.err

    def bake(self):
        return self.run("build", "bake")

    def dataset(self, artifact, name):
        with h5py.File(self.build / artifact) as file:
            return file[name][...]

    def artifacts(self):
        return {
            path.relative_to(self.build): path.read_bytes() for path in self.build.rglob("*.h5")
        }

    def files(self):
        """All of build/ but doit's records, the locks and the cache."""
        paths = (p for p in self.build.rglob("*") if p.is_file() and p.suffix != ".lock")
        paths = (
            p for p in paths if not p.name.startswith(".doit.db") and p.parent.name != ".cache"
        )
        return {p.relative_to(self.build).as_posix(): p.read_bytes() for p in paths}

    @contextlib.contextmanager
    def started(self, *arguments, prelude=""):
        """As a process of its own, after some Python."""
        code = f"{textwrap.dedent(prelude)}\nfrom cavebake.cli import run\nrun()"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [sys.executable, "-c", code, *arguments]
        with subprocess.Popen(command, cwd=self.root, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    def view(self, *options, size="64x48"):
        self.run("render", "--size", size, "-o", "view.exr", *options)
        return read_exr(self.root / "view.exr")

    def reference(self, *options, size="32x24", samples=256):
        self.run("reference", "--size", size, "--samples", samples, "-o", "true.exr", *options)
        return read_exr(self.root / "true.exr")

    def drives(self, *options):
        self.run("render", "--format", "exr", "-o", "drives", *options)
        return {path.stem: read_exr(path) for path in (self.root / "drives").glob("*.exr")}


def read_until(process, words):
    said = ""
    while words not in said:
        line = process.stdout.readline()
        assert line, said
        said += line
    return said


def wait_until(condition, interval=0.01):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(interval)


def flip_bit(path, fraction):
    data = bytearray(path.read_bytes())
    data[int(fraction * len(data))] ^= 4
    path.write_bytes(data)


def read_exr(path):
    with OpenEXR.File(str(path)) as file:
        return np.array(file.channels()["RGB"].pixels)


def write_exr(path, pixels):
    OpenEXR.File({}, {"RGB": np.ascontiguousarray(pixels, np.float32)}).write(str(path))


def write_zenith_sun(path, lux):
    """A black sky, but for its top row."""
    sky = np.zeros((512, 1024, 3))
    sky[0] = lux / (2 * np.pi * (1 - np.cos(np.pi / 512)))
    write_exr(path, sky)


def sky_directions(height):
    """The convention for maps, written out again from its definition."""
    v, u = np.mgrid[0.5:height, 0.5 : 2 * height]
    t, p = np.pi * v / height, np.pi * u / height
    return np.dstack([np.sin(t) * np.sin(p), np.cos(t), -np.sin(t) * np.cos(p)])


def pixel_rays(width, height, fov, look=(0, 0, 1)):
    forward = np.array(look) / np.linalg.norm(look)
    right = np.cross(forward, [0, 1, 0])
    right /= np.linalg.norm(right)
    v, u = np.mgrid[0.5:height, 0.5:width]
    step = 2 * np.tan(np.radians(fov) / 2) / width
    x, y = (u - width / 2) * step, (height / 2 - v) * step
    rays = forward + x[..., None] * right + y[..., None] * np.cross(right, forward)
    return rays / np.linalg.norm(rays, axis=-1, keepdims=True)
