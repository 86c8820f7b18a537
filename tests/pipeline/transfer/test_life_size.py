"""What a person sees from close by: no light across a contact, and none missing in another room."""

import numpy as np
import pytest

from support.expectations import check_expectations
from support.meshes import box, floor, write_obj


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
