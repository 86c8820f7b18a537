"""From the file to the pixels."""

import numpy as np
import pytest

from support.expectations import check_expectations
from support.usd import BINDS, material, moved, square, write_stage

pytestmark = pytest.mark.usefixtures("in_this_process")

# Each is a whole bake. The files beside this one test the same features without one.
BAKED_IN_FULL = "lamp-scale", "ies", "instance-colour", "texture-bias", "normal-sign", "udim"
FIELD = ["colour-space", *(pytest.param(name, marks=pytest.mark.slow) for name in BAKED_IN_FULL)]


@pytest.mark.parametrize("name", FIELD)
def test_the_field_projects(gl, field, name):
    assert "left out" not in check_expectations(field(f"usd-{name}")).err.lower()


@pytest.mark.slow
def test_a_nearly_clear_pane_reflects_as_glass_does(gl, project):
    """Over a floor that glows red and reflects nothing, under a blue sky."""
    glass = "float inputs:opacity = 0.05", "float inputs:roughness = 0"
    glow = "color3f inputs:emissiveColor = (1, 0, 0)", "float inputs:ior = 1"
    black = "color3f inputs:diffuseColor = (0, 0, 0)"
    prims = [material(black, *glass, name="Pane"), material(black, *glow, name="Floor")]
    for name, height in (("Pane", 0.5), ("Floor", 0)):
        place = moved((-2, height, 2), (-90, 0, 0), (4, 4, 4))
        prims.append(
            square(f"rel material:binding = </{name}>", place, name=f"A{name}", meta=BINDS)
        )
    write_stage(project.assets / "m.usda", *prims)
    project.write("""
        [scene.s]
        mesh = "m.usda"
        eye = [0, 1, 0]
        look = [0, -1, -0.0001]
        quality = "draft"
        [light.l]
        uniform = [0, 0, 1]
    """).bake()
    true = [0.95 * 0.96, 0, 0.04]
    viewed = project.view("--fov", "20", size="16x16").mean(axis=(0, 1))
    np.testing.assert_allclose(viewed, true, rtol=0.03, atol=1e-3)
    traced = project.reference("--fov", "20", size="8x8").mean(axis=(0, 1))
    np.testing.assert_allclose(traced, true, rtol=0.03, atol=1e-3)


@pytest.mark.slow
def test_a_large_lamp_lights_the_floor_by_its_form_factor(gl, field):
    project = field("usd-lamp-scale")
    stage = project.assets / "m.usda"
    stage.write_text(stage.read_text().replace("(0.3, 0.1, 1)", "(6, 6, 1)"))
    project.bake()
    # The square is twice as wide as it is high above the floor.
    form_factor = 4 / np.pi * 0.5**0.5 * np.arctan(0.5**0.5)
    found = project.view("--fov", "10", size="16x16")
    np.testing.assert_allclose(found.mean(axis=(0, 1)), 0.5 * 1000 * form_factor, rtol=0.02)
