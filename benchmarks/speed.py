"""python -m benchmarks.speed CAR.glb: the bake of the concept car, beside bare Embree."""

import sys
import time
from pathlib import Path

import numpy as np

from cavebake.geometry import unit
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.mesh.formats import read_model
from cavebake.pipeline.transfer.bake import bake_transfer
from cavebake.pipeline.transfer.quality import QUALITIES, Settings
from cavebake.rays.embree import Bvh

EYE = (0.0, 0.93, 0.25)


def main(path: Path) -> None:
    mesh = clean(read_model(path), np.eye(3), ["Glass"])
    bake_transfer(mesh, Settings(QUALITIES["draft"], 2, EYE, True))  # compiles the kernels
    started = time.perf_counter()
    transfer = bake_transfer(mesh, Settings(QUALITIES["standard"], 5, EYE, True))
    seconds = time.perf_counter() - started

    random, bvh = np.random.default_rng(0), Bvh(mesh.positions, mesh.faces[~mesh.face_window])
    ways = unit(random.normal(size=(1 << 19, 3)))
    distances = bvh.cast(np.broadcast_to(EYE, ways.shape), ways)[1]
    seen = np.isfinite(distances)
    origins = np.repeat(EYE + 0.999 * ways[seen] * distances[seen, None], 8, axis=0)
    directions = unit(random.normal(size=origins.shape))
    started = time.perf_counter()
    bvh.cast(origins, directions)
    bare = len(origins) / (time.perf_counter() - started)
    print(
        f"bake: {seconds:.1f} s, {transfer.rays / seconds / 1e6:.1f} M rays/s over the whole bake"
    )
    print(f"bare Embree: {bare / 1e6:.1f} M rays/s; ratio {transfer.rays / seconds / bare:.0%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
