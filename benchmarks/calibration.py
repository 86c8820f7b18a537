"""python -m benchmarks.calibration [flat] [cameras] [mitsuba]: calibrations against their truth.

With `fixture` it writes the photographs that a test keeps.
"""

import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import in_child
from benchmarks.sites import SITES, TrueSite, spoil_cameras
from cavebake.artifacts.formats import Calibration, FittedProjector
from cavebake.maths.geometry import Array
from cavebake.pipeline.rig.calibration.calibrate import calibrate_rig, read_evidence
from cavebake.pipeline.rig.calibration.decoding.shots import read_shots
from cavebake.pipeline.rig.optics.screen import surface_triangles

_SEEDS = 10
_TRACED = Path("build/benchmarks/photographs")


def _simulated(site: TrueSite, folder: Path) -> None:
    site.rig(folder / "truth")
    for place in range(len(site.places)):
        options = [*site.simulate_options(place), "--noise=0.02", "--blur=0.7", "--ambient=10"]
        target = folder / "assets" / f"place{place}"
        in_child(["-m", "cavebake", "simulate", *options, "-o", target], folder / "truth")


def _run(
    label: str, site: TrueSite, folder: Path, keys: dict[str, Any], **more: Any
) -> Calibration:
    rig = site.photographed_rig(folder, keys, **more)
    assert rig.calibration
    known = surface_triangles(rig, []) if rig.surface else None
    found = calibrate_rig(read_evidence(rig.calibration, rig.projector, known))
    rms, used = site.registration(folder, rig, found)
    print(f"{label}: {found.surface}; {rms:.3f} px RMS, with {used:.1%} of the pixels", flush=True)
    return found


def flat(scratch: Path) -> None:
    for name in ("flat-wall", "cave"):
        site = SITES[name]
        _simulated(site, scratch / name)
        _run(name, site, scratch / name, site.pair_keys)


def cameras(scratch: Path) -> None:
    for name in ("cylinder", "corner"):
        site = SITES[name]
        folder = scratch / name
        _simulated(site, folder)
        rig = site.photographed_rig(folder, site.pair_keys)
        shapes = []
        errors = []
        scores = []
        assert rig.calibration
        shots = read_shots(rig.calibration, rig.projector, True)
        off = folder / "off.yml"
        for seed in range(_SEEDS):
            spoil_cameras(rig.calibration.cameras[0], off, seed)
            keys = rig.calibration.model_copy(update={"cameras": [off]})
            found = calibrate_rig(read_evidence(keys, rig.projector, shots=shots))
            shapes.append(found.surface)
            errors.append(site.registration(folder, rig, found)[0])
            scores += [site.standard_scores(fitted) for fitted in found.projectors]
        within = np.mean(np.array(scores) < 3)
        rms_score = np.sqrt(np.mean(np.square(scores)))
        print(
            f"{name}: {dict(Counter(shapes))}; {min(errors):.2f} to {max(errors):.2f} px RMS; "
            f"{within:.1%} within three standard errors, whose RMS is {rms_score:.2f}",
            flush=True,
        )


def _developed(name: str, folder: Path, window: tuple[slice, slice] = np.s_[0:, 0:]) -> None:
    from benchmarks.photographs import develop, traced, write_cameras

    path = _TRACED / f"{name}.npz"
    if not path.is_file():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, allow_pickle=False, **traced(SITES[name], folder / "truth"))
    lights: dict[str, Array] = np.load(path)
    for seed, (shot, light) in enumerate(lights.items()):
        develop(light, folder / "assets/place0" / shot, SITES[name], False, seed, window)
        if shot.endswith("left"):
            develop(light, (folder / "assets/phone" / shot).parent, SITES[name], True, seed)
    write_cameras(folder / "assets/place0/cameras.yml", SITES[name], window)


def _light_of(fitted: FittedProjector) -> list[float]:
    """In the order of `LIGHTS`."""
    return [fitted.figures["light"][key] for key in ("brightness", "vignetting", "gamma")]


def mitsuba(scratch: Path) -> None:
    from benchmarks.photographs import LIGHTS, marks_of

    for name in ("corner", "dome"):
        folder = scratch / name
        _developed(name, folder)
        site = SITES[name]
        found = []
        found.append(_run(f"{name}, a pair", site, folder, site.pair_keys))
        spoil_cameras(folder / "assets/place0/cameras.yml", folder / "assets/off.yml", 0)
        spoilt = site.pair_keys | {"cameras": "off.yml"}
        found.append(_run(f"{name}, a pair that is off", site, folder, spoilt))
        for seed in range(3):
            keys = {"photographs": "phone", "marks": marks_of(site, folder / "truth", seed)}
            found.append(_run(f"{name}, a phone", site, folder, keys, surface=site.surface))
        lights = np.array([[_light_of(fitted) for fitted in one.projectors] for one in found])
        truth = np.array([*LIGHTS.values()])
        ratio = lights[:, 1, 0] / lights[:, 0, 0] / (truth[1, 0] / truth[0, 0])
        corner, gamma = abs(lights - truth)[..., 1:].max(axis=(0, 1))
        scores = np.array([site.standard_scores(p) for f in found for p in f.projectors])
        print(
            f"  at worst: brightness {abs(ratio - 1).max():.1%}, vignetting {corner:.3f}, gamma {gamma:.2f}; {np.mean(scores < 3):.1%} within three standard errors"
        )


def fixture(scratch: Path) -> None:
    _developed("corner", scratch, np.s_[120:360, 200:576])  # around the second picture
    shutil.rmtree(scratch / "assets/place0/a")
    shutil.make_archive("tests/fixtures/white-corner", "zip", scratch / "assets", "place0")


def main(*names: str) -> None:
    for part in (flat, cameras, mitsuba, fixture):
        if part.__name__ in names or not (names or part is fixture):
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
