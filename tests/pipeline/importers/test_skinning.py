"""The skinning that all readers share, and COLLADA's controllers, against closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cavebake.errors import UserError
from cavebake.maths.geometry import area_normals, unit
from cavebake.pipeline.importers.common.skinning import Skin
from cavebake.pipeline.importers.meshes import read_model
from support.files import Gltf, collada, triangles_in

# A forearm. It is modelled 1 too low, which its bind shape matrix undoes; the elbow is at x = 2.
ARM = [(1, 0, -1), (2, 1, -1), (3, 0, -1)]
TRIANGLE = "<triangles><p>0 1 2</p></triangles>"
BOUND = np.add(ARM, (0, 0, 1))


def moved(x=0, y=0, z=0):
    return f"1 0 0 {x} 0 1 0 {y} 0 0 1 {z} 0 0 0 1"


def source(name, values, kind="float"):
    return f'<source id="{name}"><{kind}_array>{values}</{kind}_array></source>'


def skin(of="#g", joints="shoulder elbow", kind="Name", influences="0 0  0 1 1 1  1 0"):
    """The middle vertex has the weight 0.25 for each joint."""
    return f"""<controller id="skin"><skin source="{of}">
      <bind_shape_matrix>{moved(z=1)}</bind_shape_matrix>
      {source("j", joints, kind)}{source("b", f"{moved()} {moved(x=-2)}")}{source("w", "1 0.25")}
      <joints><input semantic="JOINT" source="#j"/><input semantic="INV_BIND_MATRIX" source="#b"/></joints>
      <vertex_weights count="3"><input semantic="JOINT" source="#j" offset="0"/>
        <input semantic="WEIGHT" source="#w" offset="1"/><vcount>1 2 1</vcount><v>{influences}</v>
      </vertex_weights></skin></controller>"""


def skeleton(name, degrees):
    return f"""<node id="{name}" sid="shoulder"><node id="{name}-elbow" sid="elbow">
      <translate>2 0 0</translate><rotate>0 0 1 {degrees}</rotate></node></node>"""


def instance(root="a"):
    """Its own transform must change nothing."""
    return f"""<node><translate>7 8 9</translate><scale>2 2 2</scale>
      <instance_controller url="#skin"><skeleton>#{root}</skeleton></instance_controller></node>"""


def bent(degrees):
    """The arm, in the complex plane."""
    rest = BOUND[:, 0] + 1j * BOUND[:, 1]
    turned = 2 + (rest - 2) * np.exp(1j * np.radians(degrees))
    posed = rest + np.array([0, 0.5, 1]) * (turned - rest)
    return np.column_stack([posed.real, posed.imag, np.zeros(3)])


def write_dae(folder, nodes, controllers, more=""):
    libraries = f"<library_controllers>{controllers}</library_controllers>{more}"
    (folder / "m.dae").write_text(collada(TRIANGLE, ARM, nodes, libraries))
    return folder / "m.dae"


@pytest.mark.parametrize(("joints", "kind"), [("shoulder elbow", "Name"), ("a a-elbow", "IDREF")])
def test_a_collada_skin_follows_its_joints_and_not_its_node(tmp_path, joints, kind):
    path = write_dae(tmp_path, instance() + skeleton("a", 60), skin(joints=joints, kind=kind))
    np.testing.assert_allclose(triangles_in(path), [bent(60)], atol=1e-12)
    assert not read_model(path).notes


def test_each_instance_of_a_skin_has_its_own_skeleton(tmp_path):
    nodes = skeleton("a", 60) + skeleton("b", -30) + instance("a") + instance("b")
    found = triangles_in(write_dae(tmp_path, nodes, skin()))
    np.testing.assert_allclose(found, [bent(60), bent(-30)], atol=1e-12)


def test_a_whole_rig_may_be_instanced(tmp_path):
    rig = f'<library_nodes><node id="rig">{skeleton("a", 60)}{instance()}</node></library_nodes>'
    copy = '<node><translate>0 0 {}</translate><instance_node url="#rig"/></node>'
    found = triangles_in(write_dae(tmp_path, copy.format(3) + copy.format(5), skin(), rig))
    np.testing.assert_allclose(found, [np.add(bent(60), (0, 0, z)) for z in (3, 5)], atol=1e-12)


def test_the_joint_minus_one_is_the_bind_shape(tmp_path):
    controller = skin(influences="-1 0  -1 1 1 1  1 0")
    found = triangles_in(write_dae(tmp_path, instance() + skeleton("a", 60), controller))
    np.testing.assert_allclose(found, [bent(60)], atol=1e-12)


@pytest.mark.parametrize(
    ("joints", "words"),
    [("hip knee", "lacks the joints 'hip'"), ("upper arm elbow", "3 names for 2")],
)
def test_a_skin_whose_joints_are_not_found_stays_as_it_was_bound(tmp_path, joints, words):
    path = write_dae(tmp_path, instance() + skeleton("a", 60), skin(joints=joints))
    np.testing.assert_allclose(triangles_in(path), [BOUND], atol=1e-12)
    assert words in read_model(path).notes[0]


@pytest.mark.parametrize("influences", ["0 0  0 1 3 1  1 0", "0 0  0 1"])
def test_weights_that_do_not_fit_are_refused(tmp_path, influences):
    with pytest.raises(UserError, match="weights of 'g' do not match"):
        read_model(write_dae(tmp_path, instance() + skeleton("a", 60), skin(influences=influences)))


@pytest.mark.parametrize(
    ("method", "target"), [("NORMALIZED", np.add(ARM, (0, 0, 8))), ("RELATIVE", [(0, 0, 8)] * 3)]
)
def test_a_morph_alone_and_under_a_skin(tmp_path, method, target):
    morph = f"""<controller id="morph"><morph source="#g" method="{method}">
      {source("mt", "raised", "IDREF")}{source("mw", "0.25")}<targets>
      <input semantic="MORPH_TARGET" source="#mt"/><input semantic="MORPH_WEIGHT" source="#mw"/>
      </targets></morph></controller>"""
    shapes = f"""<library_geometries><geometry id="raised"><mesh>
      {source("rp", " ".join(map(str, np.ravel(target))))}
      <vertices><input semantic="POSITION" source="#rp"/></vertices></mesh></geometry></library_geometries>"""
    nodes = '<node><instance_controller url="#morph"/></node>' + instance() + skeleton("a", 60)
    found = triangles_in(write_dae(tmp_path, nodes, morph + skin(of="#morph"), shapes))
    np.testing.assert_allclose(found, np.add([ARM, bent(60)], (0, 0, 2)), atol=1e-12)


@pytest.mark.parametrize("scale", [(3, 1, 0.5), (-3, 1, 0.5)])
def test_a_gltf_skins_normals_stay_square_to_it_and_on_its_front(tmp_path, scale):
    """Its weights add up to a half, and what fills their rows names no joint."""
    corners = np.eye(3, dtype="f4")
    gltf = Gltf()
    gltf.primitive["attributes"] = {
        "POSITION": gltf.accessor(corners),
        "NORMAL": gltf.accessor(unit(np.ones((3, 3), "f4"))),
        "JOINTS_0": gltf.accessor(np.uint8([(0, 255, 255, 255)] * 3)),
        "WEIGHTS_0": gltf.accessor(np.float32([(0.5, 0, 0, 0)] * 3)),
    }
    gltf.node["skin"] = 0
    gltf.json["nodes"].append({"scale": scale})
    gltf.json["skins"] = [{"joints": [1]}]
    (piece,) = read_model(gltf.write(tmp_path)).pieces
    np.testing.assert_allclose(piece.positions, corners * scale)
    true = unit(1 / np.array(scale))
    np.testing.assert_allclose(piece.normals, [true] * 3, atol=1e-6)
    np.testing.assert_allclose(unit(area_normals(piece.positions, piece.faces)), [true])


@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_a_twist_pinches_a_linear_skin_and_not_one_of_dual_quaternions(share):
    """The joints are 40 degrees apart about one axis, on either side of a half turn."""
    pivot = np.array([0, 5, 0])
    joints = np.tile(np.eye(4), (2, 1, 1))
    joints[:, :3, :3] = Rotation.from_euler("x", [[160], [-160]], degrees=True).as_matrix()
    joints[:, :3, 3] = pivot - joints[:, :3, :3] @ pivot
    twisted = Skin("", joints, np.array([0, 0]), np.array([0, 1]), np.array([0.5, 0.5]), share)
    (matrix,) = twisted.vertex_matrices(1)
    radius = share + (1 - share) * np.cos(np.radians(20))
    np.testing.assert_allclose(matrix @ [3, 6, 0, 1], [3, 5 - radius, 0, 1], atol=1e-12)
