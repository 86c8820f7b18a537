import json
import re
import tomllib

import numpy as np
import pytest

from support.files import Gltf
from support.meshes import area, box, quad, write_obj
from support.project import Project, cavebake
from support.system import REPOSITORY, shared

HOSTILE = 'Glass"]\n[scene.x]<script>*\x1b[2J\\'


def inspected(path):
    return json.loads(cavebake(path.parent, "inspect", path, "--json").out)


def test_inspect_the_example():
    facts = inspected(REPOSITORY / "assets" / "cabin.glb")
    assert facts["likely_windows"] == ["Glass"]
    assert facts["size_m"] == pytest.approx([2.06, 1.31, 4.64], abs=0.01)
    assert facts["defects"]["repeated_triangles"]["before"] > 500
    assert "Leather" in facts["materials"]
    assert facts["proposed_keys"]["look"][2] == 1
    assert np.allclose(facts["proposed_keys"]["eye"], (0.38, 1.12, 0), atol=0.2)
    assert "Likely windows: Glass" in cavebake(REPOSITORY, "inspect", "assets/cabin.glb").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "windows", "low", "high", "look"),
    [
        ("cars/car-concept.glb", ["Glass"], (-0.3, 0.8, 0), (0.3, 1.05, 0.6), (0, 1)),
        ("cars/bmw-m6.glb", ["WindscreenGlass"], (0.2, 0.6, 0.5), (1, 1.1, 1.1), (-1, 0)),
        ("rooms/grey-white-room.glb", [], (1, 1, -3), (4.5, 2, -0.5), (-1, 0)),
    ],
)
def test_real_interiors(name, windows, low, high, look):
    facts = inspected(shared(f"data/{name}"))
    keys = facts["proposed_keys"]
    assert facts["likely_windows"] == windows
    assert (np.clip(keys["eye"], low, high) == keys["eye"]).all()
    assert tuple(keys["look"][::2]) == look


@pytest.fixture
def proposed(tmp_path):
    """The project that `init` writes around a room in millimetres, with Z up."""
    room = box((5000, 4000, 2500))
    pane = room[..., 0].min(axis=1) > 0
    tumbler = box((80, 80, 120), (0, 0, -1190))
    write_obj(tmp_path / "my room.obj", Wall=room[~pane], Glazing=room[pane], WineGlass=tumbler)
    assert cavebake(tmp_path, "init", "new", "--mesh", "my room.obj").status == 0
    return Project(tmp_path / "new")


def test_a_room_in_millimetres_with_z_up(proposed, tmp_path):
    keys = tomllib.loads(proposed.file.read_text())["scene"]["my-room"]
    assert (keys["units"], keys["up"]) == ("mm", "z")
    assert keys["windows"] == ["Glazing"]
    assert keys["look"][0] == 1

    before = proposed.file.read_bytes()
    assert "left alone" in proposed.refuses("init", ".", "--mesh", tmp_path / "my room.obj")
    assert proposed.file.read_bytes() == before


@pytest.mark.slow
def test_the_proposed_project_is_lit_without_a_warning(proposed, gl):
    assert not proposed.edit("# quality", "quality").bake().err
    assert proposed.view().min() > 50


def test_a_solid_part_gets_no_eye(tmp_path):
    assert inspected(write_obj(tmp_path / "a.obj", a=box((3, 3, 3))))["proposed_keys"] == {}


@pytest.mark.slow
def test_names_stay_text_and_a_leak_is_drawn(project, gl):
    gltf, room = Gltf(), box((4, 2, 3))
    pane, roof = room[..., 0].min(axis=1) > 0, room[..., 1].min(axis=1) > 0
    short_roof = quad((-2, 1, -1.5), (2, 1, -1.5), (2, 1, 1.4), (-2, 1, 1.4))
    gltf.primitive["attributes"]["POSITION"] = gltf.accessor(
        np.float32([*room[~pane & ~roof], *short_roof]).reshape(-1, 3)
    )
    glass = {
        "attributes": {"POSITION": gltf.accessor(np.float32(room[pane]).reshape(-1, 3))},
        "material": 0,
    }
    gltf.json["meshes"][0]["primitives"].append(glass)
    gltf.json |= {"images": [{"uri": "<script>.png"}], "textures": [{"source": 0}]}
    gltf.json["materials"] = [
        {"name": HOSTILE, "pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}
    ]
    path = gltf.write(project.assets)
    assert "\x1b" not in project.run("inspect", path).out
    project.run("init", ".", "--mesh", path)
    scenes = tomllib.loads(project.file.read_text(encoding="utf-8"))["scene"]
    assert (list(scenes), scenes["m"]["mesh"]) == (["m"], "m.gltf")
    # Matte and under one light, since a software renderer takes long over each picture's gloss.
    project.write(project.file.read_text(encoding="utf-8").partition("[light.sunset]")[0])
    project.edit('# quality = "quick"', 'quality = "draft"\nalbedo = 0.5').run("build")
    points, faces, glass = (
        project.dataset("scenes/m/mesh.h5", name) for name in ("positions", "faces", "face_window")
    )
    assert area(points[faces[glass]]) == pytest.approx(6)
    page = (project.build / "report" / "index.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;.png" in page
    assert page.count("<script") == 1  # its own
    assert re.search(r"The veil reaches \d", page)
    assert 0.1 < float(re.search(r"no window, ([\d.]+)%", page)[1]) < 2
