import zipfile
from xml.etree.ElementTree import fromstring

import cv2
import numpy as np
import pytest
from PIL import Image

from support.project import Project, cavebake, flip_bit, write_exr
from support.system import shared

RIG = """
[rig.r]
surface.dome = { radius = 3, axis = [0, 0, -1], centre = [0, 1.6, 0] }
content = { layout = "flat", fov = 120, aspect = 1.5 }
export = ["mpcdi-a3", "mpcdi-3d", "mpcdi-2d", "pfm", "pfm-3d", "bourke", "png"]
projector.a = { size = [300, 200], fov = 50, position = [-0.5, 1, 0], look = [-0.1, 0.3, -1], up = [0.2, 1, 0], black_level = 0.01 }
projector.b = { size = [300, 200], fov = 50, position = [0.4, 1.5, 0], look = [0.1, 0.1, -1], black_level = 0.01 }
"""
CONTENT = 'content = { layout = "flat", fov = 120, aspect = 1.5 }\n'


def files(folder, warp, masks=True):
    extra = ', alpha = "{0}/png/{1}-alpha.png", beta = "{0}/png/{1}-beta.png"' * masks
    line = 'projector.{1} = {{ size = [300, 200], warp = "{0}/' + warp + '"' + extra + " }}\n"
    return "".join(line.format(folder, name) for name in "ab")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("source")).write(RIG)
    v, u = np.mgrid[0:1:400j, 0:1:600j]
    picture = np.dstack([u, v, 0.5 + 0.5 * np.sin(9 * u + 14 * v * v)])
    Image.fromarray(np.uint8(255 * picture)).save(project.root / "picture.png")
    project.run("build", "export")
    return project


def shown(project, source):
    """Blurred a little, for the sake of the dither."""
    return {
        n: cv2.blur(d, (9, 9))[6:-6, 6:-6]
        for n, d in project.drives("--image", source.root / "picture.png").items()
    }


@pytest.fixture(scope="module")
def before(source, gl):
    return shown(source, source)


@pytest.mark.parametrize("form", ["a3", "3d", "2d", "pfm", "pfm-3d", "bourke"])
def test_an_asymmetric_picture_survives_export_and_import(source, project, before, form):
    folder = (source.build / "exports" / "r").as_posix()
    keys = {
        "pfm": files(folder, "pfm/{1}.pfm"),
        "pfm-3d": files(folder, "pfm-3d/{1}.pfm"),
        "bourke": files(folder, "bourke/{1}.data", False),
    }
    project.write(
        "[rig.r]\n" + CONTENT + keys.get(form, f'mpcdi = "{folder}/r-{form}.mpcdi"')
    ).bake()
    after = shown(project, source)
    for name, image in before.items():
        lift = source.dataset(f"rigs/r/{name}.h5", "lift").max() * (form == "bourke")  # it has none
        assert np.percentile(abs(after[name] - image), 99.5) < 0.006 + lift
        assert min(abs(image - image[::-1]).mean(), abs(image - image[:, ::-1]).mean()) > 0.02


def test_other_readers_agree_with_the_written_files(source):
    with zipfile.ZipFile(source.build / "exports/r/r-3d.mpcdi") as archive:
        frustum = {
            e.tag: np.radians(float(e.text))
            for e in fromstring(archive.read("mpcdi.xml")).find(".//frustum")
        }
        warp = archive.read("a.pfm")
    assert warp.startswith(b"PF\n300 200\n-1.000000\n") and len(warp) == 21 + 12 * 60000
    u, v, _ = cv2.imdecode(np.frombuffer(warp, np.uint8), -1)[::-1, :, ::-1].transpose(2, 0, 1)
    left, right, down, up = (
        np.tan(frustum[f"{side}Angle"]) for side in ("left", "right", "down", "up")
    )
    turns = [0, -frustum["yaw"], 0], [frustum["pitch"], 0, 0], [0, 0, -frustum["roll"]]
    axes = np.linalg.multi_dot([cv2.Rodrigues(np.array(turn, float))[0] for turn in turns])
    directions = np.dstack([left + u * (right - left), down + v * (up - down), 0 * u - 1]) @ axes.T
    truth = source.dataset("rigs/r/a.h5", "warp")[..., :3] - [0, 1.6, 0]
    assert (
        abs(np.cross(directions, truth)).max() < 1e-4
        and (np.sum(directions * truth, axis=2) > 0).all()
    )


def test_row_order_and_v_are_options(source, project):
    project.write(RIG + 'exchange = { first_row = "bottom", v = "down" }').run(
        "build", "export:r/pfm"
    )
    usual, turned = (
        cv2.imread(str(p.build / "exports/r/pfm/a.pfm"), -1) for p in (source, project)
    )
    np.testing.assert_allclose(turned[::-1] * [1, -1, 1] + [0, 1, 0], usual, atol=1e-6)


def test_exports_are_kept_true_and_cleared_away(project):
    project.write(RIG).run("build", "export")
    first, folder = project.files(), project.build / "exports" / "r"
    flip_bit(folder / "r-a3.mpcdi", 0.5)
    (folder / "pfm" / "b.pfm.seal").unlink()
    assert "r-a3.mpcdi is damaged" in project.refuses("verify", "export")
    assert project.run("build", "export").ran == {"export:r/mpcdi-a3", "export:r/pfm"}
    assert project.files() == first
    (folder / "mine.txt").write_text("mine")
    project.edit('export = ["mpcdi-a3"', '# ["mpcdi-a3"').bake()
    assert [path.name for path in folder.rglob("*")] == ["mine.txt"]


@pytest.mark.parametrize(
    ("name", "size", "lit"),
    [
        ("Advanced3D.mpcdi", None, 1),
        ("correction_mesh.mpcdi", None, 0.5),
        ("surface1.pfm", [400, 400], 0.9),
        ("standard_16x9.data", [640, 360], 0.4),
    ],
)
def test_other_tools_files_import(project, name, size, lit):
    path = shared(f"data/warps/{name}").as_posix()
    project.write(
        "[rig.r]\n"
        + (f'projector.p = {{ size = {size}, warp = "{path}" }}' if size else f'mpcdi = "{path}"')
    ).bake()
    (built,) = (project.build / "rigs" / "r").iterdir()
    warp = project.dataset(built, "warp")
    assert (
        np.isfinite(warp).all()
        and warp[..., 3].mean() >= lit
        and warp[warp[..., 3] > 0].std(axis=0).max() > 0.1
    )


def replaced(name, old, new):
    return lambda members: members | {name: members[name].replace(old, new)}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (replaced("mpcdi.xml", b">a.pfm", b">../outside.pfm"), "lacks ../outside.pfm"),
        (replaced("mpcdi.xml", b'profile="a3"', b'profile="sl"'), "profile 'sl'"),
        (
            replaced("mpcdi.xml", b'Xresolution="300"', b'Xresolution="3000000"'),
            "Xresolution of region 'a'",
        ),
        (replaced("mpcdi.xml", b'region="b"', b'region="c"'), "'b' has no warp"),
        (replaced("mpcdi.xml", b">m<", b">furlong<"), "furlong"),
        (replaced("mpcdi.xml", b"</MPCDI>", b""), "cut off"),
        (replaced("a.pfm", b"300 200", b"300 201"), "723,600 bytes"),
        (replaced("a.pfm", b"300 200", b"99999 99999"), "the limit is"),
        (replaced("b-alpha.png", b"IDAT", b"IDAX"), "b-alpha.png"),
        (
            lambda members: {"mpcdi.xml": members["mpcdi.xml"], "a.pfm": bytes(40_000_000)},
            "once unpacked",
        ),
    ],
)
def test_a_faulty_archive_gets_its_cause(source, project, change, words):
    with zipfile.ZipFile(source.build / "exports/r/r-a3.mpcdi") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    (project.root / "outside.pfm").write_bytes(members["a.pfm"])
    with zipfile.ZipFile(
        project.assets / "site.mpcdi",
        "w",
        zipfile.ZIP_BZIP2 if "unpacked" in words else zipfile.ZIP_STORED,
    ) as archive:
        for name, data in change(members).items():
            archive.writestr(name, data)
    said = project.write('[rig.r]\nmpcdi = "site.mpcdi"').refuses("build", "bake")
    assert words in said and "site.mpcdi" in said


@pytest.mark.parametrize("name", ["r-3d.mpcdi", "pfm/a.pfm", "bourke/a.data"])
def test_random_damage_never_crashes(source, project, name):
    data = (source.build / "exports/r" / name).read_bytes()
    random = np.random.default_rng(0)
    path = project.assets / name.rpartition("/")[2]
    project.write(
        "[rig.r]\n"
        + (
            f'mpcdi = "{path.name}"'
            if "mpcdi" in name
            else f'projector.p = {{ size = [30, 20], warp = "{path.name}" }}'
        )
    )
    refused = 0
    for trial in range(15):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(-400, 40, 4)] = random.integers(256, size=4)
        path.write_bytes(damaged[: None if trial % 4 else random.integers(len(data))].tobytes())
        refused += cavebake(project.root, "build", "bake").status != 0
    assert refused >= 4


@pytest.mark.parametrize(("layout", "width"), [("fisheye", 256), ("panorama", 512)])
def test_masters_and_panoramas_show_through_any_rig(project, gl, layout, width):
    y, x = (
        np.mgrid[255.5:0:-1, 0.5:width] * np.pi / 256
        - np.array([np.pi / 2, width * np.pi / 512])[:, None, None]
    )
    if layout == "fisheye":  # lying on its back: the front is at the bottom
        directions = np.dstack(
            [
                x * np.sinc(np.hypot(x, y) / np.pi),
                np.cos(np.hypot(x, y)),
                y * np.sinc(np.hypot(x, y) / np.pi),
            ]
        )
    else:
        directions = np.dstack([np.sin(x) * np.cos(y), np.sin(y), -np.cos(x) * np.cos(y)])
    write_exr(project.root / "picture.exr", 0.5 + directions / 2)
    lens = 'size = [90, 90], lens = "fisheye", fov = 130, image_circle = 130, position = [0.2, 1.5, 0], look = [0, 1, 0.1]'
    project.write(
        f"[rig.r]\nlevelling = 0\nsurface.dome = {{ radius = 3, centre = [0, 1.6, 0] }}\nprojector.p = {{ {lens} }}"
    ).bake()
    warp = project.dataset("rigs/r/p.h5", "warp")
    drive = project.drives("--image", "picture.exr")["p"]
    lit = warp[..., 3] > 0
    assert np.percentile(abs(drive[lit] - 0.5 - (warp[lit, :3] - [0, 1.6, 0]) / 6), 98) < 0.003
