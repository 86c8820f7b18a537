"""IES and EULUMDAT, against Radiance and eulumdat-py."""

import contextlib
import subprocess
from pathlib import Path

import numpy as np
import pytest

from cavebake.errors import UserError
from cavebake.pipeline.importers.lamps import read_profile
from support.luminaires import eulumdat, ies, lopsided
from support.system import shared

GAMMAS, SIDES = np.arange(0, 181, 10), np.arange(-90, 91, 10)


def read(tmp_path, text, name="a.ies", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_profile(tmp_path / name).candela


def at(candela, planes, gammas):
    columns = np.rint(np.divide(planes, 360) * candela.shape[1]).astype(int) % candela.shape[1]
    return candela[np.rint(2 * np.array(gammas)).astype(int), columns]


def by_radiance(folder, planes, gammas):
    """Candela, from the irradiance 10 m away. Z is up, and C0 lies along X."""
    turn, down = np.radians([planes, gammas])
    ways = np.column_stack(
        [np.sin(down) * np.cos(turn), np.sin(down) * np.sin(turn), -np.cos(down)]
    )
    root = Path(pytest.importorskip("pyradiance").__file__).parent
    given = {"capture_output": True, "check": True, "env": {"RAYPATH": f".:{root / 'lib'}"}}
    with contextlib.chdir(folder):
        subprocess.run([root / "bin/ies2rad", "-t", "default", "-o", "a", "a.ies"], **given)
        Path("a.oct").write_bytes(subprocess.run([root / "bin/oconv", "a.rad"], **given).stdout)
        rays = "\n".join(" ".join(map(str, [*10 * way, *-way])) for way in ways).encode()
        command = [root / "bin/rtrace", "-h", "-I", "-dt", "0", "a.oct"]
        found = subprocess.run(command, input=rays, **given).stdout
    return np.array(found.split(), float).reshape(-1, 3)[:, 1] * 179 * 100


@pytest.mark.parametrize(
    "planes", [[0], range(0, 91, 15), range(0, 181, 15), range(0, 361, 15)], ids=len
)
def test_type_c_agrees_with_ies2rad(tmp_path, planes):
    text = ies(planes, GAMMAS, lopsided(planes, GAMMAS), factors=(2, 0.9, 1))
    c, g = np.random.default_rng(0).integers([0, 4], [144, 176], (60, 2)).T * [[2.5], [1]]
    np.testing.assert_allclose(
        at(read(tmp_path, text), c, g), by_radiance(tmp_path, c, g), rtol=0.01
    )


@pytest.mark.parametrize("kind", [2, 3])
def test_floodlights_follow_their_own_angles(tmp_path, kind):
    """Type B turns about the horizontal axis, and type A about the vertical one."""
    candela = read(tmp_path, ies(SIDES, SIDES, 1000 + 5 * SIDES[:, None] + 2 * SIDES, kind))
    assert at(candela, [0, 90, 180, 0], [30, 30, 30, 120]) == pytest.approx([1150, 1060, 850, 0])
    # 45 degrees both to the right and up, seen on a wall, is 35.26 degrees from either plane.
    expected = 1000 + (5 * 35.26 + 2 * 45 if kind == 2 else 5 * 45 + 2 * 35.26)
    assert at(candela, 45, 54.74) == pytest.approx(expected, rel=0.002)


def test_type_b_agrees_with_ies2rad_in_its_two_main_planes(tmp_path):
    """Radiance lays it a quarter turn round, and elsewhere measures its angles on a wall."""
    candela = read(tmp_path, ies(SIDES, SIDES, 1000 + 5 * SIDES[:, None] + 2 * SIDES, 2))
    c, g = np.repeat([0, 90, 180, 270], 3), np.tile([10, 35, 70], 4)
    true = by_radiance(tmp_path, c - 90, g)
    np.testing.assert_allclose(at(candela, c, g), true, rtol=0.01)


def test_a_table_from_90_to_270_and_one_that_stops_short_of_360(tmp_path):
    half = read(tmp_path, ies(planes := range(90, 271, 15), GAMMAS, lopsided(planes, GAMMAS)))
    assert at(half, [30, 330], 60) == pytest.approx(lopsided([150, 210], [60])[:, 0], rel=1e-4)
    short = read(tmp_path, ies(planes := range(0, 346, 15), GAMMAS, lopsided(planes, GAMMAS)))
    assert at(short, 352.5, 60) == pytest.approx(lopsided([345, 0], [60]).mean(), rel=1e-4)


def test_the_field_that_changed_its_meaning_and_the_tilt(tmp_path):
    given = [0], [0, 90], [[100, 100]], 1, (1, 1, 1.11)
    assert read(tmp_path, ies(*given, year=1995)).max() == pytest.approx(111)
    assert read(tmp_path, ies(*given, "INCLUDE\n1\n2\n0 90\n1 0.8", 2019)).max() == 100
    assert read_profile(tmp_path / "a.ies").tilt.tolist() == [[0, 90], [1, 0.8]]


def agrees_with_eulumdat_py(path):
    known = pytest.importorskip("pyldt").LdtReader.read(path)
    head = known.header
    planes, gammas = np.meshgrid(head.c_angles, head.g_angles, indexing="ij")
    true = np.array(known.intensities) * head.lamp_flux[0] / 1000 * head.conv_factor
    np.testing.assert_allclose(at(read_profile(path).candela, planes, gammas), true, rtol=1e-6)


@pytest.mark.parametrize("symmetry", range(5))
def test_each_symmetry_agrees_with_eulumdat_py(tmp_path, symmetry):
    (tmp_path / "a.ldt").write_text(eulumdat(symmetry))
    agrees_with_eulumdat_py(tmp_path / "a.ldt")


@pytest.mark.parametrize("name", ["sample2.ldt", "sample4.ldt"])
def test_makers_files_agree_with_eulumdat_py(name):
    agrees_with_eulumdat_py(shared(f"data/lamps/{name}"))


@pytest.mark.parametrize(
    ("text", "name", "wrong"),
    [
        (ies([0, 90], GAMMAS, lopsided([0, 90], GAMMAS)), "a.IES", "a.ldt"),
        (eulumdat(2), "a.ldt", "a.ies"),
    ],
    ids=["ies", "ldt"],
)
def test_files_as_people_save_them(tmp_path, text, name, wrong):
    true = read(tmp_path, text, name)
    for other in (text.replace("\n", "\r\n"), "\n\n" + text, text.replace(".", ","), text + "\x1a"):
        assert (read(tmp_path, other, name) == true).all()
    assert (read(tmp_path, text, name, "utf-16") == true).all()
    with pytest.raises(UserError, match=f"Rename it to end in {name[1:].lower()}"):
        read(tmp_path, text, wrong)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ies([0], [0, 90], [[5]]), "cut off, 1 numbers short"),
        (ies([0], [0, 90], [[0, 0]]), "all its intensities are 0"),
        (ies([0], [90, 0], [[1, 2]]), "do not rise"),
        (ies([0], [0, 90], [[1, np.nan]]), "not finite"),
        (ies([0], [0, 90], [[1, 2]], kind=4), "photometric type is 4"),
        (ies([0], [0, 90], [[1, 2]], tilt="lamp.tlt"), "another file, 'lamp.tlt'"),
        (eulumdat(0)[:900], "cut off"),
        (eulumdat(0).replace("2000", "many"), "line 29 should hold one number"),
        ("<html>", "web page"),
    ],
    ids=lambda value: value[-12:],
)
def test_a_broken_file_is_named_with_its_cause(tmp_path, text, words):
    name = "a.ies" if "TILT" in text else "a.ldt"
    with pytest.raises(UserError, match=f"{name}.*{words}"):
        read(tmp_path, text, name)
