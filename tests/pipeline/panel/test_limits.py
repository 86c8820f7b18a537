"""Each limit is tested where it is worst, and a sweep of the glass finds the glints."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from cavebake.artifacts.folder import BuildFolder
from cavebake.artifacts.formats import Light, Transfer
from cavebake.maths.colour import LUMINANCE
from cavebake.pipeline.light.daylight import direction_of, sunlight
from cavebake.pipeline.studies import panel_view
from cavebake.pipeline.studies.cases import Weather, under_suns
from cavebake.pipeline.studies.facets import OWN_SURFACE
from cavebake.pipeline.studies.glass_view import GlassView
from cavebake.pipeline.studies.suns import whole_sky
from cavebake.pipeline.studies.view import Limits
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.shading.lamps import levels_of
from support.optics import fresnel, pane_reflectance
from support.project import Project, cavebake
from support.system import FIXTURES

SUN = direction_of(43, 55)  # of the gloss project's light


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    """A matte panel under one lamp needs far fewer than a real cabin's."""
    monkeypatch.setattr(panel_view, "_SAMPLES", 50_000)


def beyond_limits(project, *options):
    outcome = cavebake(project.root, *options, "--json")
    assert outcome.status == 3, outcome.out + outcome.err
    return json.loads(outcome.out)


def baked_field(tmp_path_factory, name):
    project = Project(
        shutil.copytree(FIXTURES / "field" / name, tmp_path_factory.mktemp(name) / "p")
    )
    project.bake()
    return project


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return baked_field(tmp_path_factory, "max-reflected")


def test_the_brightest_region_fails_though_another_has_less_contrast(wide):
    project = wide
    found = beyond_limits(project, "legibility")["wide"]
    assert found["worst_reflected"] == pytest.approx(22, rel=0.03)
    assert found["worst_region"] == found["worst_reflected_at"]["region"] == [1, 0]
    assert found["worst_contrast_at"]["region"][0] > 4
    project.run("legibility", "--max-reflected", 23)


@pytest.mark.slow
def test_a_sweep_of_an_eye_box_reports_its_worst_cases(wide):
    project = wide
    box = "--eye-box", "0.6,1.15,0.1", "-0.6,1.15,0.1"
    swept = beyond_limits(project, "legibility", "--sweep", "--suns", 4, *box)["wide"]
    assert swept["worst_reflected"] == max(case["worst_reflected"] for case in swept["cases"])
    assert swept["worst_contrast"] == min(case["worst_contrast"] for case in swept["cases"])
    assert min(case["worst_reflected"] for case in swept["cases"]) > 22


@pytest.fixture(scope="module")
def gloss(tmp_path_factory):
    return baked_field(tmp_path_factory, "glare-sweep-gloss")


def glass_with(project, roughness):
    """The trim's roughness changes little that is baked."""
    folder = BuildFolder(project.build)
    transfer = folder.read(folder.transfer("s"), Transfer)
    materials = [
        replace(material, roughness=roughness) if material.name == "Trim" else material
        for material in transfer.materials
    ]
    baked = TracedTransfer(replace(transfer, materials=materials))
    return GlassView(baked, [0.4, 1.15, 0], np.empty((0, 3)), np.array([0, 0, 1]))


def glint_of(sun):
    """The veil of one lux in a region that holds the sun's whole image, by way of the level trim
    and the windscreen. Its texels are even in degrees, and so smaller above the horizon."""
    normal = np.array([0, 2, 1]) / 5**0.5
    mirrored = sun * [1, -1, 1]
    rise = (mirrored - 2 * (mirrored @ normal) * normal)[1]
    entering = 0.9 * (1 - pane_reflectance(sun @ normal, 1.52))  # its opacity is 0.1
    reaching = entering * fresnel(sun[1]) * pane_reflectance(abs(mirrored @ normal), 1.52)
    return reaching / (np.radians(10) ** 2 * np.sqrt(1 - rise**2))


@pytest.mark.parametrize("roughness", [0, 0.03, 0.06])
@pytest.mark.slow
def test_a_glint_has_its_energy_wherever_it_falls_among_the_texels(gloss, roughness):
    view = glass_with(gloss, roughness)
    for shift in np.linspace(0, 0.5, 6):
        sun = direction_of(43 + shift, 55 - 0.7 * shift)
        veils = view.sunlit(tuple(sun)) @ LUMINANCE
        assert veils.max() == pytest.approx(glint_of(sun), rel=0.04)


@pytest.mark.slow
def test_a_sweep_finds_the_glint_in_piano_black(gloss):
    single = beyond_limits(gloss, "glare", "--max-reflected", 20_000)
    true = glint_of(SUN) * sunlight(43, 3) @ LUMINANCE
    assert single["worst_reflected"] == pytest.approx(true, rel=0.04)
    assert single["parts"]["trim"] > 0.95
    swept = beyond_limits(gloss, "glare", "--sweep", "--suns", 10, "--max-reflected", 31_600)
    assert len(swept["cases"]) == 10
    assert swept["worst_reflected"] == max(case["worst_reflected"] for case in swept["cases"])


@pytest.mark.slow
@pytest.mark.parametrize("roughness", [0, 0.35])
def test_no_single_sun_is_worse_than_a_sweeps_worst(gloss, roughness):
    view = glass_with(gloss, roughness)
    swept = under_suns([view], whole_sky(30), Weather(), Limits(max_reflected=1))
    assert swept["worst_reflected"] == pytest.approx(
        view.under(Weather().light(swept), Limits())["worst_reflected"], rel=0.04
    )
    single = view.under(Weather().light({"elevation": 43, "azimuth": 55}), Limits())
    assert swept["worst_reflected"] > 0.98 * single["worst_reflected"]
    assert swept["worst_contrast"] < single["worst_contrast"]


@pytest.mark.slow
def test_a_lamps_image_in_the_glass_has_its_energy_wherever_it_falls(field):
    project = field("max-reflected")
    project.edit("position = [0.45, 1.0, 0.4]", "position = [0.45, 1.0, 0.9]\nlook = [0, 1, 0]")
    project.edit("intensity = 200", "intensity = 200\ncone = [80, 85]").bake()
    folder = BuildFolder(project.build)
    baked = TracedTransfer(folder.read(folder.transfer("s"), Transfer))
    normal = np.array([0, 2, 1]) / 5**0.5
    lamp = np.array([0.45, 1, 0.9])
    image = lamp - 2 * ((lamp - [0, 1.4, 0.4]) @ normal) * normal
    levels = levels_of(baked.transfer.lamps.names, [("wide", [0, 0, 0])])
    for shift in (0, 0.002, 0.004):
        eye = np.array([0.52 + shift, 1.15 + shift, 0.1])
        view = GlassView(baked, eye.tolist(), levels, np.array([0, 0, 1]))
        seen = np.flatnonzero(view.regions >= 0)
        parts = view.veil.gathered(view.lit_by(Light.uniform((0, 0, 0)), levels), seen, 1)
        texels = parts.sources[parts.sides == OWN_SURFACE].sum()
        distance = np.linalg.norm(image - eye)
        way = (image - eye) / distance
        true = 200 * pane_reflectance(way @ normal, 1.52) / distance**2
        assert texels * np.radians(0.5) ** 2 * np.hypot(*way[::2]) == pytest.approx(true, rel=0.05)


def test_glare_tests_the_veil_apart_from_the_contrast(gloss):
    """Behind a pane that passes little, a faint veil takes more contrast than a bright one."""
    view = glass_with(gloss, 0.03)
    one, other = np.flatnonzero(view.judged == view.judged.max())[:2]
    view._passing[[one, other]] = 0.9, 0.1
    veils = np.zeros((1, view.REGIONS))
    veils[0, [one, other]] = 50, 20
    figures = view.figures(veils, np.array([1000 * np.pi]))
    assert figures["worst_reflected"] == 50
    assert figures["worst_contrast"] == pytest.approx(1 + 4 * 10 / 30)


def test_a_glint_in_a_sliver_of_a_region_counts(gloss):
    view = glass_with(gloss, 0.03)
    sliver = np.where(view.judged > 0, view.judged, np.inf).argmin()
    assert view.judged[sliver] < 100
    veils = np.eye(view.REGIONS)[[sliver]] * 1e5
    worst = view.figures(veils, np.ones(1))["worst_reflected"]
    assert worst == pytest.approx(1e5 * view.judged[sliver] / 100)
