"""The files that a stage names: how they are found, and that each is a source."""

import shutil

import pytest
from pxr import UsdUtils

from cavebake.errors import UserError
from cavebake.io.sources import recording
from cavebake.pipeline.importers.meshes import read_model
from support.files import write_png
from support.system import FIXTURES
from support.usd import BINDS, material, prim, read_stage, shader, square, write_stage


@pytest.fixture
def scattered(tmp_path):
    """Every name is as some other machine had it."""
    texture = shader("T", "UsdUVTexture", "asset inputs:file = @C:/art/Oak.<UDIM>.png@")
    link = "color3f inputs:diffuseColor.connect = </M/T.outputs:rgb>"
    mesh = square("rel material:binding = </M>", meta=BINDS, st=((0, 0), (2, 0), (2, 1), (0, 1)))
    light = prim('def SphereLight "L"', "asset inputs:shaping:ies:file = @D:/P.ies@")
    write_stage(tmp_path / "parts/floor.usda", material(link, nodes=[texture]), mesh, light)
    (tmp_path / "parts/textures").mkdir()
    write_png(tmp_path / "parts/textures/oak.1001.png")
    shutil.copy(FIXTURES / "field/usd-ies/assets/p.ies", tmp_path)
    head = "#usda 1.0\n(subLayers = [@Parts\\Floor.usda@, @later.usda@])\n"
    return write_stage(tmp_path / "a.usda", head=head)


def test_all_that_is_opened_or_missed_is_a_source(tmp_path, scattered):
    with recording(opened := {}):
        model = read_model(scattered)
    assert [bool(piece.material.texture) for piece in model.pieces] == [True, False]
    assert len(model.lamps[0].profile)
    names = "parts/floor.usda", "later.usda", "p.ies"
    names += "parts/textures/oak.1001.png", "parts/textures/Oak.1002.png"
    assert {tmp_path / name for name in names} <= {path.resolve() for path in opened}
    assert "@Parts\\Floor.usda@" in scattered.read_text()


def test_a_texture_that_was_guessed_is_rebuilt_and_kept(field):
    project = field("usd-texture-stale")
    oak = project.assets / "textures/oak.png"
    project.run("build", "mesh")
    assert not project.run("build", "mesh").ran
    shutil.copy(project.assets / "blue.png", oak)
    assert project.run("build", "mesh").ran == {"mesh:s"}
    assert "oak.png" in project.refuses("render", "--size", "8x8", "-o", oak)
    assert oak.read_bytes() == (project.assets / "blue.png").read_bytes()


@pytest.mark.parametrize("name", ["usd-udim", "usd-ies"])
def test_tiles_and_profiles_are_found_in_a_package(tmp_path, in_this_process, name):
    source = FIXTURES / "field" / name / "assets/m.usda"
    assert UsdUtils.CreateNewUsdzPackage(str(source), str(tmp_path / "m.usdz"))
    model = read_model(tmp_path / "m.usdz")
    assert not model.notes
    assert sum(bool(p.material.texture) for p in model.pieces) == 2 or len(model.lamps[0].profile)


def test_a_layer_that_is_a_git_lfs_pointer_is_refused(tmp_path):
    (tmp_path / "seat.usdc").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(UserError, match=r"seat\.usdc is a Git LFS pointer"):
        read_stage(tmp_path, square(), prim('def "Seat"', meta="payload = @seat.usdc@"))


def test_a_damaged_layer_is_left_out_and_named(tmp_path):
    (tmp_path / "seat.usda").write_text('#usda 1.0\ndef "A" { int = }')
    model = read_stage(tmp_path, square(), prim('def "Seat"', meta="references = @seat.usda@</A>"))
    assert len(model.pieces) == 1
    assert "seat.usda:2" in model.omissions[0]


def test_value_clips_are_sources(tmp_path):
    points = "point3f[] points.timeSamples = {0: [(0, 0, 0), (7, 0, 0), (0, 1, 0)]}"
    write_stage(tmp_path / "clip.usda", prim('over "A"', points))
    clips = """clips = { dictionary default = {
        asset[] assetPaths = [@clip.usda@]; string primPath = "/A"; double2[] active = [(0, 0)]
    }}"""
    faces = "int[] faceVertexCounts = [3]", "int[] faceVertexIndices = [0, 1, 2]"
    with recording(opened := {}):
        model = read_stage(tmp_path, prim('def Mesh "A"', *faces, meta=clips))
    assert model.pieces[0].positions.max() == 7
    assert tmp_path / "clip.usda" in opened
