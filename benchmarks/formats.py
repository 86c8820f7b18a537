"""python -m benchmarks.formats [QUALITY [SCENE...]]: scenes as Blender saves them in FBX and USD.

CAVEBAKE_BPY names a Python that has bpy 5.0.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
import OpenEXR

from benchmarks.accuracy import error_and_bias, reference
from benchmarks.cases import SCENES, write_project
from benchmarks.harness import in_child
from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.project.units import scene_from_file

_SAVE = """
import bpy, sys
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.ops.import_scene.gltf(filepath=sys.argv[1])
bpy.ops.export_scene.fbx(filepath="model.fbx", path_mode="COPY", embed_textures=True)
bpy.ops.wm.usd_export(filepath="model.usdz")
"""


def _shape(path: Path) -> tuple[Array, Array, float]:
    """The turn and scale into metres with Y up, and its bounds and area in those."""
    model = read_model(path)
    frame = scene_from_file(model.metres_per_unit or 1, model.up or "y")
    pieces = [(piece.positions @ frame.T, piece.faces) for piece in model.pieces]
    points = np.vstack([positions[faces.ravel()] for positions, faces in pieces])
    area = sum(lengths(area_normals(*piece)).sum() for piece in pieces)
    return frame, np.array([points.min(axis=0), points.max(axis=0)]), area


def _view(name: str, folder: Path, frame: Array, aside: float = 0, **keys: object) -> Array:
    """The matte view under overcast, from a bake for an eye that is `aside` metres off."""
    eye, look = np.linalg.solve(frame, np.transpose([SCENES[name].eye, SCENES[name].look])).T
    keys |= {"eye": (eye + aside).tolist(), "look": look.tolist(), "scale": None}
    write_project(folder, [name], ["overcast"], 1, **keys)
    in_child(["-m", "cavebake", "build", "bake"], folder)
    in_child(["-m", "cavebake", "render", "--size=768x576", "--fov=100", "-o", "view.exr"], folder)
    with OpenEXR.File(str(folder / "view.exr")) as file:
        return cv2.resize(file.channels()["RGB"].pixels, (96, 72), interpolation=cv2.INTER_AREA)


def _compare(name: str, quality: str, folder: Path) -> None:
    command = [os.environ["CAVEBAKE_BPY"], "-c", _SAVE, str(SCENES[name].path)]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    frame, bounds, area = _shape(SCENES[name].path)
    known = {"mask": reference(name, "overcast")["mask"]}
    known["radiance"] = _view(name, folder, frame, quality=quality)
    again = _view(name, folder, frame, 1e-4, quality=quality)
    print(f"{name}, baked again with the eye 0.1 mm off: {error_and_bias(again, known)[0]:.2%}")
    for path in (folder / "model.fbx", folder / "model.usdz"):
        frame, saved_bounds, saved_area = _shape(path)
        moved = abs(saved_bounds - bounds).max() / np.ptp(bounds, axis=0).max()
        view = _view(name, folder, frame, mesh=str(path), quality=quality)
        error, bias = error_and_bias(view, known)
        print(
            f"{name}{path.suffix}: bounds {moved:.1e}, area {saved_area / area - 1:+.1e}, "
            f"view {error:.2%}, bias {bias:+.2%}",
            flush=True,
        )


def main(quality: str = "standard", *names: str) -> None:
    for name in names or ("car", "room"):
        with tempfile.TemporaryDirectory() as scratch:
            _compare(name, quality, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
