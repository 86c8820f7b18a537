"""python -m benchmarks.cleaning: the BMW beside trimesh, ten BMWs beside one, and a 16k sky."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import trimesh

from benchmarks.harness import DATA, in_child, seconds, side_by_side
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean

BMW = DATA / "data/cars/bmw-m6.glb"


def by_trimesh() -> None:
    mesh = trimesh.load_mesh(BMW, process=False)
    mesh.merge_vertices()
    mesh.update_faces(mesh.unique_faces())


def by_cavebake(copies: int = 1) -> None:
    """Copies stand side by side, and keep the tolerance of one so that the work is the same."""
    model = read_model(BMW)
    for number in range(1, copies):
        shift = np.eye(4)
        shift[2, 3] = 5 * number
        model.pieces += [piece.placed(shift, piece.names) for piece in read_model(BMW).pieces]
    clean(model, np.eye(3), weld_tolerance=2.8e-4)


def large_sky() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sky.hdr")
        with path.open("wb") as file:
            file.write(b"#?RADIANCE\n\n-Y 8192 +X 16384\n")
            file.writelines(bytes([200, 150, 100, 129]) * 16384 for _ in range(8192))
        time, memory, *_ = in_child(["-m", "cavebake", "inspect", path])
    print(f"A 16384 x 8192 sky, 1.61 GB as floats: {time:.1f} s, {memory:.2f} GB")


def main() -> None:
    # First, since a child's peak memory starts at its parent's.
    one = in_child(["-m", __spec__.name, 1])
    ten = in_child(["-m", __spec__.name, 10])
    time = float(ten.output)
    memory = ten.peak_gigabytes
    print(f"Ten BMWs: {time:.1f} s, {time / float(one.output):.1f} times one")
    print(f"Ten BMWs: {memory:.2f} GB, {memory / one.peak_gigabytes:.1f} times one")
    large_sky()
    theirs, ours = side_by_side(by_trimesh, by_cavebake)
    print(f"The BMW: {ours:.2f} s, {ours / theirs:.1f} times trimesh's {theirs:.2f} s")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        by_cavebake()  # loads the kernels
        print(min(seconds(lambda: by_cavebake(int(sys.argv[1]))) for _ in range(2)))
