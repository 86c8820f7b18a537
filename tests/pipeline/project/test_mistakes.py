import pytest

from support.meshes import floor, write_obj

SCENE = '[scene.car]\nmesh = "car.obj"\n'
RIG = '[rig.r]\nsurface = "car.obj"\n[rig.r.projector.p]\nsize = [8, 8]\nposition = [0, 1, 0]\n'
PROJECTOR = RIG + "look = [0, -1, -1]\n"


@pytest.fixture(autouse=True)
def car(project):
    write_obj(project.assets / "car.obj", Paint=floor(), Glass=floor(y=1))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SCENE + 'window = ["Glass"]', "scene.car.window: unknown key. Did you mean 'windows'?"),
        ('[scene.car]\nmesch = "car.obj"', "Did you mean 'mesh'?"),
        ('[scenes.car]\nmesh = "car.obj"', "Did you mean 'scene'?"),
        ('[scene]\nmesh = "car.obj"', "[scene.NAME]"),
        ('[scene.car]\nmesh = "carr.obj"', "Did you mean 'car.obj'?"),
        (
            SCENE + 'windows = ["Glas"]',
            "no material or part is called 'Glas'. Did you mean 'Glass'?",
        ),
        (SCENE + "eye = [0, 1]", "scene.car.eye: expected three numbers"),
        (SCENE + 'bands = "5"', "expected a whole number from 1 to 16"),
        (SCENE + "albedo = nan", "from 0 to 1"),
        (SCENE + "look = [0, 0, 0]", "not all 0"),
        (SCENE + 'quality = "fnial"', "Did you mean 'final'?"),
        (SCENE + 'units = "mm"\nscale = 2', "Keep one"),
        (SCENE + "window_mask = true", "Name them with `windows`"),
        (SCENE + "window_mask = 1", "true or false"),
        (SCENE + "up = y", "line 3"),
        ('[scene.car]\nmesh = "C:\\Users\\car.obj"', "single quotes"),
        ('[scene."../car"]\nmesh = "car.obj"', "cannot be a name"),
        (SCENE + SCENE.replace("scene.car", "scene.Car"), "Rename one"),
        ("[light.l]", "exactly one of"),
        ("", "nothing to build"),
        (PROJECTOR, "Add one of focal"),
        (PROJECTOR + "focall = 3", "Did you mean 'focal'?"),
        (PROJECTOR + "fov = 190", "fisheye"),
        (PROJECTOR + 'fov = 90\nlens = "fisheye"\ndistortion = [0, 0, 0, 0, 0]', "k1 k2 k3 k4"),
        (RIG + "fov = 90\nlook = [0, -1, 0]", "parallel"),
    ],
)
def test_one_message_and_no_work(project, text, words):
    message = project.write(text).refuses("build")
    assert words in message
    assert message.count("Error") == 1
    assert "cavebake.toml" in message
    assert "mistakes" not in message
    assert not project.artifacts()


def test_all_mistakes_come_at_once(project):
    message = project.write(SCENE + "eye = 1\n[light.l]\nuniform = -1").refuses("build")
    assert all(words in message for words in ("2 mistakes", "scene.car.eye", "light.l.uniform"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_file_as_editors_save_it(project, encoding):
    project.file.write_bytes('[light."Gr\u00fcn"]\r\nuniform\t= 2\r\n'.encode(encoding))
    assert "light:Gr\u00fcn" in project.bake().ran


def test_outside_a_project(project):
    assert "cavebake init" in project.refuses("build")


def test_misspelt_target_and_command(project):
    assert "Did you mean 'bake'?" in project.write(SCENE).refuses("build", "bakes")
    assert "Did you mean 'build'?" in project.refuses("biuld")
