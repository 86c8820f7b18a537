"""python -m docs.make_pictures [NAME...]: renders the manual's pictures into docs/pictures.

`car`, `room`, `trims` and `house` need the test data, and `report` Chromium.
The projects stay in build/pictures.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path

import trimesh
from PIL import Image, ImageDraw, ImageFont

from benchmarks.cases import write_project
from benchmarks.life_size import HOUSE
from docs.finishes import write_finishes

_DOCS = Path(__file__).parent
_WORK = Path("build/pictures").absolute()
_WIDTH = 1440  # pixels, as are the next two
_GAP = 8
_CAPTION = 34
_ASIDE = "--at 1.2,2.2,2 --look -0.3,-0.2,-1"
_HOUSE_FINISHES = """
[scene.AC14-FZK-Haus.material.Anstrich]
base_colour = 0.8
[scene.AC14-FZK-Haus.material.Slab-033]
base_colour = 0.8
[scene.AC14-FZK-Haus.material.Bodenplatte]
texture = "oak.jpg"
normal_map = "oak-normal.png"
texture_size = [2, 1.2]
roughness = 0.4
[scene.AC14-FZK-Haus.material."Wand-Int-ERDG-2"]
texture = "tiles.png"
normal_map = "tiles-normal.png"
texture_size = 0.6
roughness = 0.2
"""

Picture = Image.Image


class Project:
    def __init__(self, name: str, init: str = "") -> None:
        self.root = _WORK / name
        self.file = self.root / "assets/cavebake.toml"
        if not self.file.exists():
            self.root.mkdir(parents=True, exist_ok=True)
            self.run(f"init . {init}")

    def run(self, command: str) -> "Project":
        words = [sys.executable, "-m", "cavebake", *shlex.split(command)]
        subprocess.run(words, cwd=self.root, check=True)
        return self

    def add(self, tables: str) -> None:
        text = self.file.read_text(encoding="utf-8")
        self.file.write_text(text if tables in text else text + tables, encoding="utf-8")

    def picture(self, command: str) -> Picture:
        return self.run(f"{command} -o out.png").opened("out.png")

    def opened(self, name: str) -> Picture:
        return Image.open(self.root / name).convert("RGB")


def _side_by_side(pictures: dict[str, Picture]) -> Picture:
    """Each above its caption."""
    aspects = [picture.width / picture.height for picture in pictures.values()]
    height = int((_WIDTH - _GAP * (len(pictures) - 1)) / sum(aspects))
    sheet = Image.new("RGB", (_WIDTH, height + _CAPTION), "white")
    font = ImageFont.load_default(20)
    left = 0
    for (caption, picture), aspect in zip(pictures.items(), aspects, strict=True):
        width = round(aspect * height)
        sheet.paste(picture.resize((width, height), Image.Resampling.LANCZOS), (left, 0))
        place = left + width / 2, height + _CAPTION / 2
        ImageDraw.Draw(sheet).text(place, caption, "black", font, "mm")
        left += width + _GAP
    return sheet


def _example() -> Project:
    return Project("example").run("build")


def car() -> Picture:
    project = Project("car")
    write_project(project.root, ["car-own"], ["sun"], 3000, window_transmittance=None)
    return project.run("build bake").picture("render --fov 100")


def room() -> Picture:
    project = Project("room")
    write_project(project.root, ["room-own"], ["overcast"], 5000)
    return project.run("build bake").picture("render --fov 100")


def trims() -> Picture:
    project = Project("trims")
    write_project(project.root, ["car-own"], ["sun"], 3000, window_transmittance=None)
    project.add('[scene.car-own.option.trim.pearl]\nvariant = "Pearly Swirly"\n')
    command = "render --fov 100 --size 1920x1080 --white-balance auto --option trim="
    return _side_by_side({name: project.picture(command + name) for name in ("default", "pearl")})


def house() -> Picture:
    project = Project("house", f"--mesh {shlex.quote(str(HOUSE))}")
    write_finishes(project.file.parent)
    project.add(_HOUSE_FINISHES)
    command = "render --size 1920x1080 --white-balance auto --exposure 0.5 --view "
    return _side_by_side({name: project.picture(command + name) for name in ("wohnen", "bad")})


def cabin() -> Picture:
    return _example().picture("render --light sunset --size 1280x640 --fov 100")


def night() -> Picture:
    return _example().picture("render --light night --fov 100")


def false_colour() -> Picture:
    options = "--light night --false-colour --scale 0.01,100 --size 960x540 --fov 100"
    return _example().picture(f"render {options}")


def veil() -> Picture:
    return _example().opened("build/report/glare/cabin/veil.png")


def estimate() -> Picture:
    return _example().opened("build/report/estimates/cabin/sunset.png")


def report() -> Picture:
    project = _example()
    flags = "--headless --no-sandbox --disable-background-networking"
    page = (project.root / "build/report/index.html").as_uri()
    command = ["chromium", *flags.split(), "--window-size=1280,1100", "--screenshot=out.png", page]
    subprocess.run(command, cwd=project.root, check=True, capture_output=True)
    return project.opened("out.png")


def pipeline() -> Picture:
    project = _example()
    shown = "--scene cabin --light sunset"
    project.run(f"render {shown} --rig corner --live -o walls")
    seen = f"simulate --signals walls --size 800x600 {_ASIDE}"
    pictures = {
        "The baked scene": project.picture(f"render {shown} --size 800x600 --fov 100"),
        "A fisheye projector's signal": project.opened("walls/wide.png"),
        "The room, from the side": project.picture(seen),
    }
    return _side_by_side(pictures)


def warp() -> Picture:
    project = _example().run("render --rig corner --pattern grid --no-blend -o walls")
    seen = "simulate --pattern grid --size 800x600"
    pictures = {
        "The signal": project.opened("walls/wide.png"),
        "A corner of a room, from the side": project.picture(f"{seen} {_ASIDE}"),
        "From the viewer's place": project.picture(seen),
    }
    return _side_by_side(pictures)


def inset() -> Picture:
    project = Project("inset")
    shutil.copytree(_example().root, project.root, dirs_exist_ok=True)
    project.file.write_text(project.file.read_text() + "inset = true\n")
    project.run("build bake")
    project.run("render --rig corner --scene cabin --light sunset --live -o walls")
    pictures = {
        "The wide projector": project.opened("walls/wide.png"),
        "The inset": project.opened("walls/detail.png"),
        "Together": project.picture("simulate --signals walls --size 800x600 --fov 80"),
    }
    return _side_by_side(pictures)


def blend() -> Picture:
    project = Project("blend", "--rig wall").run("build rig export")
    seen = "simulate --pattern white --size 800x400 --fov 85"
    pictures = {
        "Without a blend": project.picture(f"{seen} --no-blend"),
        "The left projector's mask": project.opened("build/exports/wall/png/left-alpha.png"),
        "With it": project.picture(seen),
    }
    return _side_by_side(pictures)


def monitors() -> Picture:
    project = Project("monitors", "--rig monitors").run("build bake")
    project.run("render --rig monitors --scene cabin --light noon --live -o walls")
    return project.picture("simulate --signals walls --size 1440x640 --fov 95")


def window_mask() -> Picture:
    """A room with a small window, whose ceiling has been left 1 cm too high."""
    project = Project("window-mask")
    room = trimesh.creation.box([4.0, 2.5, 4.0])
    room = room.apply_translation([0, 1.25, 0]).subdivide().subdivide()
    is_ceiling = room.face_normals[:, 1] > 0.5
    middles = room.triangles_center
    is_pane = (middles[:, 0] > 1.99) & (abs(middles[:, 1:] - [1.56, 0.5]) < [0.31, 0.5]).all(axis=1)
    for name, faces in {"walls": ~is_ceiling & ~is_pane, "pane": is_pane}.items():
        room.submesh([faces], append=True).export(project.root / f"assets/{name}.stl")
    ceiling = room.submesh([is_ceiling], append=True).apply_translation([0, 0.01, 0])
    ceiling.export(project.root / "assets/ceiling.stl")
    pictures = {}
    for caption, is_masked in {"Without the mask": "false", "With it": "true"}.items():
        project.file.write_text(
            '[scene.room]\nmesh = "*.stl"\nwindows = ["pane*"]\neye = [-1.5, 1.4, -1.7]\n'
            f"look = [0.8, 0.15, 1]\nwindow_mask = {is_masked}\n"
            "[light.evening]\nsky = { elevation = 15, azimuth = 215 }\n"
        )
        pictures[caption] = project.run("build bake").picture("render --size 800x500")
    return _side_by_side(pictures)


def _practice() -> tuple[Project, str]:
    """The true site of the installer's guide, photographed; and what its installer knows."""
    guide = (_DOCS / "calibration.md").read_text(encoding="utf-8")
    project = Project("practice")
    truth, known = re.findall(r"```toml\n(.*?)```", guide, re.DOTALL)[:2]
    project.file.write_text(truth)
    if not (project.root / "assets/photographs").exists():
        project.run(re.findall(r"cavebake (simulate --gray-codes.*)", guide)[0])
    return project, known


def marks() -> Picture:
    project, known = _practice()
    photograph = project.opened(str(sorted(project.root.glob("assets/photographs/left/*"))[8]))
    draw = ImageDraw.Draw(photograph)
    for mark in tomllib.loads(known)["rig"]["wall"]["calibration"]["marks"]:
        x, y = mark["pixel"]
        draw.ellipse((x - 9, y - 9, x + 9, y + 9), outline="orange", width=3)
        place = x, y + (26 if y > photograph.height / 2 else -26)
        draw.text(place, f"[{x}, {y}]", "orange", ImageFont.load_default(18), "mm")
    return photograph.crop((0, 80, photograph.width, 440))


def wall() -> Picture:
    site, known = _practice()
    found = Project("calibrated")
    shutil.copytree(site.root / "assets", found.root / "assets", dirs_exist_ok=True)
    found.file.write_text(known)
    found.run("build rig").run("render --rig wall --pattern grid -o after")
    # Before: as if both projectors hung exactly as planned.
    found.file.write_text(re.sub(r"look = \[.*?\]", "look = [0, 0, -1]", site.file.read_text()))
    found.run("build rig").run("render --rig wall --pattern grid --no-blend -o before")
    seen = "simulate --size 960x440 --fov 80 --signals ../calibrated"
    return _side_by_side(
        {when.title(): site.picture(f"{seen}/{when}") for when in ("before", "after")}
    )


_PICTURES: dict[str, Callable[[], Picture]] = {
    "car.jpg": car,
    "room.jpg": room,
    "trims.jpg": trims,
    "house.jpg": house,
    "cabin.jpg": cabin,
    "night.jpg": night,
    "false-colour.png": false_colour,
    "veil.png": veil,
    "estimate.jpg": estimate,
    "report.jpg": report,
    "pipeline.jpg": pipeline,
    "warp.jpg": warp,
    "inset.jpg": inset,
    "blend.jpg": blend,
    "monitors.jpg": monitors,
    "window-mask.jpg": window_mask,
    "marks.jpg": marks,
    "wall.jpg": wall,
}


def main(*names: str) -> None:
    for file, draw in _PICTURES.items():
        if not names or Path(file).stem in names:
            draw().save(_DOCS / "pictures" / file, quality=88)


if __name__ == "__main__":
    main(*sys.argv[1:])
