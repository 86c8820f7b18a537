import numpy as np
import pytest
from pxr import Usd, UsdGeom

from cavebake.maths.geometry import area_normals
from support.usd import BINDS, prim, read_stage, square


@pytest.mark.parametrize("axis", "XYZ")
def test_a_plane_faces_its_axis_and_fills_the_extent_that_usd_gives_it(tmp_path, axis):
    sizes = "double width = 2", "double length = 6", f'uniform token axis = "{axis}"'
    (piece,) = read_stage(tmp_path, prim('def Plane "P"', *sizes)).pieces
    normal = area_normals(piece.positions, piece.faces).sum(axis=0)
    assert normal.tolist() == [12 * (name == axis) for name in "XYZ"]
    stage = Usd.Stage.Open(str(tmp_path / "stage.usda"))
    plane = UsdGeom.Boundable(stage.GetPrimAtPath("/P"))
    _, highest = UsdGeom.Boundable.ComputeExtentFromPlugins(plane, 0)
    np.testing.assert_array_equal(piece.positions.max(axis=0), highest)


def test_a_material_that_is_bound_but_absent_is_named(tmp_path):
    (note,) = read_stage(tmp_path, square("rel material:binding = </Looks/Oak>", meta=BINDS)).notes
    assert "lacks the material 'Oak'" in note


def test_a_primvar_with_an_index_out_of_range_is_named(tmp_path):
    colours = 'color3f[] primvars:displayColor = [(1, 0, 0)] (interpolation = "vertex")'
    indices = "int[] primvars:displayColor:indices = [0, 0, 0, 5]"
    (note,) = read_stage(tmp_path, square(colours, indices)).notes
    assert "'displayColor' in 'Square'" in note
