"""Our exports, read the way that each player's source reads them. No player itself runs here."""

import io
import shutil
import zipfile
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import griddata

from cavebake import read_artifact
from cavebake.maths.canvas import Canvas
from cavebake.maths.geometry import axes_of
from support.project import Project

VIEWER = np.array([0, 1.6, 0])


def exported(project, player, form):
    keys = f'["{form}"]\ncontent = {{ layout = "flat", fov = 100, aspect = 1.6 }}'
    keys += f'\nexchange.player = "{player}"' * bool(player)
    outcome = (
        project.edit('["mpcdi-a3"]', keys).edit("[0,0,-1]", "[0.1,0.05,-1]").run("build", "export")
    )
    return outcome, project.build / "exports" / "r" / f"r-{form[-2:]}.mpcdi"


def unpacked(path):
    with zipfile.ZipFile(path) as archive:
        _, size, _, floats = archive.read("a.pfm").split(b"\n", 3)
        grid = np.frombuffer(floats, "<f4").reshape(*map(int, size.split()[::-1]), 3)
        beta = np.asarray(Image.open(io.BytesIO(archive.read("a-beta.png")))) / 255
        return fromstring(archive.read("mpcdi.xml")), grid, beta


def truth(project):
    maps = read_artifact(project.build / "rigs/r/a.h5")
    points, lit = maps["warp"][..., :3], maps["warp"][..., 3] > 0
    across = np.tan(np.radians(50))
    uv = 0.5 + (points - VIEWER)[..., :2] / 3 / [2 * across, 2 * across / 1.6]
    return points, uv, lit, maps["lift"]


@pytest.mark.parametrize(("player", "beta_gamma"), [("ndisplay", 2.2), ("vesa", 1)])
def test_the_reference_library_and_ndisplay_start_at_the_bottom(field, player, beta_gamma):
    outcome, path = exported(project := field("mpcdi-export"), player, "mpcdi-a3")
    (root, grid, beta), (points, _, lit, lift) = unpacked(path), truth(project)
    assert (root.get("version"), root.get("level"), outcome.err) == ("1.0", "1", "")
    assert np.array_equal(grid[::-1][lit], points[lit])
    assert float(root.findtext(".//betaMap/gammaEmbedded")) == beta_gamma
    assert (beta**beta_gamma).mean() == pytest.approx(lift.mean(), rel=0.05) and lift.any()


@pytest.mark.parametrize(("player", "step"), [("ndisplay", -1), ("pympcdi", 1)])
def test_places_in_flat_content(field, player, step):
    _, path = exported(project := field("mpcdi-export"), player, "mpcdi-2d")
    (root, grid, beta), (_, uv, lit, lift) = unpacked(path), truth(project)
    u, v, _ = grid[::step].transpose(2, 0, 1)
    from_the_top = v if player == "pympcdi" else 1 - v  # of the picture, as their shaders take it
    np.testing.assert_allclose(np.dstack([u, 1 - from_the_top])[lit], uv[lit], atol=1e-5)
    assert (beta ** float(root.findtext(".//betaMap/gammaEmbedded"))).mean() == pytest.approx(
        lift.mean(), rel=0.05
    )


def test_sgct_takes_version_2_with_one_grid_of_offsets(field):
    _, path = exported(project := field("mpcdi-export"), "sgct", "mpcdi-3d")
    (root, grid, _), (points, _, lit, _) = (
        unpacked(path.parent / "sgct" / "a.mpcdi"),
        truth(project),
    )
    (region,) = root.iter("region")
    assert (root.get("version"), root.get("geometry"), region.get("xSize")) == ("2.0", "1", "1")
    assert root.find(".//buffer").get("xResolution") == "64"
    angle = {child.tag: float(child.text) for child in region.find("frustum")}
    axes = axes_of(angle["yaw"], angle["pitch"], angle["roll"])
    edges = [angle[f"{side}Angle"] for side in ("left", "down", "right", "up")]
    wanted = Canvas("flat", -axes[:, 2], axes[:, 1], edges).uv_of(points - VIEWER)
    # A node shows its own place in the picture, and moves by its offset.
    even = np.dstack(np.meshgrid(np.linspace(0, 1, grid.shape[1]), np.linspace(1, 0, len(grid))))[
        ::4, ::4
    ]
    y, x = np.mgrid[39.5:0:-1, 0.5:64]
    shown = griddata(
        (even + grid[::4, ::4, :2]).reshape(-1, 2), even.reshape(-1, 2), (x / 64, y / 40)
    )
    assert abs(shown - wanted)[lit].max() < 0.1 / 64


@pytest.mark.parametrize(
    ("player", "form"), [("ndisplay", "mpcdi-a3"), ("pympcdi", "mpcdi-2d"), ("sgct", "mpcdi-3d")]
)
def test_our_own_file_says_how_to_read_it(field, project, player, form):
    _, path = exported(source := field("mpcdi-export"), player, form)
    content = 'content = { layout = "flat", fov = 100, aspect = 1.6 }'
    assert not project.write(f'[rig.r]\n{content}\nmpcdi = "{path.as_posix()}"').bake().err
    points, _, lit, lift = truth(source)
    again = project.dataset("rigs/r/a.h5", "warp")[..., :3]
    directions = [
        (p - VIEWER) / np.linalg.norm(p - VIEWER, axis=2, keepdims=True) for p in (points, again)
    ]
    assert abs(directions[0] - directions[1])[lit].max() < 1e-3
    assert project.dataset("rigs/r/a.h5", "lift").mean() == pytest.approx(lift.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("player", "form", "words"),
    [
        ("", "mpcdi-a3", 'Set exchange.player to "ndisplay" or "vesa"'),
        ("", "bourke", "It suits sgct."),
        ("ndisplay", "mpcdi-3d", "ndisplay does not play mpcdi-3d"),
    ],
)
def test_an_export_says_whom_it_suits(field, player, form, words):
    outcome, _ = exported(field("mpcdi-export"), player, form)
    assert words in outcome.out + outcome.err


def test_an_export_of_the_first_release_imports_as_it_did(field, project):
    _, path = exported(source := field("mpcdi-export"), "", "mpcdi-a3")
    with zipfile.ZipFile(path) as archive:
        archive.extractall(project.assets)
    text = (project.assets / "mpcdi.xml").read_text()
    for new in (' cavebake="first_row=top v=up offsets=0"', "<gammaEmbedded>1.0</gammaEmbedded>"):
        assert new in text
        text = text.replace(new, "")
    (project.assets / "mpcdi.xml").write_text(text)
    assert not project.write('[rig.r]\nmpcdi = "mpcdi.xml"').bake().err
    points, _, _, lift = truth(source)
    assert np.array_equal(project.dataset("rigs/r/a.h5", "warp")[..., :3], points)
    assert project.dataset("rigs/r/a.h5", "lift").mean() == pytest.approx(lift.mean(), rel=0.05)


def test_an_import_that_comes_out_upside_down(field):
    assert "upside down" in (project := field("mpcdi-import-upside-down")).bake().err
    assert not project.write(project.file.read_text() + '\nexchange.player = "vesa"').bake().err
    assert project.dataset("rigs/r/a.h5", "warp")[0, 0, 1] == pytest.approx(1.72, abs=0.01)
    assert not project.edit('player = "vesa"', 'first_row = "top"').bake().err


def test_betas_own_gamma(field, gl):
    (project := field("mpcdi-beta-gamma")).bake()
    project.run("render", "--pattern", "black", "-o", "signals")
    assert np.mean(Image.open(project.root / "signals" / "a.png")) == pytest.approx(13, abs=0.1)


def test_an_unzipped_folder_and_its_files_as_sources(field):
    (project := field("mpcdi-folder")).bake()
    assert project.dataset("rigs/r/a.h5", "blend").min() == 1
    Image.new("L", (32, 20), 128).save(project.assets / "site" / "a.png")
    assert project.bake().ran == {"rig:r"}
    project.edit("site/mpcdi.xml", "site").bake()
    assert project.dataset("rigs/r/a.h5", "blend") == pytest.approx((128 / 255) ** 2.2)
    assert "left alone" in project.refuses("render", "-o", "assets/site")
    shutil.move(project.assets / "site" / "a.pfm", project.assets)
    (xml := project.assets / "site" / "mpcdi.xml").write_text(
        xml.read_text().replace(">a.pfm", ">../a.pfm")
    )
    assert "lacks ../a.pfm" in project.refuses("build", "bake")


def test_unlit_nodes_of_a_bourke_mesh_carry_a_neighbours_place(field):
    (project := field("bourke-rim")).run("build", "export")
    lines = (project.build / "exports/r/bourke/p.data").read_text().splitlines()
    nodes = np.loadtxt(lines[2:]).reshape(*map(int, lines[1].split()[::-1]), 5)
    unlit = nodes[..., 4] < 0
    for places, dark in ((nodes[..., 2:4], unlit), (nodes[..., 2:4].swapaxes(0, 1), unlit.T)):
        steps = np.linalg.norm(np.diff(places, axis=0), axis=2)
        rim, inside = dark[1:] != dark[:-1], ~dark[1:] & ~dark[:-1]
        assert rim.any() and steps[rim].max() <= 2 * steps[inside].max()


def test_exports_cut_an_inset_out_as_the_viewer_does(tmp_path, gl):
    project = Project(tmp_path).write("""
        [rig.r]
        surface.plane.corners = [[-3, 0, -3], [3, 0, -3], [3, 3, -3], [-3, 3, -3]]
        export = ["png"]
        projector.wide = { size = [96, 60], fov = 60, position = [0, 1.5, 0], look = [0, 0, -1] }
        projector.fine = { size = [64, 40], fov = 20, position = [0.3, 1.7, 0], look = [0, 0, -1], inset = true }
    """)
    project.run("build", "export")
    for name, drive in project.drives("--pattern", "white").items():
        alpha = np.asarray(Image.open(project.build / f"exports/r/png/{name}-alpha.png")) / 255
        assert np.mean(abs(alpha**2.2 - drive[..., 0]) > 0.01) < 0.02
        assert (0.08 < np.mean(alpha == 0) < 0.13) if name == "wide" else np.mean(alpha == 0) < 0.1
