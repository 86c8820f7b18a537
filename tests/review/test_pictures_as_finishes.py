"""Textures from the project file, at their real size."""

import numpy as np
import pytest
import trimesh

from support.files import Gltf
from support.meshes import floor, quad, write_obj, zone
from support.project import sky_directions, write_exr
from support.review import SCENE, write_picture, write_room

RAMP = np.linspace(0, 255, 128)
# Red rises to the right, and green upwards.
RAMPS = np.dstack(np.broadcast_arrays(RAMP, RAMP[::-1, None], 128))


def facing(normal, centre):
    """A square of 3 m, with its right and its up."""
    normal = np.divide(normal, np.linalg.norm(normal))
    right = np.cross([0, 1, 0], normal) if normal[1] < 1 else np.array([1.0, 0, 0])
    right /= np.linalg.norm(right)
    up = np.cross(normal, right)
    return quad(
        *(centre + 1.5 * (a * right + b * up) for a, b in [(-1, -1), (1, -1), (1, 1), (-1, 1)])
    )


def laid(project, triangles, keys, light="uniform = 1", picture=RAMPS):
    write_obj(project.assets / "m.obj", a=triangles)
    write_picture(project.assets / "p.png", picture)
    scene = '[scene.s]\nmesh = "m.obj"\nquality = "draft"\n'
    return project.write(f"{scene}[scene.s.material.a]\n{keys}\n[light.l]\n{light}")


def head_on(normal, centre):
    """Two metres of it fill the view."""
    normal = np.divide(normal, np.linalg.norm(normal))
    eye, look = (",".join(map(str, each)) for each in (centre + normal, -normal))
    return f"--eye={eye}", f"--look={look}", "--fov=90"


PLANES = {(0, 1, 0): (0, 0, 0), (0.6, 0, 0.8): (300, 0, 0), (-0.5, 0.7, 0.3): (0, 0, 300)}


def test_it_repeats_every_half_metre_and_stands_upright_on_any_plane(project, gl):
    planes = np.concatenate([facing(normal, centre) for normal, centre in PLANES.items()])
    laid(project, planes, 'texture = "p.png"\ntexture_size = [0.5, 0.5]').bake()
    for normal, centre in PLANES.items():
        view = head_on(normal, np.array(centre))
        drawn = project.view(*view, size="160x160")
        assert np.median(abs(drawn[40:] - drawn[:-40])) < 0.002
        assert np.median(abs(drawn[:, 40:] - drawn[:, :-40])) < 0.002
        across, down = np.diff(drawn[:, :, 0], axis=1), np.diff(drawn[:, :, 1], axis=0)
        assert (across > 0).mean() > 0.85 and (down < 0).mean() > 0.85
        assert np.median(abs(np.diff(drawn[:, :, 0], axis=0))) < 0.002
        traced = project.reference(*view, size="40x40", samples=64)
        assert abs(drawn.reshape(40, 4, 40, 4, 3).mean(axis=(1, 3)) - traced).mean() < 0.02


def test_a_turn_is_counter_clockwise_and_a_size_has_two_sides(project, gl):
    wall = facing((0, 0, 1), np.zeros(3))
    laid(project, wall, 'texture = "p.png"\ntexture_size = [1, 0.5]\ntexture_turn = 90').bake()
    drawn = project.view(*head_on((0, 0, 1), np.zeros(3)), size="160x160")
    assert (np.diff(drawn[:, :, 0], axis=0) < 0).mean() > 0.9
    assert (
        np.median(abs(drawn[80:] - drawn[:-80]))
        < 0.002
        < np.median(abs(drawn[40:] - drawn[:-40])[..., 0])
    )
    assert np.median(abs(drawn[:, 40:] - drawn[:, :-40])) < 0.002


def test_a_curve_has_no_seam(project, gl):
    wave = 128 + 100 * np.sin(np.linspace(0, 2 * np.pi, 128, endpoint=False))
    picture = np.dstack(np.broadcast_arrays(wave, wave[:, None], 128))
    laid(project, zone(-1, 1), 'texture = "p.png"\ntexture_size = 0.7', picture=picture).bake()
    view = "--eye=1.7,1.7,1.7", "--look=-1,-1,-1", "--fov=24"
    drawn = project.view(*view, size="240x240")
    assert np.ptp(drawn[..., 0]) > 0.6
    assert max(abs(np.diff(drawn, axis=axis)).max() for axis in (0, 1)) < 0.05
    traced = project.reference(*view, size="30x30", samples=64)
    assert abs(drawn.reshape(30, 8, 30, 8, 3).mean(axis=(1, 3)) - traced).mean() < 0.015


@pytest.mark.parametrize("normal", [(0, 0, 1), (0.6, 0, -0.8)])
def test_a_normal_map_tilts_towards_the_pictures_top(project, gl, normal):
    halves = np.where(np.arange(64)[:, None] < 32, [128, 200, 232], [128, 56, 232])
    write_exr(project.assets / "sky.exr", 1 + sky_directions(32)[..., 1:2].repeat(3, axis=2))
    keys = 'normal_map = "p.png"\ntexture_size = 2'
    wall = facing(normal, np.zeros(3))
    laid(project, wall, keys, 'map = "sky.exr"', np.tile(halves, (64, 1, 1))).bake()
    view = head_on(normal, np.zeros(3))
    for picture in (project.view(*view), project.reference(*view, samples=64)):
        quarter = picture.shape[1] // 4
        assert picture[:, -quarter:].mean() > 1.3 * picture[:, :quarter].mean()


def test_it_colours_the_bounce_and_the_reflections_and_is_a_source(project, gl):
    write_room(project.assets / "m.obj")
    write_picture(project.assets / "p.png", np.full((8, 8, 3), [230, 20, 20]))
    floor_table = '[scene.s.material.Floor]\ntexture = "p.png"\ntexture_size = 1\n'
    mirror = '[scene.s.material.Block]\npreset = "mirror"\n'
    project.write(f"{SCENE}{floor_table}{mirror}[light.l]\nuniform = 1").bake()
    red, green, _ = project.view("--look=0.5,1,-3", "--fov=20").mean(axis=(0, 1))
    assert red > 1.3 * green
    red, green, _ = project.view("--look=1,-1.3,-2.2", "--fov=4").mean(axis=(0, 1))
    assert red > 10 * green
    write_picture(project.assets / "p.png", np.full((8, 8, 3), [20, 230, 20]))
    outcome = project.bake()
    assert outcome.ran == {"transfer:s"} and "kept: the layout" in outcome.out
    assert "source" in project.refuses("render", "-o", "assets/p.png")


def test_a_roughness_map_varies_the_gloss(project, gl):
    halves = np.tile(np.where(np.arange(64) < 32, 0, 255), (64, 1))
    write_exr(project.assets / "sky.exr", (sky_directions(64)[..., 2:] > 0.9).repeat(3, axis=2))
    keys = 'metallic = 1\nbase_colour = 1\nroughness_map = "p.png"\ntexture_size = 2'
    laid(
        project, facing((0, 0, 1), np.zeros(3)), keys, 'map = "sky.exr"\nsun = false', halves
    ).bake()
    drawn = project.view("--eye=0,0,1", "--look=0,0,-1", "--fov=20")
    assert drawn[:, 40:].mean() > 0.9 > 0.3 > drawn[:, :24].mean()


def test_without_a_size_it_takes_the_uvs_that_no_texture_used(project, gl):
    model = Gltf()
    corners = np.float32([[-1, -1, 0], [3, -1, 0], [-1, 3, 0]])
    uvs = model.accessor(np.float32([[0, 1], [2, 1], [0, -1]]))
    model.primitive["attributes"] = {"POSITION": model.accessor(corners), "TEXCOORD_0": uvs}
    model.node["name"] = "a"
    model.write(project.assets)
    laid(project, floor(), 'texture = "p.png"').edit("m.obj", "m.gltf").bake()
    drawn = project.view(*head_on((0, 0, 1), np.zeros(3)), size="32x32")
    assert (np.diff(drawn[8, 2:-2, 0]) > 0).all() and (np.diff(drawn[2:-2, 8, 1]) < 0).all()


def test_the_export_has_it_at_that_size(project):
    laid(project, floor(), 'texture = "p.png"\ntexture_size = [0.5, 0.25]')
    project.edit('"draft"', '"draft"\nexport = "gltf"').run("build", "export")
    (mesh,) = trimesh.load(next((project.build / "exports").rglob("*.glb"))).geometry.values()
    assert mesh.visual.material.baseColorTexture.size == (128, 128)
    np.testing.assert_allclose(np.ptp(mesh.visual.uv, axis=0), 2, atol=0.05)
    written = next((project.build / "exports").rglob("*.glb")).read_bytes()
    assert b'"scale":[2.0,4.0]' in written.replace(b" ", b"")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('texture = "p.png"\ntexture_size = [0, 1]', "the metres of one repeat"),
        ("texture_size = 1", "Add texture"),
        ('texture = "q.png"', "Did you mean 'p.png'"),
        ('texture = "p.png"', "has no UVs"),
        ('normal_map = "m.obj"\ntexture_size = 1', "Save it as PNG"),
    ],
)
def test_mistakes(project, keys, words):
    assert words in laid(project, floor(), keys).refuses("build", "bake")
