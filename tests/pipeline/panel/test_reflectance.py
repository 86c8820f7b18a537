from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy.stats import chisquare

from cavebake.artifacts.formats import Light
from cavebake.errors import UserError
from cavebake.maths.geometry import turn_about_y
from cavebake.pipeline.importers.brdfs.zemax import read_zemax
from cavebake.pipeline.kernels.jit import add_to_row, compiled, row
from cavebake.pipeline.panel.bake.measured import read_brdf
from cavebake.pipeline.panel.bake.tables import albedos, reflectance_of
from cavebake.pipeline.project.panel_schema import Brdf
from cavebake.pipeline.tracing import environment, material
from support.lobes import disc_samples, pdfs_at, sampled, sky_pdfs, sky_samples
from support.project import sky_directions
from support.system import shared


def direction(polar, azimuth):
    polar, azimuth = np.radians(np.broadcast_arrays(polar, azimuth))
    return np.stack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1
    )


def lobe(a, b):
    """Reciprocal, and a function of the half vector."""
    half = a + b
    return 0.02 + 0.5 * np.exp(-(1 - half[..., 2] ** 2 / (half * half).sum(axis=-1)) / 0.04)


@compiled
def _evaluate_all(table, wo, directions, found):
    bsdf = material.tabulated((0.0, 0.0, 0.0), (0.0, 0.0, 1.0), table)
    for n in range(len(directions)):
        add_to_row(found, n, material.evaluate(bsdf, wo, row(directions, n)))
        found[n, 3] = material.pdf(bsdf, wo, row(directions, n))


@compiled
def _sample_all(table, wo, chances, directions):
    bsdf = material.tabulated((0.0, 0.0, 0.0), (0.0, 0.0, 1.0), table)
    for n in range(len(directions)):
        add_to_row(directions, n, material.sample(bsdf, wo, chances[n, 0], chances[n, 1]).wi)


def evaluated(table, view, directions):
    found = np.zeros((len(directions), 4))
    _evaluate_all(table, tuple(view), np.ascontiguousarray(directions), found)
    return found


def write_merl(path):
    h, d, p = np.mgrid[0.5:90, 0.5:90, 0.5:180]
    values = 0.02 + 0.5 * np.exp(-(np.sin(np.radians(h * h / 90)) ** 2) / 0.04) + 0 * d * p
    path.write_bytes(
        np.array([90, 90, 180], "<i4").tobytes()
        + np.multiply.outer(1500 / np.array([1, 1.15, 1.66]), values).tobytes()
    )


def write_csv(path):
    i, o, a = np.mgrid[10:61:10, 0:90:3, 0:181:5].reshape(3, -1)
    np.savetxt(
        path,
        np.column_stack([i, o, a, lobe(direction(i, 0), direction(o, a))]),
        "%g",
        ";",
        header="in;out;azimuth;brdf",
        comments="",
    )


def write_zemax(path):
    axes = {
        "SampleRotation": [0],
        "AngleOfIncidence": range(10, 61, 10),
        "ScatterAzimuth": range(0, 181, 10),
        "ScatterRadial": range(0, 121, 3),
    }
    text = (
        "Source Measured\nSymmetry PlaneSymmetrical\nSpectralContent Monochrome\nScatterType BRDF\n"
    )
    text += (
        "".join(
            f"{key} {len(angles)}\n{' '.join(map(str, angles))}\n" for key, angles in axes.items()
        )
        + "Monochrome\nDataBegin\n"
    )
    for angle in axes["AngleOfIncidence"]:
        local = direction(
            np.array(axes["ScatterRadial"]), np.array(axes["ScatterAzimuth"])[:, None]
        )
        directions = local @ [direction(90 - angle, 180), [0, 1, 0], direction(angle, 0)]
        text += "TIS 0.2\n" + "".join(
            "\t".join(f"{v:.4E}" for v in row) + "\n"
            for row in lobe(direction(angle, 180), directions)
        )
    path.write_text(text + "DataEnd\n")


@pytest.mark.parametrize(
    ("name", "write"), [("b.binary", write_merl), ("b.csv", write_csv), ("b.bsdf", write_zemax)]
)
def test_each_format_gives_back_the_brdf_between_its_angles(tmp_path, name, write):
    write(tmp_path / name)
    table = reflectance_of(Brdf(), read_brdf(tmp_path / name, []))
    view = direction(35, 70)
    directions = direction(*np.random.default_rng(0).uniform(0, [[70], [360]], (2, 2000)))
    ratios = (
        evaluated(table, view, directions)[:, :3]
        / (lobe(view, directions) * directions[:, 2])[:, None]
    )
    assert abs(ratios - 1).mean() < 0.015 and abs(ratios - 1).max() < 0.08


def test_a_table_in_the_plane_of_incidence_makes_a_round_lobe(tmp_path):
    (tmp_path / "b.csv").write_text(
        "".join(f"20,{o},{0.1 + np.exp(-(((o - 20) / 8) ** 2))}\n" for o in range(-60, 80))
    )
    table = reflectance_of(Brdf(), read_brdf(tmp_path / "b.csv", []))
    directions = direction(20, np.linspace(150, 210, 30))
    off = np.degrees(np.arccos((directions @ direction(20, 180)).clip(-1, 1)))
    np.testing.assert_allclose(
        evaluated(table, direction(20, 0), directions)[:, 1] / directions[:, 2],
        0.1 + np.exp(-((off / 8) ** 2)),
        rtol=0.02,
    )


def test_a_real_file_integrates_to_its_own_totals():
    path = shared("data/panel/imaging-sphere.bsdf")
    data = read_zemax(path, [])
    table = reflectance_of(Brdf(), read_brdf(path, []))
    directions = sky_directions(400).reshape(-1, 3)
    areas = np.hypot(directions[:, 0], directions[:, 2]) * (np.pi / 400) ** 2
    totals = [
        evaluated(table, direction(angle, 0), directions)[:, 1] @ areas for angle in data.incidences
    ]
    np.testing.assert_allclose(totals, data.totals, rtol=0.03)


def test_datasheet_terms_reflect_what_they_say():
    table = reflectance_of(Brdf(diffuse=0.01, haze=0.03, haze_width=6, specular=0.002), None)
    np.testing.assert_allclose(albedos(table)[:25], 0.042, rtol=0.01)
    peak, flank = evaluated(table, direction(0, 0), direction([0, 3], 0))[:, 1] - 0.01 / np.pi
    assert flank / peak == pytest.approx(0.5, abs=0.01)


@cache
def fine_directions():
    return sky_directions(960)


def follows(directions, density_of):
    """A chi-square test on 16 x 32 cells of the sphere."""
    fine = fine_directions()
    masses = (
        density_of(fine.reshape(-1, 3)).reshape(960, -1)
        * np.hypot(fine[..., 0], fine[..., 2])
        * (np.pi / 960) ** 2
    )
    assert masses.sum() == pytest.approx(1, abs=0.003)
    expected = (
        masses.reshape(16, 60, 32, 60).sum(axis=(1, 3)).ravel() * len(directions) / masses.sum()
    )
    places = (
        np.arccos(directions[:, 1].clip(-1, 1)),
        np.arctan2(directions[:, 0], -directions[:, 2]) % (2 * np.pi),
    )
    counts = np.histogram2d(*places, (16, 32), [[0, np.pi], [0, 2 * np.pi]])[0].ravel()
    big = expected > 10
    return (
        chisquare(*(np.r_[v[big], v[~big].sum() + 10] for v in (counts, expected))).pvalue > 0.001
    )


SLOW = pytest.mark.slow  # each integrates its density over two million directions
CHANCES = np.random.default_rng(0).random((100_000, 2))


@pytest.mark.parametrize("keys", [Brdf(diffuse=0.5), Brdf(haze=0.1, haze_width=15), "measured"])
@pytest.mark.parametrize("angle", [pytest.param(0, marks=SLOW), 41, pytest.param(80, marks=SLOW)])
def test_the_brdf_sampler_follows_its_density(keys, angle):
    measured = (
        read_brdf(shared("data/panel/imaging-sphere.bsdf"), []) if keys == "measured" else None
    )
    table = reflectance_of(Brdf() if keys == "measured" else keys, measured)
    view = direction(angle, 25)
    _sample_all(table, tuple(view), CHANCES, directions := np.zeros((len(CHANCES), 3)))
    assert follows(directions, lambda some: evaluated(table, view, some)[:, 3])


def test_the_sky_and_sun_samplers_follow_their_densities():
    light = replace(
        Light.uniform((1, 1, 1)),
        sky=np.random.default_rng(1).random((24, 48, 3), np.float32) ** 40,
        sun_direction=turn_about_y(-33) @ direction(50, 20),
        sun_radius=0.6,
    )
    turned = environment.Environment.of(light, turn=33)
    density = partial(pdfs_at, sky_pdfs, turned)
    directions = sampled(sky_samples, turned, CHANCES)
    assert follows(directions, density) and not follows(-directions, density)
    directions = sampled(disc_samples, turned, CHANCES)
    assert follows(
        directions,
        lambda some: (some @ direction(50, 20) > np.cos(0.6)) / (2 * np.pi * (1 - np.cos(0.6))),
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("DataEnd", "", "no DataEnd"),
        ("Type BRDF", "Type BTDF", "line 4"),
        ("ScatterRadial 41", "ScatterRadial 40", "line 15: this block has 779 values"),
        ("10 20 30 40 50 60\nS", "10 30 20 40 50 60\nS", "line 7: AngleOfIncidence"),
        ("TIS 0.2\n5.2000E-01", "TIS 0.2\nlots", "line 16: 'lots'"),
    ],
)
def test_a_malformed_file_says_where(tmp_path, old, new, words):
    write_zemax(path := tmp_path / "b.bsdf")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(UserError, match=words):
        read_brdf(path, [])
