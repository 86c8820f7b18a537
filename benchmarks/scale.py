"""python -m benchmarks.scale [COUNT...]: `build bake` of BMWs in a row, seen from the first one."""

import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from benchmarks.cases import SCENES, join_glb, split_glb, write_project
from benchmarks.harness import ChildRun, run_cavebake
from cavebake.artifacts.folder import BuildFolder

_APART = 6.0  # in the file's unit, which is about half a metre


def write_moved(path: Path, places: Iterable[int], turn: float = 0.0) -> str:
    """The BMW's own file, with its nodes once for each place. No two stand at the same angle."""
    model, later_chunks = split_glb(SCENES["bmw"].path)
    scene = model["scenes"][model.get("scene", 0)]
    nodes: list[dict[str, Any]] = []
    roots = []
    for place in places:
        first = len(nodes)
        for node in model["nodes"]:
            nodes.append(node | {"children": [first + child for child in node.get("children", [])]})
        sine = 0.002 * place + turn
        root = {
            "children": [first + child for child in scene["nodes"]],
            "translation": [0, 0, -_APART * place],
            "rotation": [0, sine, 0, (1 - sine**2) ** 0.5],
        }
        roots.append(len(nodes))
        nodes.append(root)
    scene["nodes"] = roots
    path.write_bytes(join_glb(model | {"nodes": nodes}, later_chunks))
    return str(path)


def row_of(folder: Path, count: int, instanced: bool = False) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    files = [range(count)] if instanced else [range(n, n + 1) for n in range(count)]
    meshes = [write_moved(folder / f"bmw{places[0]}.glb", places) for places in files]
    return write_project(folder, ["bmw"], ["overcast"], mesh=meshes)


def _build_anew(folder: Path, target: str = "bake") -> ChildRun:
    shutil.rmtree(folder / "build", ignore_errors=True)
    return run_cavebake(folder, "build", target)


def _measure(count: int, alone: Path, folder: Path) -> None:
    """`alone` is the project of one car, which is built before and after."""
    before = _build_anew(alone)
    time, memory, *_ = _build_anew(row_of(folder, count))
    after = _build_anew(alone)
    one = min(before.seconds, after.seconds)
    size = BuildFolder(folder / "build").transfer("bmw").stat().st_size
    print(f"{count}: {time:.1f} s, {time / one:.2f} times one's {one:.1f} s")
    print(f"  {memory:.2f} GB at peak; a transfer of {size / 1e6:.0f} MB")
    if count == 10:
        write_moved(folder / "bmw5.glb", [5], 0.001)
        again = run_cavebake(folder, "build", "mesh").seconds
        anew = _build_anew(folder, "mesh").seconds
        print(f"  `build mesh` after one has changed: {again:.1f} s of {anew:.1f} s")
    shutil.rmtree(folder)

    time, memory, *_ = _build_anew(row_of(folder, count, instanced=True))
    print(f"  as instances in one file: {time:.1f} s, {time / one:.2f} times; {memory:.2f} GB")
    shutil.rmtree(folder)


def main(*counts: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _build_anew(row_of(Path(scratch, "two"), 2))  # compiles the kernels
        alone = row_of(Path(scratch, "one"), 1)
        for count in counts:
            _measure(count, alone, Path(scratch, "row"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (10, 26)))
