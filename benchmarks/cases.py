"""The scenes and lights that the benchmarks bake."""

import json
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from benchmarks.harness import DATA

Triple = tuple[float, float, float]
Finishes = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Scene:
    mesh: str
    eye: Triple
    look: Triple
    windows: tuple[str, ...] = ()
    albedo: float | None = None  # None keeps the materials
    scale: float = 1.0
    variant: str | None = None
    material: Finishes = field(default_factory=dict)

    @property
    def path(self) -> Path:
        return DATA / "data" / self.mesh


_CAR = "cars/car-concept.glb"
_BMW = "cars/bmw-m6.glb"
_ROOM = "rooms/grey-white-room.glb"
SCENES = {
    "car": Scene(_CAR, (0, 0.93, 0.25), (0, -0.35, 1), ("Glass",), 0.5),
    "room": Scene(_ROOM, (3.8, 1.2, -1.8), (-1, -0.1, 0), (), 0.7),
    "car-rear": Scene(_CAR, (-0.1, 0.9, -0.6), (1, -0.5, 0.6), ("Glass",), 0.7),
    "room-back": Scene(_ROOM, (1.6, 1.4, -2.2), (1, -0.2, 0.5), (), 0.5),
    "bmw": Scene(_BMW, (0.55, 0.85, 0.85), (-1, -0.3, -0.2), ("WindscreenGlass",), 0.5, 0.49),
}
SCENES["bmw-painted"] = replace(
    SCENES["bmw"], look=(-0.4, -0.4, -1), albedo=None, material={"*": {"specular": 0, "opacity": 1}}
)
_FINISHES: Finishes = {
    "Floor": {"roughness": 0.25},
    "TableWood": {"roughness": 0.5, "clearcoat": 1, "clearcoat_roughness": 0.1},
    "Mirror": {"base_colour": 0.9, "metallic": 1, "roughness": 0},
    "BrushedStainlessSteel": {"metallic": 1, "roughness": 0.3},
}
SCENES |= {f"{name}-own": replace(SCENES[name], albedo=None) for name in ("car", "car-rear", "bmw")}
SCENES["car-painted"] = replace(SCENES["car-own"], material={"*": {"specular": 0}})
SCENES["room-own"] = replace(SCENES["room"], albedo=None, material=_FINISHES)
SCENES["car-graphite"] = replace(
    SCENES["car-own"], look=(-0.7, -0.5, 1), variant="Torched Graphite"
)
SKIES = {
    "uniform": None,
    "overcast": "potsdamer_platz",
    "sun": "modern_buildings_2",
    "low-sun": "rooitou_park",
    "noon": "noon_grass",
    "night": "dikhololo_night",
}


def sky_path(light: str) -> Path | None:
    return DATA / "data" / "skies" / f"{SKIES[light]}_1k.hdr" if SKIES[light] else None


def write_project(
    folder: Path,
    scenes: list[str],
    lights: list[str],
    nits_per_unit: float = 1,
    **more_keys: object,
) -> Path:
    tables: dict[str, dict[str, Any]] = {}
    for name in lights:
        sky = sky_path(name)
        light = {"map": str(sky), "nits_per_unit": nits_per_unit} if sky else {"uniform": 1}
        tables[f"light.{name}"] = light
    for name in scenes:
        keys: dict[str, Any] = {
            "window_transmittance": 1,  # the references leave the glass out
            **vars(SCENES[name]),
            "mesh": str(SCENES[name].path),
            **more_keys,
        }
        finishes = keys.pop("material")
        tables[f"scene.{name}"] = {
            key: value for key, value in keys.items() if value not in (None, ())
        }
        for pattern, finish in finishes.items():
            tables[f'scene.{name}.material."{pattern}"'] = finish

    lines = []
    for title, keys in tables.items():
        lines.append(f"[{title}]\n")
        lines += [f"{key} = {json.dumps(value)}\n" for key, value in keys.items()]
    (folder / "assets").mkdir(parents=True, exist_ok=True)
    (folder / "assets" / "cavebake.toml").write_text("".join(lines), encoding="utf-8")
    return folder


def split_glb(path: Path) -> tuple[Any, bytes]:
    """Its JSON, and the chunks after that."""
    data = path.read_bytes()
    (length,) = struct.unpack_from("<I", data, 12)
    return json.loads(data[20 : 20 + length]), data[20 + length :]


def join_glb(document: Any, later_chunks: bytes) -> bytes:
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    chunks = struct.pack("<I4s", len(text), b"JSON") + text + later_chunks
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks
