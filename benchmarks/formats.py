"""python -m benchmarks.formats: the car and the room as Blender saves them in FBX and in USD.

CAVEBAKE_BPY names a Python that has bpy 5.0.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np
import OpenEXR

from cavebake.maths.geometry import Array, area_normals, lengths
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.project.units import scene_from_file

from .accuracy import error_and_bias, reference
from .cases import SCENES, write_project
from .harness import in_child

_SAVE = """
import bpy, sys
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.ops.import_scene.gltf(filepath=sys.argv[1])
bpy.ops.export_scene.fbx(filepath="model.fbx", path_mode="COPY", embed_textures=True)
bpy.ops.wm.usd_export(filepath="model.usdz")
"""


def _measured(name: str, path: Path, folder: Path) -> tuple[Array, float, Array]:
    """Its bounds, its area, and its matte view."""
    model = read_model(path)
    frame = scene_from_file(model.metres_per_unit or 1, model.up or "y")
    pieces = [(piece.positions @ frame.T, piece.faces) for piece in model.pieces]
    points = np.vstack([positions[faces.ravel()] for positions, faces in pieces])
    area = sum(lengths(area_normals(*piece)).sum() for piece in pieces)
    eye, look = (np.linalg.solve(frame, v).tolist() for v in (SCENES[name].eye, SCENES[name].look))
    write_project(folder, [name], ["overcast"], mesh=str(path), eye=eye, look=look)
    in_child(["-m", "cavebake", "build", "bake"], folder)
    view = "--size=768x576", "--fov=100", "-o", "view.exr"
    in_child(["-m", "cavebake", "render", *view], folder)
    with OpenEXR.File(str(folder / "view.exr")) as file:
        small = cv2.resize(file.channels()["RGB"].pixels, (96, 72), interpolation=cv2.INTER_AREA)
    return np.array([points.min(axis=0), points.max(axis=0)]), area, small


def main() -> None:
    for name in ("car", "room"):
        with tempfile.TemporaryDirectory() as scratch:
            folder, source = Path(scratch), SCENES[name].path
            command = [os.environ["CAVEBAKE_BPY"], "-c", _SAVE, str(source)]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            bounds, area, view = _measured(name, source, folder)
            known = {"radiance": view, "mask": reference(name, "overcast")["mask"]}
            for path in (folder / "model.fbx", folder / "model.usdz"):
                own_bounds, own_area, own_view = _measured(name, path, folder)
                moved = abs(own_bounds - bounds).max() / np.ptp(bounds, axis=0).max()
                error, bias = error_and_bias(own_view, known)
                print(
                    f"{name}{path.suffix}: bounds {moved:.1e}, area {own_area / area - 1:+.1e}, view {error:.2%}, bias {bias:+.2%}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
