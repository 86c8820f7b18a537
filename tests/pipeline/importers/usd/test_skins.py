import numpy as np
import pytest
from pxr import Usd, UsdGeom, UsdSkel

from cavebake.errors import MalformedError
from support.usd import moved, prim, read_stage, square

SKINNED = 'prepend apiSchemas = ["SkelBindingAPI"]'
AT_REST = "((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))"
QUARTER_TURN = "(0.70710678, 0.70710678, 0, 0)"  # about X
WEIGHTS = """int[] primvars:skel:jointIndices = [0, 1, 0, 1, 0, 1, 0, 1] (elementSize = 2; interpolation = "vertex")
float[] primvars:skel:jointWeights = [1, 0, 0.5, 0.5, 0, 1, 0, 1] (elementSize = 2; interpolation = "vertex")"""
RIGID = "int[] primvars:skel:jointIndices = [1]\nfloat[] primvars:skel:jointWeights = [1]"
NORMALS = 'normal3f[] normals = [(0, 0, 1)] (interpolation = "constant")'
BULGE = (
    'uniform token[] skel:blendShapes = ["bulge"]',
    "rel skel:blendShapeTargets = </Root/Square/Bulge>",
    prim(
        'def BlendShape "Bulge"',
        "uniform vector3f[] offsets = [(0, 0, 1)]",
        "uniform int[] pointIndices = [2]",
        "uniform vector3f[] inbetweens:half = [(0, 0, 2)] (weight = 0.5)",
    ),
)


def animation(name, turn=QUARTER_TURN):
    return prim(
        f'def SkelAnimation "{name}"',
        'uniform token[] joints = ["hip/knee"]',
        f"quatf[] rotations.timeSamples = {{1: [{turn}], 2: [(1, 0, 0, 0)]}}",
        "float3[] translations = [(0, 0, 0)]",
        "half3[] scales = [(1, 1, 1)]",
        'uniform token[] blendShapes = ["other", "bulge"]',
        "float[] blendShapeWeights = [1, 0.25]",
    )


def rig(*lines, head='def SkelRoot "Root"'):
    skeleton = prim(
        'def Skeleton "Bones"',
        'uniform token[] joints = ["hip", "hip/knee"]',
        f"uniform matrix4d[] bindTransforms = [{AT_REST}, {AT_REST}]",
        f"uniform matrix4d[] restTransforms = [{AT_REST}, {AT_REST}]",
        moved((10, 0, 0)),
    )
    mesh = square(moved((0, 5, 0)), *lines, meta=SKINNED)
    bindings = "rel skel:skeleton = </Root/Bones>", "rel skel:animationSource = </Root/Bent>"
    return prim(head, *bindings, skeleton, animation("Bent"), mesh, meta=SKINNED)


def test_a_skin_follows_its_joints_and_stands_at_its_skeleton(tmp_path):
    (piece,) = read_stage(tmp_path, rig(WEIGHTS, NORMALS)).pieces
    true = [(10, 0, 0), (11, 0, 0), (11, 0, 1), (10, 0, 1)]
    np.testing.assert_allclose(piece.positions, true, atol=1e-5)
    true = [(0, 0, 1), (0, -(0.5**0.5), 0.5**0.5), (0, -1, 0), (0, -1, 0)]
    np.testing.assert_allclose(piece.normals, true, atol=1e-5)


BOUND_ASIDE = (
    f"matrix4d primvars:skel:geomBindTransform = {AT_REST.replace('0, 0, 0, 1', '0, 2, 1, 1')}"
)
DUAL = 'uniform token primvars:skel:skinningMethod = "dualQuaternion"'
REORDERED = 'uniform token[] skel:joints = ["hip/knee", "hip"]'


@pytest.mark.parametrize(
    "lines",
    [
        [RIGID],
        [WEIGHTS, BOUND_ASIDE],
        [WEIGHTS, BOUND_ASIDE, DUAL],
        [WEIGHTS, REORDERED],
        BULGE,
        [WEIGHTS, *BULGE],
    ],
)
def test_a_pose_is_the_one_that_usd_bakes(tmp_path, lines):
    (piece,) = read_stage(tmp_path, rig(*lines)).pieces
    stage = Usd.Stage.Open(str(tmp_path / "stage.usda"))
    assert UsdSkel.BakeSkinning(stage.Traverse())
    mesh = UsdGeom.Mesh(stage.GetPrimAtPath("/Root/Square"))
    transform = mesh.ComputeLocalToWorldTransform(1)
    true = [transform.Transform(point) for point in mesh.GetPointsAttr().Get(1)]
    np.testing.assert_allclose(piece.positions, true, atol=1e-5)
    assert not np.allclose(true, [(0, 5, 0), (1, 5, 0), (1, 6, 0), (0, 6, 0)])


def test_each_instance_has_its_own_pose(tmp_path):
    instance = "instanceable = true; references = </Root>"
    straight = "rel skel:animationSource = </Straight>", moved((0, 0, 7))
    copies = prim(
        'def PointInstancer "P"',
        "point3f[] positions = [(0, 20, 0)]",
        "int[] protoIndices = [0]",
        "rel prototypes = </Shelf/C>",
    )
    model = read_stage(
        tmp_path,
        rig(RIGID, head='class SkelRoot "Root"'),
        animation("Straight", "(1, 0, 0, 0)"),
        prim('def SkelRoot "A"', meta=instance),
        prim('def SkelRoot "B"', *straight, meta=instance),
        prim('over Xform "Shelf"', moved((3, 3, 3)), prim('def "C"', meta="references = </Root>")),
        copies,
    )
    found = [piece.positions[2] for piece in model.pieces]
    np.testing.assert_allclose(found, [(11, 0, 1), (11, 1, 7), (11, 20, 1)], atol=1e-5)


def test_weights_that_do_not_fit_are_refused(tmp_path):
    with pytest.raises(MalformedError, match="joints and weights of 'Square'"):
        read_stage(tmp_path, rig(RIGID.replace("Indices = [1]", "Indices = [7]")))
