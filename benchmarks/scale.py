"""python -m benchmarks.scale [COUNT...]: `build bake` of BMWs in a row, seen from the first one."""

import json
import shutil
import struct
import sys
import tempfile
from pathlib import Path

from .cases import SCENES, write_project
from .harness import in_child

_APART = 6.0  # in the file's unit, which is about half a metre


def write_moved(path: Path, place: int, turn: float = 0.0) -> str:
    """The BMW's own file, under one more node. No two stand at quite the same angle."""
    data = SCENES["bmw"].path.read_bytes()
    end = 20 + struct.unpack_from("<I", data, 12)[0]
    header, sine = json.loads(data[20:end]), 0.002 * place + turn
    scene = header["scenes"][header.get("scene", 0)]
    placing = {
        "translation": [0, 0, -_APART * place],
        "rotation": [0, sine, 0, (1 - sine**2) ** 0.5],
    }
    header["nodes"].append({"children": scene["nodes"], **placing})
    scene["nodes"] = [len(header["nodes"]) - 1]
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 4)
    sizes = struct.pack("<II", 20 + len(text) + len(data) - end, len(text))
    path.write_bytes(data[:8] + sizes + b"JSON" + text + data[end:])
    return str(path)


def row_of(folder: Path, count: int) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    meshes = [write_moved(folder / f"bmw{place}.glb", place) for place in range(count)]
    return write_project(folder, ["bmw"], ["overcast"], mesh=meshes)


def main(*counts: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        in_child(["-m", "cavebake", "build", "bake"], row_of(Path(scratch, "warm"), 2))
        one = 0.0
        for count in (1, *counts):
            folder = row_of(Path(scratch, "row"), count)
            time, memory, _ = in_child(["-m", "cavebake", "build", "bake"], folder)
            size = (folder / "build" / "scenes" / "bmw" / "transfer.h5").stat().st_size / 1e6
            one = one or time
            print(
                f"{count}: {time:.1f} s, {time / one:.2f} times one; {memory:.2f} GB; {size:.0f} MB"
            )
            if count == 10:
                write_moved(folder / "bmw5.glb", 5, 0.001)
                again = in_child(["-m", "cavebake", "build", "mesh"], folder)[0]
                shutil.rmtree(folder / "build")
                anew = in_child(["-m", "cavebake", "build", "mesh"], folder)[0]
                print(f"  `build mesh` after one has changed: {again:.1f} s of {anew:.1f} s")
            shutil.rmtree(folder)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (10, 26)))
