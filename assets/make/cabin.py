"""A car's cabin, facing +Z, with the defects of a CAD export: mixed winding, repeated and
empty triangles, hairline cracks, parts that run through each other, and a gap in the floor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import trimesh
from PIL import Image, ImageDraw

from cavebake.assets.make.shapes import cushion, framed, hoop, rod, sheet, with_normals
from cavebake.maths.geometry import Array, world_from_camera

Part = tuple[str, str, Array]  # name, material, grid


class Finish(NamedTuple):
    colour: tuple[float, float, float]
    roughness: float
    metallic: float = 0.0
    opacity: float = 1.0
    glows: bool = False


FINISHES = {
    "Carpet": Finish((0.09, 0.09, 0.10), 1.0),
    "Lining": Finish((0.70, 0.66, 0.58), 0.9),
    "Trim": Finish((0.10, 0.11, 0.13), 0.6),
    "Black": Finish((0.025, 0.025, 0.03), 0.45),
    "Leather": Finish((0.42, 0.17, 0.07), 0.5),
    "Metal": Finish((0.62, 0.63, 0.65), 0.12, metallic=1.0),
    "Paint": Finish((0.012, 0.03, 0.07), 0.3),
    "Glass": Finish((0.8, 0.9, 0.9), 0.0, opacity=0.2),
    "Map": Finish((1, 1, 1), 0.5),
    "Dials": Finish((1, 1, 1), 0.5, glows=True),
    "Mirror glass": Finish((0.9, 0.9, 0.9), 0.0, metallic=1.0),
    "Light strip": Finish((0.3, 0.3, 0.3), 0.4),
}

# In metres: three heights, two depths, and two distances from the centre line.
FLOOR = 0.2
BELT = 0.92
ROOF = 1.44
FRONT = 1.15
BACK = -1.6
HALF_WIDTH = 0.8
DRIVER = 0.38
_DOOR_STRIP = ((0.87, 0.66), (0.87, -0.22), (0.875, -0.22), (0.875, 0.66))  # heights and depths
_MIRROR = np.array([-1, 1, 1])
_REAR_VIEW = (0.232, -0.139, -0.963)  # the half vector of the eye and the rear window
_FLIPPED = 0.3  # of the faces
_REPEATED = 0.03
_CRACK = 1e-5  # metres: each part is this far out of place


def cabin() -> trimesh.Scene:
    images = {"Map": street_map(), "Dials": _dials()}
    materials = {name: _material(name, images.get(name)) for name in FINISHES}
    random = np.random.default_rng(1)
    scene = trimesh.Scene()
    for number, (name, material, grid) in enumerate(_parts()):
        points, faces, normals = with_normals(grid)
        is_flipped = random.random(len(faces)) < _FLIPPED
        faces[is_flipped] = faces[is_flipped, ::-1]
        is_repeated = random.random(len(faces)) < _REPEATED
        faces = np.concatenate([faces, faces[is_repeated, ::-1]])
        points += random.uniform(-_CRACK, _CRACK, 3)
        uv = [(0, 0), (1, 0), (0, 1), (1, 1)] if material in images else None
        visual = trimesh.visual.TextureVisuals(uv, materials[material])
        mesh = trimesh.Trimesh(points, faces, vertex_normals=normals, visual=visual, process=False)
        scene.add_geometry(mesh, geom_name=f"{name} {number}")
    return scene


def _material(name: str, image: Image.Image | None) -> trimesh.visual.material.PBRMaterial:
    finish = FINISHES[name]
    return trimesh.visual.material.PBRMaterial(
        name,
        baseColorFactor=np.array([*finish.colour, finish.opacity]),
        baseColorTexture=image,
        emissiveTexture=image if finish.glows else None,
        emissiveFactor=[float(finish.glows)] * 3,
        metallicFactor=finish.metallic,
        roughnessFactor=finish.roughness,
        alphaMode="BLEND" if finish.opacity < 1 else "OPAQUE",
        doubleSided=True,
    )


def _parts() -> Iterator[Part]:
    yield from _body()
    yield from _cockpit()
    drivers_half = [*_side(), *_seat(0.0), *_seat(-1.0)]
    yield from drivers_half
    for name, material, grid in drivers_half:
        yield name, material, grid * _MIRROR
    _, pane = framed(_between(_across(0.026, 0.018, 0.1), _across(-0.026, 0.018, 0.1)), (0, 0))
    yield "Mirror glass", "Mirror glass", _on_rear_view_mirror(pane)


def _across(y: float, z: float, half: float = HALF_WIDTH) -> list[tuple[float, float, float]]:
    return [(half, y, z), (-half, y, z)]


def _between(
    near: list[tuple[float, float, float]], far: list[tuple[float, float, float]]
) -> Array:
    return np.array([near, far], float)


def _body() -> Iterator[Part]:
    roof_front = _across(ROOF, 0.42, 0.64)
    roof_back = _across(ROOF, -1.15, 0.64)
    yield "Floor", "Carpet", _between(_across(FLOOR, BACK), _across(FLOOR, 0.6))
    yield "Floor", "Carpet", _between(_across(FLOOR, 0.604), _across(FLOOR, FRONT))
    yield "Roof", "Lining", _between(roof_front, roof_back)
    for name, z, top in (("Windscreen", FRONT, roof_front), ("Rear window", BACK, roof_back)):
        yield "Bulkhead", "Carpet", _between(_across(FLOOR, z), _across(BELT, z))
        frame, pane = framed(_between(_across(BELT, z), top), (0.05, 0.08))
        yield "Frame", "Lining", frame
        yield name, "Glass", pane
    yield "Bonnet", "Paint", cushion((0, 0.58, 1.78), (1.62, 0.66, 1.24), tilt=4, roundness=0.35)
    yield "Boot", "Paint", cushion((0, 0.58, -1.92), (1.62, 0.66, 0.62), roundness=0.35)


def _side() -> Iterator[Part]:
    x = HALF_WIDTH
    belt = [(x, BELT, z) for z in (FRONT, -0.28, BACK)]
    roof = [(0.64, ROOF, z) for z in (0.42, -0.32, -1.15)]
    yield "Door", "Trim", sheet((x, FLOOR, FRONT), (x, FLOOR, BACK), belt[2], belt[0])
    for first in (0, 1):
        opening = _between(belt[first : first + 2], roof[first : first + 2])
        frame, pane = framed(opening, (0.08, 0.12))
        yield "Frame", "Lining", frame
        yield "Side window", "Glass", pane
    for foot, head in zip(belt, roof, strict=True):
        yield "Pillar", "Lining", rod(foot, head, 0.036)
    yield "Roof rail", "Lining", rod(roof[0], roof[2], 0.036)
    for z in (0.25, -0.85):
        yield "Door card", "Leather", cushion((x - 0.03, 0.72, z), (0.055, 0.24, 0.9))
        armrest = cushion((x - 0.07, 0.62, z - 0.1), (0.12, 0.06, 0.5), roundness=0.5)
        yield "Armrest", "Trim", armrest
        yield "Handle", "Metal", rod((x - 0.07, 0.77, z + 0.18), (x - 0.07, 0.77, z + 0.3), 0.011)
    yield "Light strip", "Light strip", sheet(*((x - 0.012, y, z) for y, z in _DOOR_STRIP))
    yield "Visor", "Lining", cushion((0.36, ROOF - 0.022, 0.31), (0.36, 0.025, 0.16))
    yield "Wing mirror", "Paint", cushion((x + 0.12, 0.99, 0.8), (0.22, 0.13, 0.08), roundness=0.6)
    yield "Mirror arm", "Black", rod((x - 0.01, 0.91, 0.84), (x + 0.07, 0.96, 0.82), 0.018)
    for vent in (0.68, 0.07):
        yield "Vent", "Metal", hoop((vent, 0.79, 0.685), 0.042, 0.007)
        yield "Vent", "Black", cushion((vent, 0.79, 0.69), (0.08, 0.08, 0.02), roundness=1)


def _seat(z: float) -> Iterator[Part]:
    yield "Seat", "Leather", cushion((DRIVER, 0.42, z + 0.1), (0.48, 0.18, 0.54), -6, 0.45)
    yield "Backrest", "Leather", cushion((DRIVER, 0.76, z - 0.24), (0.46, 0.66, 0.13), -16, 0.45)
    yield "Headrest", "Leather", cushion((DRIVER, 1.18, z - 0.35), (0.24, 0.17, 0.1), -8, 0.6)
    for side in (-1, 1):
        x = DRIVER + 0.22 * side
        yield "Bolster", "Leather", cushion((x, 0.48, z + 0.1), (0.1, 0.16, 0.5), -6, 0.7)
        yield "Bolster", "Leather", cushion((x, 0.73, z - 0.19), (0.09, 0.52, 0.16), -16, 0.7)
        post = DRIVER + 0.06 * side
        yield "Post", "Metal", rod((post, 1.03, z - 0.32), (post, 1.14, z - 0.35), 0.006)


def _cockpit() -> Iterator[Part]:
    yield "Dashboard", "Trim", cushion((0, 0.81, 0.93), (1.64, 0.25, 0.5), roundness=0.25)
    yield "Fascia", "Leather", cushion((0, 0.665, 0.89), (1.6, 0.15, 0.44), roundness=0.3)
    yield "Strip", "Metal", rod((-0.77, 0.722, 0.682), (0.77, 0.722, 0.682), 0.007)
    strip = _between(_across(0.738, 0.672, 0.76), _across(0.743, 0.673, 0.76))
    yield "Light strip", "Light strip", strip
    yield "Dome lamp", "Lining", cushion((0, ROOF - 0.008, -0.1), (0.16, 0.024, 0.1), roundness=0.5)
    yield "Binnacle", "Black", cushion((DRIVER, 0.93, 0.76), (0.38, 0.17, 0.2), roundness=0.35)
    dials = _between(_across(0.875, 0.655, 0.14), _across(0.985, 0.659, 0.14))
    yield "Dials", "Dials", dials + np.array([DRIVER, 0, 0])
    yield "Display case", "Black", cushion((0, 0.95, 0.712), (0.31, 0.19, 0.03), 8, 0.15)
    yield "Display", "Map", _between(_across(0.875, 0.684, 0.14), _across(1.03, 0.706, 0.14))
    yield "Console", "Trim", cushion((0, 0.38, 0.35), (0.2, 0.36, 1.3), -5)
    yield "Lever", "Metal", rod((0, 0.55, 0.42), (0, 0.66, 0.4), 0.01)
    yield "Knob", "Black", cushion((0, 0.67, 0.4), (0.05, 0.06, 0.06), roundness=0.9)
    yield "Mirror", "Black", _on_rear_view_mirror(cushion(0, (0.24, 0.07, 0.035), roundness=0.4))
    yield "Mirror arm", "Black", rod((0, 1.32, 0.49), (0, 1.42, 0.44), 0.009)
    hub = np.array([DRIVER, 0.83, 0.5])
    yield "Steering wheel", "Black", hoop(hub, 0.175, 0.017, 20)
    yield "Hub", "Trim", cushion(hub, (0.13, 0.1, 0.06), 20, 0.6)
    yield "Column", "Black", rod(hub, hub + np.array([0, -0.09, 0.25]), 0.035)
    for spoke in ((0.175, 0, 0), (-0.175, 0, 0), (0, -0.164, -0.06)):
        yield "Spoke", "Metal", rod(hub, hub + spoke, 0.013)


def _on_rear_view_mirror(grid: Array) -> Array:
    """From the mirror's own frame, in which +Z is its normal."""
    return np.asarray(grid @ world_from_camera(-np.array(_REAR_VIEW)).T + (0, 1.31, 0.48))


def street_map() -> Image.Image:
    image = Image.new("RGB", (256, 144), (196, 208, 196))
    draw = ImageDraw.Draw(image)
    draw.ellipse((170, -30, 300, 70), (110, 170, 220))
    for step in range(-20, 300, 44):
        draw.line((step, 0, step - 24, 144), "white", 4)
        draw.line((0, step, 256, step + 18), "white", 4)
    draw.line((94, 132, 104, 76, 150, 79, 160, 20), (20, 90, 230), 7, "curve")
    draw.regular_polygon((95, 126, 11), 3, fill=(230, 60, 40))
    return image


def _dials() -> Image.Image:
    image = Image.new("RGB", (384, 150), (24, 24, 28))
    draw = ImageDraw.Draw(image)
    for x, needle in ((96, 2.2), (288, 3.4)):
        for angle in np.linspace(0.8, 5.5, 13):
            way = np.array([-np.sin(angle), np.cos(angle)])
            draw.line([*((x, 78) + 54 * way), *((x, 78) + 68 * way)], "white", 4)
        draw.line([x, 78, x - 58 * np.sin(needle), 78 + 58 * np.cos(needle)], (255, 70, 40), 5)
    return image
