"""Each piece of a shader against its twin in the tracing core, on the same random inputs."""

import re
from operator import attrgetter

import numba
import numpy as np
import pytest

from cavebake.artifacts import store
from cavebake.artifacts.formats import Transfer
from cavebake.pipeline.panel.bake.tables import reflectance_of
from cavebake.pipeline.project.panel_schema import Brdf
from cavebake.pipeline.tracing import brdf_table, microfacet, sampling, shading_normals
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.shading.ggx_albedo import ggx_albedos
from support import lobes
from support.meshes import box, floor, sphere, write_obj

COUNT = 512
RANDOM = np.random.default_rng(0)


@pytest.fixture
def shade(gl, monkeypatch):
    """Runs an expression for each row of the vec4s a, b, c and d, after some statements."""
    from OpenGL import GL

    from cavebake.runtime.gl import program
    from cavebake.runtime.gl.framebuffers import Framebuffer
    from cavebake.runtime.gl.storage import Texture2D

    source = program._source

    def run(files, statements, *inputs, **uniforms):
        rows = np.zeros((4, len(inputs[0]), 4), np.float32)
        for row, values in zip(rows, inputs, strict=False):
            row[:, : values.shape[1]] = values
        fetches = ", ".join(
            f"{n} = texelFetch(rows, ivec2(gl_FragCoord.x, {i}), 0)" for i, n in enumerate("abcd")
        )
        text = "".join(map(source, files)) + "uniform sampler2D rows; out vec4 result;"
        text += f"void main() {{ vec4 {fetches}; vec3 r; {statements}; result = vec4(r, 1.0); }}"
        monkeypatch.setattr(
            program, "_source", lambda name: text if name == "twin" else source(name)
        )
        shader, target = program.ScreenPass("twin", "GLOSSY", "COATED"), Framebuffer()
        textures = {
            "rows": Texture2D.holding(rows, GL.GL_RGBA32F),
            "ggx_albedos": Texture2D.holding(ggx_albedos(), GL.GL_RG32F),
        }
        target.begin((len(rows[0]), 1))
        shader.offer(**textures, **uniforms)
        shader.draw()
        return target.read()[0]

    return run


def above(count=COUNT):
    directions = sampling.sphere_directions(RANDOM.random((count, 2)) * [0.48, 1])
    return directions.astype(np.float32).astype(float)


VALUES = "MaterialParams(a.rgb, vec3(0.0), vec3(0.04), a.a, b.x, b.y, b.z, b.w, c.w, d.w, a.g)"
UP = "vec3(0.0, 1.0, 0.0)"


@pytest.fixture(scope="module")
def materials():
    """As the shader's inputs, whose c.xyz is wo and d.xyz is wi; and as the core's values."""
    a, b, c, d = 0.1 + 0.9 * RANDOM.random((4, COUNT, 4))
    c[:, :3], d[:, :3] = above(), above()
    own = [
        lobes.values(a[n, :3], a[n, 3], *b[n], opacity=c[n, 3], transmission=d[n, 3], clear=a[n, 1])
        for n in range(COUNT)
    ]
    return (a, b, c, d), [lobes.layers(each, wo[1]) for each, wo in zip(own, c, strict=True)]


@pytest.mark.parametrize("part", ["diffuse", "passing", "gloss.albedo", "coat.albedo"])
def test_the_layers(shade, materials, part):
    inputs, layers = materials
    found = shade(["microfacet"], f"r = layers_of({VALUES}, c.y, c.y).{part}", *inputs)
    np.testing.assert_allclose(found, [*map(attrgetter(part), layers)], rtol=0.005, atol=1e-4)


@numba.njit
def _evaluated(lobe, wo, wi):
    return microfacet.evaluate_lobe(lobe, lobes.UP, wo, wi)


def test_a_lobes_value_and_its_samples(shade, materials):
    (a, b, c, d), layers = materials
    lobe = f"layers_of({VALUES}, c.y, c.y).gloss"
    value = f"r = evaluate_lobe({lobe}, 0.0, {UP}, c.xyz, d.xyz, 0.0)"
    found = shade(["microfacet"], value, a, b, c, d)
    rows = [*zip(layers, map(tuple, c[:, :3]), map(tuple, d[:, :3]), strict=True)]
    expected = [_evaluated(own.gloss, wo, wi)[0] for own, wo, wi in rows]
    np.testing.assert_allclose(found, expected, rtol=0.005)

    sampled = f"vec3 wi, weight = sample_lobe({lobe}, {UP}, c.xyz, vec2(d.y, a.r), wi)"
    directions, weights = (
        shade(["microfacet"], f"{sampled}; r = {n}", a, b, c, d) for n in ("wi", "weight")
    )
    for (own, wo, wi), turn, direction, weight in zip(
        rows, a[:, 0], directions, weights, strict=True
    ):
        twin = microfacet.sample_ggx(own.gloss.alpha, lobes.UP, wo, wi[1], turn)
        value, density = _evaluated(own.gloss, wo, twin)
        np.testing.assert_allclose(direction, twin, atol=1e-3)
        np.testing.assert_allclose(weight, np.divide(value, density), rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("degrees", [0, 45, 75])
@pytest.mark.parametrize("alpha", [2e-4, 3e-3, 0.03])
def test_the_glint_of_a_disc_is_the_mean_of_its_points(shade, alpha, degrees):
    """The closed form is exact head on, for a mirror and for a broad lobe. It is furthest off at a
    grazing angle, where the lobe is as wide as the disc."""
    tolerance = 0.2 if (alpha, degrees) == (3e-3, 75) else 0.1
    radius, angle = 0.0047, np.radians(degrees)
    wo, mirror = (np.array([sign * np.sin(angle), np.cos(angle), 0]) for sign in (-1, 1))
    frame = np.array([[np.cos(angle), -np.sin(angle), 0], [0, 0, 1]])
    centres = radius * np.array([[0, 0], [0.5, 0], [0, 0.5], [3, 0], [0, 3]])
    grid = (np.mgrid[:80, :80].reshape(2, -1).T + 0.5) / 40 - 1
    disc = radius * grid[np.hypot(*grid.T) < 1]

    def glints(offsets, size):
        wi = mirror + offsets @ frame
        lobe = f"Lobe(vec3(1.0), vec3(1.0), vec3(1.0), {alpha})"
        value = f"r = evaluate_lobe({lobe}, 0.0, {UP}, a.xyz, normalize(b.xyz), {size})"
        return shade(["microfacet"], value, np.tile(wo, (len(wi), 1)), wi)[:, 0]

    means = np.array([glints(centre + disc, 0.0).mean() for centre in centres])
    np.testing.assert_allclose(glints(centres, radius), means, tolerance, tolerance / 4 * means[0])


@numba.njit
def _corrections(normal, wo):
    bent = shading_normals.ensure_valid_reflection(normal, lobes.UP, wo)
    return bent, shading_normals.bump_shadowing(lobes.UP, normal, wo)


def test_the_corrections_of_a_mapped_normal(shade):
    normals, views = above(), above()
    bent, shares = zip(*map(_corrections, map(tuple, normals), map(tuple, views)), strict=True)
    found = shade(["microfacet"], f"r = reflecting_above(a.xyz, {UP}, b.xyz)", normals, views)
    np.testing.assert_allclose(found, bent, atol=1e-3)
    found = shade(["microfacet"], f"r = vec3(past_terminator({UP}, a.xyz, b.xyz))", normals, views)
    np.testing.assert_allclose(found[:, 0], shares, rtol=1e-3)


def table(values, layout):
    from cavebake.runtime.gl.storage import BufferTexture

    return BufferTexture.holding(values, layout)


def test_rays_meet_what_embree_meets(shade, project):
    from OpenGL import GL

    parts = np.concatenate(
        [floor(50), *(0.2 * sphere(2) + at for at in RANDOM.normal(size=(30, 3)))]
    )
    write_obj(project.assets / "m.obj", a=parts, Glass=box((3, 3, 3)))
    project.write(
        '[scene.s]\nmesh = "m.obj"\neye = [0, 0.5, 0]\nwindows = ["Glass"]\nquality = "draft"'
    ).bake()
    transfer = store.read(project.build / "scenes/s/transfer.h5", Transfer)
    origins, directions = RANDOM.normal(size=(4096, 3)), sampling.even_directions(4096)
    code = "Hit hit = intersect(a.xyz, b.xyz, FAR, false); r = vec3(hit.distance, hit.window, 0.0)"
    texels = transfer.bvh_texels()
    bvh = {"bvh": table(texels, GL.GL_RGBA32I), "bvh_size": len(texels)}
    distance, window, _ = shade(["bvh"], code, origins, directions, **bvh).T
    scene = TracedTransfer(transfer).scene
    true, pane = (
        np.minimum(each.cast(origins, directions)[1], 1e30)
        for each in (scene.opaque, scene.windows)
    )
    np.testing.assert_allclose(distance, true, rtol=1e-3, atol=1e-4)
    assert 0.2 < (pane < true).mean() < 0.9
    np.testing.assert_array_equal(window < distance, pane < true)


@numba.njit
def _through_the_table(brdf, wo, a, b):
    wi = brdf_table.sample_table(brdf, lobes.UP, wo, a, b)
    return wi, *brdf_table.evaluate_table(brdf, lobes.UP, wo, wi)


@pytest.mark.parametrize("width", [0.5, 30])
def test_a_brdf_tables_samples_values_and_densities(shade, width):
    from OpenGL import GL

    from cavebake.runtime.gl.storage import BufferTexture

    brdf = reflectance_of(Brdf(haze=0.05, haze_width=width), np.array([0.001, 0.002, 0.004]))
    packed = np.concatenate([brdf.brdf, brdf.radial_sums, brdf.azimuth_sums], axis=None)
    uniforms = dict(zip(("views", "azimuths", "radials"), brdf.brdf.shape, strict=False))
    uniforms["brdf_table"] = BufferTexture.holding(packed.astype(np.float32), GL.GL_R32F)
    views = above()
    random = RANDOM.random((COUNT, 2))
    twins = [_through_the_table(brdf, tuple(wo), *ab) for wo, ab in zip(views, random, strict=True)]
    directions, values, densities = map(np.array, zip(*twins, strict=True))

    def found(statements):
        code = f"MirrorFrame frame = mirror_frame({UP}, a.xyz); float density; {statements}"
        return shade(["brdf_table"], code, views, random, directions, **uniforms)

    np.testing.assert_allclose(found("r = sample_table(frame, b.xy)"), directions, atol=1e-3)
    evaluated = "r = evaluate_table(frame, c.xyz, density)"
    np.testing.assert_allclose(found(evaluated), values, rtol=0.005, atol=1e-7)
    # The density has steps, and rounding may put a direction on the other side of one.
    agrees = np.isclose(found(f"{evaluated}; r = vec3(density)")[:, 0], densities, rtol=0.005)
    assert agrees.mean() > 0.99


@pytest.mark.parametrize("name", ["gather", "lamps", "panel_lobes", "panel_lights"])
def test_a_tracing_shader_needs_no_more_than_the_16_samplers_of_macos(name):
    """Counted in its source, so that it holds with every flag at once."""
    from cavebake.runtime.gl import program

    text = re.sub(r"//.*", "", program._source(f"{name}.frag"))
    declared = re.findall(r"uniform [iu]?sampler\w+ ([^;]+);", text)
    assert 8 < len({sampler.strip() for names in declared for sampler in names.split(",")}) <= 16
