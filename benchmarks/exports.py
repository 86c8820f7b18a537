"""python -m benchmarks.exports NODE_MODULES [SCENE...]: the glTF exports in other people's programs.

It needs Chromium, Node.js, and a folder into which npm has installed three and gltf-validator.
"""

import json
import subprocess
import sys
import tempfile
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from queue import Queue
from typing import Any
from urllib.parse import urlencode

import cv2
import numpy as np

from benchmarks.accuracy import read_exr
from benchmarks.cases import write_project
from benchmarks.harness import run_cavebake
from cavebake.images.writing import write_image
from cavebake.maths.colour import srgb_from_linear
from cavebake.maths.geometry import Array

_WIDTH, _HEIGHT = 1536, 1152
_FOV = 100
_SHRUNK = 4  # pixels along the side of one that is compared
_LIGHTS = ["overcast", "sun"]
_PICTURES = Path("build/benchmarks/exports")
_BROWSER_FLAGS = (
    "--headless",
    "--no-sandbox",
    "--enable-unsafe-swiftshader",
    "--remote-debugging-port=0",
    "--disable-background-networking",
)
_VALIDATE = """
const bytes = new Uint8Array(require("fs").readFileSync(process.argv[2]));
require(process.argv[1]).validateBytes(bytes, {maxIssues: 0}).then(({issues}) => console.log(JSON.stringify(
    [issues.numErrors, [...new Set(issues.messages.filter((m) => m.severity < 2).map((m) => m.code))]]
)));
"""


def _by_three_js(folder: Path, **query: object) -> Array:
    """(H, W, 4)."""
    answers: Queue[tuple[str, bytes]] = Queue()

    class Pages(SimpleHTTPRequestHandler):
        def do_POST(self) -> None:
            answers.put((self.path, self.rfile.read(int(self.headers["Content-Length"]))))

        def log_message(self, *_: Any) -> None:
            pass

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), partial(Pages, directory=str(folder))) as server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        query |= {"width": _WIDTH, "height": _HEIGHT, "fov": _FOV}
        page = f"http://127.0.0.1:{server.server_port}/page.html?{urlencode(query)}"
        command = ["chromium", *_BROWSER_FLAGS, f"--user-data-dir={profile}", page]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as browser:
            try:
                place, body = answers.get(timeout=300)
            finally:
                browser.terminate()
        server.shutdown()
    if place != "/pixels":
        raise SystemExit(body.decode())
    return np.frombuffer(body, np.float32).reshape(_HEIGHT, _WIDTH, 4)[::-1]


def _ours(folder: Path, scene: str, light: str) -> Array:
    view = ["--scene", scene, "--light", light, "--size", f"{_WIDTH}x{_HEIGHT}", "--fov", _FOV]
    run_cavebake(folder, "render", *view, "--reflections", "off", "-o", "ours.exr")
    return read_exr(folder / "ours.exr")


def _errors(theirs: Array, ours: Array) -> str:
    """Over what the model covers, since an export has no sky."""
    size = _WIDTH // _SHRUNK, _HEIGHT // _SHRUNK
    theirs, ours = (cv2.resize(p, size, interpolation=cv2.INTER_AREA) for p in (theirs, ours))
    covered = theirs[..., 3] > 0.999
    off = (theirs[covered, :3] - ours[covered]) / ours[covered].mean()
    return f"error {abs(off).mean():.1%}, bias {off.mean():+.1%}"


def _check(scene: str, modules: Path, folder: Path) -> None:
    write_project(folder, [scene], _LIGHTS, 3000, export=["gltf", "gltf-lightmap"])
    (folder / "three").symlink_to(modules / "three")
    (folder / "page.html").write_bytes(Path(__file__).with_suffix(".html").read_bytes())
    built = json.loads(run_cavebake(folder, "build", "export", "--json").output)
    print({t["name"]: round(t["seconds"]) for t in built["tasks"] if "export" in t["name"]})
    exports = Path("build/exports/scenes", scene)
    for path in sorted((folder / exports).rglob("*.glb")):
        command = ["node", "-e", _VALIDATE, str(modules / "gltf-validator"), str(path)]
        said = subprocess.check_output(command, text=True).strip()
        print(f"{path.name}: {path.stat().st_size / 1e6:.0f} MB; errors and warnings {said}")
    for light in _LIGHTS:
        ours = _ours(folder, scene, light)
        hdr = exports / f"lightmap/{light}.hdr"
        unlit = _by_three_js(folder, glb=exports / f"{light}.glb")
        lightmapped = _by_three_js(folder, glb=exports / "lightmap/scene.glb", lightmap=hdr)
        print(f"{scene}, {light}, unlit: {_errors(unlit, ours)}")
        print(f"{scene}, {light}, lightmapped: {_errors(lightmapped, ours)}", flush=True)
        row = np.hstack([ours, unlit[..., :3], lightmapped[..., :3]])
        white = 5 * ours[unlit[..., 3] > 0].mean()
        write_image(_PICTURES / f"{scene}-{light}.png", srgb_from_linear((row / white).clip(0, 1)))


def main(modules: str, *scenes: str) -> None:
    for scene in scenes or ("car", "car-painted", "car-own"):
        with tempfile.TemporaryDirectory() as scratch:
            _check(scene, Path(modules).resolve(), Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
