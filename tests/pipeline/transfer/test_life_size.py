"""What a person sees from close by: no light across a contact, and none missing in another room."""

import numpy as np
import pytest

from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.mesh.clean import clean
from cavebake.pipeline.transfer import bake, rounds
from cavebake.pipeline.transfer.settings import Settings
from cavebake.pipeline.transfer.tuning import QUALITIES
from support.expectations import check_expectations
from support.meshes import box, floor, pierced, write_obj
from support.project import write_zenith_sun


@pytest.mark.parametrize("name", ["thin-wall", "wall-through-ground"])
def test_light_stays_on_its_own_side(field, gl, name):
    check_expectations(field(name))


def test_a_vast_ground_takes_no_detail_from_what_stands_on_it(field, gl):
    assert "`eye`" not in check_expectations(field("huge-ground")).err


def test_any_eye_can_be_given(project, gl):
    write_obj(project.assets / "m.obj", a=floor(2), b=box((0.4, 0.4, 0.4), (0, 0.2, 0)))
    scene = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\nlook = [0, -0.3, 1]\neye = [0, 1, -1]\n'
    project.write(scene + "[light.l]\nuniform = 1").bake()
    given = "--eye=1,0.5,1", "--look=-1,-0.4,-1"
    usual, drawn, traced = project.view(), project.view(*given), project.reference(*given)
    project.edit("[0, 1, -1]", "[1, 0.5, 1]").edit("[0, -0.3, 1]", "[-1, -0.4, -1]")
    assert abs(project.view() - drawn).mean() < 0.1 * abs(usual - drawn).mean()
    np.testing.assert_allclose(project.reference(), traced, atol=0.05)


def two_rooms(project, keys=""):
    """Each is 4 m square, with a skylight. A door joins them, and a table stands in the second."""
    shell = box((8, 2.6, 4), (0, 1.3, 0))
    shell = shell[shell[..., 1].min(axis=1) < 2]
    roof = pierced(4, [(-2.8, -1.2, -0.8, 0.8), (1.2, 2.8, -0.8, 0.8)])[..., [0, 2, 1]]
    wall = box((0.1, 2.7, 3.2), (0, 1.3, -0.5))
    table = box((1, 0.04, 1), (2, 0.7, 0))
    write_obj(
        project.assets / "m.obj", a=np.concatenate([shell, np.add(roof, [0, 2.6, 0]), wall, table])
    )
    scene = 'mesh = "m.obj"\nquality = "draft"\neye = [-2, 1.6, 0]\nlook = [0, 0, -1]\nalbedo = 0.6'
    project.write(f"[scene.s]\n{scene}\n{keys}\n[light.l]\nuniform = 1")
    return project


SECOND_ROOM = "--eye=3.5,1.6,1.5", "--look=-1,-0.4,-1", "--fov=100"


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "most"), [("", 0.08), ("walkable = true", 0.05)])
def test_another_room_is_lit_rightly(project, gl, keys, most):
    two_rooms(project, keys).bake()
    drawn = project.view(*SECOND_ROOM, size="128x96").reshape(24, 4, 32, 4, 3).mean(axis=(1, 3))
    true = project.reference(*SECOND_ROOM, samples=2048)
    assert abs(drawn / true - 1).mean() < most


@pytest.mark.slow
def test_each_room_is_checked_and_the_report_shows_the_worst(project, gl):
    two_rooms(project, "walkable = true").run("build")
    checks = project.dataset("scenes/s/transfer.h5", "checks")
    assert checks[:, 0].min() < -0.3 and checks[:, 0].max() > 0.3
    assert (checks[:, 6] < 0.12).all()
    eye = ",".join(f"{coordinate:.7g}" for coordinate in checks[0, :3].round(3) + 0)
    assert f"--eye={eye} " in (project.build / "report" / "index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_stains_count_for_more_than_their_mean(project, monkeypatch):
    estimate = rounds.estimate_error

    def with_stains(scene, baked, truth):
        baked.white_radiance[np.arange(len(baked.white_radiance)) // 16 % 5 == 0] *= 0.7
        return estimate(scene, baked, truth)

    mesh = clean(read_model(write_obj(project.assets / "m.obj", a=floor(3))), np.eye(3), ())
    settings = Settings(QUALITIES["draft"], seats=((0.0, 1.0, 0.0),), albedo=(0.5,) * 3)
    assert bake.bake_transfer(mesh, settings).checks[0, 7] == 0
    monkeypatch.setattr(rounds, "estimate_error", with_stains)
    stained = bake.bake_transfer(mesh, settings)
    assert stained.checks[0, 7] > 2 * stained.error > 0


def test_one_rooms_sun_does_not_reach_the_next(project, gl):
    """The second room has a side window, which a sun at the zenith cannot enter."""
    shell = box((8, 2.6, 4), (0, 1.3, 0))
    is_kept = (shell[..., 1].min(axis=1) < 2) & (shell[..., 0].min(axis=1) < 3)
    roof = pierced(4, [(-1.5, 0.2, -1.8, 1.8)])[..., [0, 2, 1]] + [0, 2.6, 0]
    end = pierced(2, [(-0.5, 0.5, -0.3, 0.3)])[..., [2, 1, 0]] * [1, 0.65, 1] + [4, 1.3, 0]
    wall = box((0.04, 2.7, 4.2), (0.37, 1.3, 0))
    write_obj(project.assets / "m.obj", a=np.concatenate([shell[is_kept], roof, end, wall]))
    write_zenith_sun(project.assets / "sun.exr", 1000)
    scene = 'mesh = "m.obj"\nquality = "draft"\neye = [-2, 1.6, 0]\nwalkable = true\nalbedo = 0.6'
    project.write(f'[scene.s]\n{scene}\n[light.l]\nmap = "sun.exr"\nnits_per_unit = 1').bake()
    sunny = project.view("--eye=-3.5,1.3,0", "--look=1,0,0", "--fov=90")
    sunless = project.view("--eye=3.5,1.3,0", "--look=-1,-0.1,0.05", "--fov=90")
    assert np.percentile(sunless, 99) < 0.01 * np.median(sunny)
