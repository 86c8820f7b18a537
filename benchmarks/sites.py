"""Projection sites whose truth is known, and how far a calibration is from it."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from cavebake.artifacts.formats import Calibration, FittedProjector
from cavebake.maths.geometry import Array, lengths, unit, world_from_camera
from cavebake.pipeline.importers.warps.mpcdi_index import mpcdi_keys
from cavebake.pipeline.project.load import load_project
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.rig.calibration.surface.shapes import RayCaster
from cavebake.pipeline.rig.maps.bake import bake_warp
from cavebake.pipeline.rig.optics.screen import surface_triangles
from cavebake.pipeline.rig.optics.site import Site

Keys = dict[str, Any]
Pose = tuple[list[float], list[float]]  # a position, and a look


def inline(value: Any) -> str:
    """As TOML."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {inline(v)}" for key, v in value.items()) + " }"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)


def write_rig(folder: Path, **keys: Any) -> Rig:
    (folder / "assets").mkdir(parents=True, exist_ok=True)
    text = "".join(f"{key} = {inline(value)}\n" for key, value in keys.items())
    (folder / "assets" / "cavebake.toml").write_text(f"[rig.r]\n{text}", encoding="utf-8")
    return load_project(folder, mpcdi_keys).rig["r"]


@dataclass(frozen=True)
class TrueSite:
    surface: list[Keys]
    projector: dict[str, Keys]  # each a pinhole with `focal`
    places: list[Pose]  # of the left camera
    fov: float
    size: tuple[int, int]  # of the photographs
    head: list[float] = field(default_factory=lambda: [0.4, 1.7, 0.2])

    def rig(self, folder: Path) -> Rig:
        return write_rig(folder, surface=self.surface, projector=self.projector)

    def simulate_options(self, place: int) -> list[str]:
        at, look = (",".join(map(str, part)) for part in self.places[place])
        size = "{}x{}".format(*self.size)
        return ["--gray-codes", "--at", at, "--look", look, "--fov", str(self.fov), "--size", size]

    def photographed_rig(self, folder: Path, calibration: Keys, *known: str, **keys: Any) -> Rig:
        """Of each projector it has the size and the `known` keys."""
        own = {n: {key: p[key] for key in ("size", *known)} for n, p in self.projector.items()}
        return write_rig(folder, calibration=calibration, projector=own, **keys)

    @property
    def pair_keys(self) -> Keys:
        folders = [f"place{number}" for number in range(len(self.places))]
        position, look = self.places[0]
        return {
            "photographs": folders,
            "cameras": "place0/cameras.yml",
            "position": position,
            "look": look,
        }

    def truth_of(self, name: str) -> dict[str, Array]:
        keys = self.projector[name]
        shift = np.multiply(keys.get("lens_shift", 0), keys["size"]) * [-1, 1]
        centre = (np.array(keys["size"]) - 1) / 2 + shift
        return {
            "focal": np.array([keys["focal"]]),
            "principal_point": centre,
            "position": np.array(keys["position"]),
        }

    def axes_of(self, name: str) -> Array:
        keys = self.projector[name]
        flips = [-1 if keys.get("mirrored") else 1, -1, -1]
        return (world_from_camera(keys["look"], keys.get("up", (0, 1, 0))) * flips).T

    def pixels_of(self, name: str, points: Array) -> Array:
        """By OpenCV."""
        truth = self.truth_of(name)
        terms = np.array(self.projector[name].get("distortion", [0.0] * 4))
        local = (points - truth["position"]) @ self.axes_of(name).T
        places = cv2.projectPoints(local, np.zeros(3), np.zeros(3), np.eye(3), terms)[0][:, 0]
        return truth["principal_point"] + truth["focal"] * places

    def registration(self, folder: Path, rig: Rig, found: Calibration) -> tuple[float, float]:
        """The worst projector's RMS in pixels, between where the head should see each pixel and
        which pixel really lights that place; and the least share of a picture that is used."""
        truth = self.rig(folder / "geometry")
        real = Site.built(truth, Path())
        caster = RayCaster(surface_triangles(truth, []))
        site = Site.found(rig, found)
        errors = []
        shares = []
        for name in self.projector:
            warp, whole = (
                bake_warp(s.screen, s.rig.projector[name], name).warp for s in (site, real)
            )
            lit = (warp[..., 3] > 0) & (whole[..., 3] > 0)
            seen = caster.cast(np.array(self.head), unit(warp[lit, :3] - self.head))[1]
            is_on = np.isfinite(seen[:, 0])
            misses = self.pixels_of(name, seen[is_on]) - np.argwhere(lit)[is_on, ::-1]
            errors.append(np.sqrt(np.mean(lengths(misses) ** 2)))
            shares.append(lit.sum() / whole[..., 3].sum())
        return float(max(errors)), float(min(shares))

    def standard_scores(self, fitted: FittedProjector) -> Array:
        """How many stated standard errors each of its nine values is off."""
        figures = fitted.figures
        errors = figures["uncertainty"]
        truth = self.truth_of(fitted.name)
        scores = [(np.array(figures[key]) - truth[key]) / errors[key] for key in truth]
        flips = [-1 if figures.get("mirrored") else 1, -1, -1]
        rig_from_lens = world_from_camera(figures["look"], figures["up"]) * flips
        rotation = cv2.Rodrigues(self.axes_of(fitted.name) @ rig_from_lens)[0][:, 0]
        return abs(np.concatenate([*scores, np.degrees(rotation) / errors["degrees"]]))


def spoil_cameras(source: Path, target: Path, seed: int) -> None:
    """Each focal length 0.3% off, and the right camera turned by 0.1 degrees."""
    random = np.random.default_rng(seed)
    old = cv2.FileStorage(str(source), cv2.FILE_STORAGE_READ)
    keys = {key: old.getNode(key).mat() for key in ("M1", "D1", "M2", "D2", "R", "T")}
    for key in ("M1", "M2"):
        keys[key][[0, 1], [0, 1]] *= 1 + 0.003 * random.choice([-1, 1])
    turn = cv2.Rodrigues(np.radians(0.1) * unit(random.normal(size=3)))[0]
    keys["R"] = turn @ keys["R"]
    keys["T"] = turn @ keys["T"]
    new = cv2.FileStorage(str(target), cv2.FILE_STORAGE_WRITE)
    for key, value in keys.items():
        new.write(key, value)
    new.release()


def _plane(*corners: list[float]) -> Keys:
    return {"plane": {"corners": [*corners]}}


def _wall(start: list[float], stop: list[float], height: float = 3) -> Keys:
    x0, z0 = start
    x1, z1 = stop
    return _plane([x0, 0, z0], [x1, 0, z1], [x1, height, z1], [x0, height, z0])


def _hung(x: float, look: list[float], **keys: Any) -> Keys:
    return {
        "size": [320, 200],
        "focal": 400,
        "position": [x, 2.3, 0.3],
        "look": look,
        "lens_shift": [0, -0.45],
    } | keys


def _behind(position: list[float], look: list[float]) -> Keys:
    return {
        "size": [256, 256],
        "focal": 307.2,
        "position": position,
        "look": look,
        "mirrored": True,
    }


_CYLINDER = {"cylinder": {"radius": 3, "height": 2.6, "centre": [0, 1.5, 0], "arc": 120}}
_CROSSED = {"a": _hung(0.2, [-0.33, 0, -0.94]), "b": _hung(-0.2, [0.33, 0, -0.94])}
_AHEAD: list[Pose] = [([-0.25, 1.6, 0.8], [0, 0, -1])]

SITES = {
    "flat-wall": TrueSite(
        [_wall([-3, -3], [3, -3])],
        {
            "a": {
                "size": [128, 80],
                "focal": 166.4,
                "position": [-0.9, 1.5, 0],
                "look": [0.02, 0, -1],
            },
            "b": {
                "size": [128, 80],
                "focal": 166.4,
                "position": [0.9, 1.5, 0],
                "look": [-0.02, 0.01, -1],
            },
        },
        [([-0.25, 1.5, 0.5], [0, 0, -1])],
        80,
        (480, 240),
    ),
    "cave": TrueSite(
        [
            _wall([-1.5, 1.5], [-1.5, -1.5]),
            _wall([-1.5, -1.5], [1.5, -1.5]),
            _wall([1.5, -1.5], [1.5, 1.5]),
        ],
        {
            "left": _behind([-5.1, 1.5, 0], [1, 0, 0]),
            "front": _behind([0, 1.5, -5.1], [0, 0, 1]),
            "right": _behind([5.1, 1.5, 0], [-1, 0, 0]),
        },
        [([0.6, 1.5, 1.3], [-1, 0, -0.8]), ([-1, 1.5, 0.9], [1, 0, -0.6])],
        112,
        (480, 420),
    ),
    "cylinder": TrueSite([_CYLINDER], _CROSSED, _AHEAD, 90, (640, 360)),
    "corner": TrueSite(
        [
            _wall([-3, -1], [0, -3.5]),
            _wall([0, -3.5], [3, -1]),
            _plane([-3, 0, -3.5], [-3, 0, 1], [3, 0, 1], [3, 0, -3.5]),
        ],
        {
            "a": _hung(0.6, [-0.35, -0.1, -0.94], focal=330, distortion=[-0.03, 0, 0, 0]),
            "b": _hung(-0.6, [0.35, -0.1, -0.94], focal=330),
        },
        [([-0.25, 1.6, 0.8], [0, -0.15, -1])],
        90,
        (640, 480),
    ),
    "dome": TrueSite(
        [{"dome": {"radius": 3, "centre": [0, 1.2, 0]}}],
        {
            "a": {
                "size": [320, 200],
                "focal": 190,
                "position": [0.4, 1.0, 0.9],
                "look": [-0.5, 0.8, -1],
            },
            "b": {
                "size": [320, 200],
                "focal": 190,
                "position": [-0.4, 1.0, 0.9],
                "look": [0.5, 0.8, -1],
            },
        },
        [([-0.25, 0.9, 2.0], [0, 0.6, -1])],
        112,
        (640, 480),
    ),
}
