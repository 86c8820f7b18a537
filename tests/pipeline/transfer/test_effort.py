"""Where a bake spends its faces and rays."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh

from cavebake.pipeline.engine.stages import StageCache
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.transfer import bake, tuning
from cavebake.pipeline.transfer.dressing import dress
from cavebake.pipeline.transfer.layout import simplify
from cavebake.pipeline.transfer.layout.pilot import Pilot, bands_needed, effort_needed
from cavebake.pipeline.transfer.layout.simplify import simplified
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.setup import set_up
from cavebake.pipeline.transfer.solve.records import palette_of
from cavebake.pipeline.transfer.trial import trial_light
from support.meshes import box, floor, glazed_sphere, pierced, sphere, write_obj

DRAFT = tuning.QUALITIES["draft"]
SEAT = ((0.0, 0.0, 0.0),)


def cleaned(folder, windows=(), **parts):
    return clean(read_model(write_obj(folder / "m.obj", **parts)), np.eye(3), windows)


def triangles_of(mesh, name):
    number = [material.name for material in mesh.materials].index(name)
    return mesh.positions[mesh.faces[mesh.face_material == number]]


@pytest.mark.parametrize("block", [simplify.FACES_A_BLOCK, 3000])
def test_only_what_is_hidden_or_far_gets_coarser(tmp_path, monkeypatch, block):
    monkeypatch.setattr(simplify, "FACES_A_BLOCK", block)
    monkeypatch.setattr(simplify, "_KEPT_BLOCKS", 2)
    ball = 0.1 * sphere(4)
    places = {"near": (0, 0, 1), "hidden": (0, 0, -3), "lamp": (0, 0.3, -3), "far": (0, 0, 90)}
    parts = {name: ball + place for name, place in places.items()}
    mesh = cleaned(tmp_path, wall=box((9, 9, 0.1), (0, 0, -1)), **parts)
    settings = Settings(DRAFT, seats=SEAT, emission=(("lamp", (1.0, 1.0, 1.0)),))
    assert simplified(mesh, settings) is mesh
    lighter = simplified(mesh, replace(settings, quality=replace(DRAFT, most_faces=12_000)))
    assert len(lighter.faces) <= 12_000
    for name in ("lamp", "wall"):
        np.testing.assert_allclose(triangles_of(lighter, name), triangles_of(mesh, name), atol=1e-9)
    before, after = (triangles_of(each, "near") for each in (mesh, lighter))
    np.testing.assert_array_equal(*(t[t[..., 2].max(axis=1) < 0.99] for t in (before, after)))
    assert len(triangles_of(lighter, "hidden")) < len(ball) / 5
    assert len(triangles_of(lighter, "far")) < len(ball) / 5
    assert trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles_of(lighter, "hidden"))).is_volume


@pytest.mark.parametrize(
    ("openness", "effort"),
    [(1, 1), (0.2, 1), (0.1, 2**0.5), (0.032, 3.125), (0.001, 3.75), (0, 3.75)],
)
def test_a_darker_place_gets_more_effort_up_to_a_limit(openness, effort):
    distances = np.where(np.arange(1000) < round(1000 * openness), np.inf, 1.0)[None]
    known = {"distances": distances, "indoors": np.ones(1, bool)}
    pilot = Pilot(**dict.fromkeys(Pilot._fields) | known)
    assert effort_needed(pilot, DRAFT.target) == pytest.approx(effort)


def test_the_room_with_the_smallest_windows_decides_the_bands():
    sky_rays = np.repeat([8, 1], 50)
    distances = np.where(np.arange(16) < sky_rays[:, None], np.inf, 1.0)
    rooms = np.array([[0.0, 0, 0], [5, 0, 0]])
    known = {"distances": distances, "points": rooms.repeat(50, axis=0)}
    pilot = Pilot(**dict.fromkeys(Pilot._fields) | known)
    assert [bands_needed(pilot, 0.06, stations) for stations in (rooms[:1], rooms)] == [7, 16]


@pytest.mark.slow
def test_the_spacing_of_a_dim_room_sees_its_bounced_light(tmp_path):
    shell = box((4, 4, 4))
    walls = shell[shell[..., 2].min(axis=1) < 2]
    front = np.add(pierced(2, [(-0.2, 0.2, -1.9, -1.5)]), (0, 0, 2))
    mesh = cleaned(tmp_path, a=walls, b=front)
    setup = set_up(dress(mesh, Settings(DRAFT, seats=SEAT), StageCache(None, "transfer")).bare)
    light = trial_light(setup, DRAFT, palette_of(np.ones((1, 3)), np.empty((0, 3))))
    _, y, z = setup.pilot.points.T
    assert 0 < setup.pilot.openness < tuning.DIM_OPENNESS
    beside, above = (light.estimates[(z > 1.99) & (abs(y - at) < 0.4)] for at in (-1.4, 1.4))
    assert beside.mean() > 1.5 * above.mean() > 0  # no sky reaches the window's own wall


def test_a_miss_is_baked_again_with_twice_the_work(tmp_path, monkeypatch, capsys):
    mesh = cleaned(tmp_path, a=floor(), b=box((0.3, 0.02, 0.3), (0, 0.06, 0)))
    quality = replace(DRAFT, rays=200_000, edge_degrees=18, paths=2048, target=1e-3)
    settings = Settings(quality, seats=((0.0, 0.1, 0.5),), albedo=(0.5,) * 3, bands=5)
    monkeypatch.setattr(tuning, "MOST_EFFORT", 0)
    hopeless = bake.bake_transfer(mesh, settings)
    assert "round" not in capsys.readouterr().out
    monkeypatch.setattr(tuning, "HOPELESS", np.inf)
    again = bake.bake_transfer(mesh, settings)
    assert "round 2 of at most 3" in capsys.readouterr().out
    assert again.rays > 1.5 * hopeless.rays and len(again.weights) > 1.3 * len(hopeless.weights)
    assert again.error < 0.9 * hopeless.error


@pytest.mark.slow
def test_the_order_of_a_file_changes_no_noise(tmp_path):
    wall, window, *_ = glazed_sphere()
    wall, seat, pictures = wall + np.array([0.01, 0.02, 0.03]), Settings(DRAFT, 2, SEAT), []
    for triangles in (wall, np.roll(np.random.default_rng(0).permutation(wall), 1, axis=1)):
        mesh = cleaned(tmp_path, ["Glass"], a=triangles, Glass=window)
        pictures.append(bake.bake_transfer(mesh, seat).probes[:, 3])  # each one's own error
    assert np.corrcoef(pictures)[0, 1] > 0.98
