"""python -m benchmarks.options: the room in twelve combinations, against scenes baked outright."""

import tempfile
from pathlib import Path

from benchmarks.accuracy import drawn
from benchmarks.cases import write_project
from benchmarks.harness import run_cavebake
from benchmarks.life_size import relative_error

_FINISHES = {
    ("floor", "pale"): ("Floor", [0.8, 0.75, 0.65]),
    ("floor", "slate"): ("Floor", [0.06, 0.06, 0.07]),
    ("floor", "red"): ("Floor", [0.6, 0.05, 0.04]),
    ("walls", "blue"): ("Walls", [0.04, 0.1, 0.7]),
    ("walls", "white"): ("Walls", [0.85, 0.85, 0.82]),
}
_COMBINATIONS = ("pale", "blue"), ("pale", "white")
_LIGHTS = ["overcast", "sun"]


def _baked(folder: Path, tables: str) -> tuple[float, float]:
    """Seconds, and megabytes of artifacts."""
    write_project(folder, ["room-own"], _LIGHTS)
    with (folder / "assets" / "cavebake.toml").open("a", encoding="utf-8") as file:
        file.write(tables)
    seconds = run_cavebake(folder, "build", "bake").seconds
    return seconds, sum(path.stat().st_size for path in folder.glob("build/scenes/*/*.h5")) / 1e6


def _table(place: str, option: str, choice: str) -> str:
    material, colour = _FINISHES[option, choice]
    return f'[scene.room-own{place}.material."{material}*"]\nbase_colour = {colour}\n'


def main(scratch: Path) -> None:
    offered = scratch / "offered"
    costs = _baked(
        offered, "".join(_table(".option.{}.{}".format(*key), *key) for key in _FINISHES)
    )
    for floor, walls in _COMBINATIONS:
        outright = scratch / f"{floor}-{walls}"
        one = _baked(outright, _table("", "floor", floor) + _table("", "walls", walls))
        print(f"{floor} and {walls}: {one[0]:.0f} s and {one[1]:.0f} MB, of which the options take")
        print(f"  {costs[0] / one[0]:.2f} and {costs[1] / one[1]:.2f} times")
        for light in _LIGHTS:
            view = "render", "--size=384x288", f"--light={light}"
            chosen = drawn(offered, *view, f"--option=floor={floor}", f"--option=walls={walls}")
            print(f"  {light}: {relative_error(chosen, drawn(outright, *view)):.1%}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
