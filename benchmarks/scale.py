"""python -m benchmarks.scale [COUNT...]: `build bake` of BMWs in a row, seen from the first one."""

import json
import shutil
import struct
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from benchmarks.cases import SCENES, write_project
from benchmarks.harness import in_child
from cavebake.artifacts.folder import BuildFolder

_APART = 6.0  # in the file's unit, which is about half a metre


def write_moved(path: Path, places: Iterable[int], turn: float = 0.0) -> str:
    """The BMW's own file, with its nodes once for each place. No two stand at the same angle."""
    data = SCENES["bmw"].path.read_bytes()
    end = 20 + struct.unpack_from("<I", data, 12)[0]
    header = json.loads(data[20:end])
    scene, own = header["scenes"][header.get("scene", 0)], header["nodes"]
    roots, nodes, scene["nodes"] = scene["nodes"], list[Any](), []
    for place in places:
        first, sine = len(nodes), 0.002 * place + turn
        nodes += [
            node | {"children": [first + n for n in node.get("children", [])]} for node in own
        ]
        scene["nodes"].append(len(nodes))
        nodes.append({
            "children": [first + n for n in roots], "translation": [0, 0, -_APART * place],
            "rotation": [0, sine, 0, (1 - sine**2) ** 0.5],
        })  # fmt: skip
    text = json.dumps(header | {"nodes": nodes}).encode()
    text += b" " * (-len(text) % 4)
    sizes = struct.pack("<II", 20 + len(text) + len(data) - end, len(text))
    path.write_bytes(data[:8] + sizes + b"JSON" + text + data[end:])
    return str(path)


def row_of(folder: Path, count: int, instanced: bool = False) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    files = [range(count)] if instanced else [range(n, n + 1) for n in range(count)]
    meshes = [write_moved(folder / f"bmw{places[0]}.glb", places) for places in files]
    return write_project(folder, ["bmw"], ["overcast"], mesh=meshes)


def _built(folder: Path, target: str = "bake") -> tuple[float, float]:
    shutil.rmtree(folder / "build", ignore_errors=True)
    return in_child(["-m", "cavebake", "build", target], folder)[:2]


def main(*counts: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _built(row_of(Path(scratch, "two"), 2))  # compiles the kernels
        alone = row_of(Path(scratch, "one"), 1)
        for count in counts:
            folder = row_of(Path(scratch, "row"), count)
            before, (time, memory), after = map(_built, (alone, folder, alone))
            one, size = min(before, after)[0], BuildFolder(folder / "build").transfer("bmw").stat()
            print(f"{count}: {time:.1f} s, {time / one:.2f} times one's {one:.1f} s")
            print(f"  {memory:.2f} GB at peak; a transfer of {size.st_size / 1e6:.0f} MB")
            if count == 10:
                write_moved(folder / "bmw5.glb", [5], 0.001)
                again = in_child(["-m", "cavebake", "build", "mesh"], folder)[0]
                anew = _built(folder, "mesh")[0]
                print(f"  `build mesh` after one has changed: {again:.1f} s of {anew:.1f} s")
            shutil.rmtree(folder)
            time, memory = _built(row_of(folder, count, instanced=True))
            print(
                f"  as instances in one file: {time:.1f} s, {time / one:.2f} times; {memory:.2f} GB"
            )
            shutil.rmtree(folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (10, 26)))
