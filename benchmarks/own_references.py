"""python -m benchmarks.own_references: Mitsuba's pictures of the example, for the tests."""

from pathlib import Path

import numpy as np

from benchmarks.cases import Scene
from benchmarks.path_traced import path_trace, scene_of
from cavebake.pipeline.importers.common.model import PLAIN, Piece
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.tracing.attributes import NORMAL
from cavebake.pipeline.tracing.surface import surface_of

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures" / "own"
CABIN = Scene(
    str(ROOT / "assets" / "cabin.glb"), (0.3, 1.17, -0.12), (-0.2, -0.28, 1), ("Glass",), 0.5
)
SAMPLES = 8192


def cleaned() -> Piece:
    """The file has no normals, so Mitsuba must get the smooth ones that cleaning makes."""
    mesh = clean(read_model(CABIN.path), np.eye(3), CABIN.windows, None)
    surface = surface_of(mesh, np.zeros(3), ~mesh.face_window)
    corners = surface.positions[surface.faces]
    normals = surface.attributes[..., NORMAL]
    faces = np.arange(3 * len(corners)).reshape(-1, 3)
    return Piece(("cabin",), PLAIN, corners.reshape(-1, 3), faces, normals.reshape(-1, 3))


def main() -> None:
    for sky in ("overcast.hdr", "sunset.exr"):
        found = path_trace(scene_of(CABIN, ROOT / "assets" / sky, [cleaned()]), SAMPLES)
        found["radiance"] = found["radiance"].astype(np.float16)
        np.savez_compressed(FIXTURES / f"cabin-{Path(sky).stem}", **found)
        print(f"{sky}: noise {found['noise']:.1%}")


if __name__ == "__main__":
    main()
