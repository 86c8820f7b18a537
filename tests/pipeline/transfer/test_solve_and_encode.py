"""The bounce solver and the compression, on made-up records: no rays and no OpenGL.

Every vector sees the sky in a share of its directions, and the other vectors evenly in the rest,
like a point inside a sphere with a hole. A white surface then sends out s / (1 - a (1 - s)).
"""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from cavebake.maths import harmonics
from cavebake.maths.geometry import latlong_directions
from cavebake.pipeline.kernels.jit import compiled, row
from cavebake.pipeline.tracing.sampling import sphere_directions, unit_cube
from cavebake.pipeline.transfer.encode.compress import make_vectors
from cavebake.pipeline.transfer.layout.links import Links
from cavebake.pipeline.transfer.layout.runs import cut_into_runs
from cavebake.pipeline.transfer.layout.sample_layout import SampleLayout
from cavebake.pipeline.transfer.solve.bounce import principal_axes, solve_bounces
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.records import NOTHING, sky_record, surface_record
from cavebake.pipeline.transfer.solve.trace import Traced
from cavebake.pipeline.transfer.solve.uniform import gathered, interreflect, solve_uniform
from cavebake.pipeline.transfer.tuning import QUALITIES
from cavebake.shading.relight import Blocks, ClusterBases, Lighting

VECTORS, RAYS, OPEN, BANDS = 2048, 256, 0.25, 5
QUALITY = replace(QUALITIES["draft"], patches=64)
UNFILTERED = SimpleNamespace(smooth=lambda *_: None)
ALBEDO = np.array([0.3, 0.6, 0.9], np.float32)


@compiled
def _sky_records(directions, records):
    for n in range(len(records)):
        records[n] = sky_record(row(directions, n), 1.0, 1)


@compiled
def _surface_records(records):
    for n in range(len(records)):
        records[n] = surface_record(records[n], 0, (0.0, 1.0, 0.0))


@cache
def sphere(tint=1.0):
    """The first half of the vectors see the sky about +X, and the others about +Y."""
    seen, random = int(OPEN * RAYS), np.random.default_rng(0)
    square = (unit_cube(seen, 2) + random.random((VECTORS, 1, 2))) % 1 * [OPEN, 1]
    caps = sphere_directions(square.reshape(-1, 2)).reshape(VECTORS, seen, 3)
    caps[: VECTORS // 2] = caps[: VECTORS // 2, :, [1, 0, 2]]
    _sky_records(caps.reshape(-1, 3), sky := np.empty(VECTORS * seen, np.int32))
    others = np.arange(VECTORS)[:, None] + np.arange(RAYS - seen) * VECTORS // (RAYS - seen)
    _surface_records(met := (others % VECTORS).ravel())
    records = np.hstack([sky.reshape(VECTORS, -1), met.reshape(VECTORS, -1)]).astype(np.int32)
    first_ray, ones = RAYS * np.arange(VECTORS + 1), np.ones(VECTORS)
    known = {
        "first_ray": first_ray,
        "region": ones,
        "importance": ones,
        "areas": ones,
        "codes": np.arange(VECTORS),
        "points": np.zeros((VECTORS, 3)),
    }
    layout = SampleLayout(**dict.fromkeys(SampleLayout._fields) | known)
    palette = np.float32([[1] * 4] + [[tint] * 4] * 7)
    return layout, Traced(records.ravel(), first_ray, np.float32(ones / RAYS), palette), caps


@cache
def solved(tint=1.0, components=16):
    layout, traced, _ = sphere(tint)
    albedo = np.tile(ALBEDO, (VECTORS, 1))
    uniform = solve_uniform(layout, traced, albedo)
    bounce = solve_bounces(None, layout, traced, uniform, albedo, QUALITY)
    vectors = make_vectors(layout, traced, uniform, bounce, UNFILTERED, BANDS, components)
    return uniform, bounce, vectors


def relit(vectors, lighting):
    arrays = (
        vectors.bases.astype(np.float32),
        vectors.direct_tints,
        vectors.responses,
    )
    colours = ClusterBases(BANDS, *arrays).colours(lighting)
    return np.einsum("tk,tkc->tc", vectors.weights.astype(float), colours[vectors.clusters])


def lighting_of(sky):
    radiance = np.dstack([sky(latlong_directions(64, 128))] * 3)
    return Lighting(harmonics.project_latlong(radiance, harmonics.MAX_BANDS))


@pytest.mark.parametrize("tint", [1.0, 0.5])
def test_every_bounce_of_a_uniform_sky_and_of_a_glow(tint):
    uniform, *_ = solved(tint)
    series = np.tile(1 / (1 - ALBEDO * (1 - OPEN)), (VECTORS, 1))
    np.testing.assert_allclose(uniform.direct, tint * OPEN, rtol=1e-4)
    np.testing.assert_allclose(uniform.direct + uniform.bounced, tint * OPEN * series, rtol=1e-3)
    given, glows = sphere(tint)[:2], np.float32([2, 2, 2, 5, 5, 5])
    direct = gathered(*given, np.tile(glows, (VECTORS, 1)))
    whole = direct + interreflect(*given, np.tile(ALBEDO, (VECTORS, 2)), direct)[0]
    np.testing.assert_allclose(whole, glows * (1 - OPEN) * np.tile(series, 2), rtol=1e-3)


@pytest.mark.parametrize("slope", [(0, 0, 0), (1, 0, 0), (0, -0.5, 0.5)])
def test_a_sky_that_leans_comes_back_from_the_compressed_vectors(slope):
    direct = OPEN * (1 + sphere()[2] @ slope).mean(axis=1)[:, None]
    kept = ALBEDO * (1 - OPEN)
    expected = direct + direct.mean() * kept / (1 - kept)
    found = relit(solved()[2], lighting_of(lambda d: 1 + d @ slope))
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_a_sun_bounces_only_where_it_gets_in():
    dark = lighting_of(lambda d: 0 * d[..., 0]).coefficients
    through, behind = (
        relit(solved()[2], Lighting(dark, np.array(sun), np.ones(3)))
        for sun in ([0.5**0.5, 0.5**0.5, 0], [0, 0, -1.0])
    )
    kept = ALBEDO * (1 - OPEN)
    # This sun lies in both caps, and a ray stands for 4 pi / RAYS of the sky.
    np.testing.assert_allclose(through.mean(axis=0), kept / (1 - kept) / (4 * np.pi), rtol=0.05)
    assert abs(behind).max() < 0.02 * through.min()


def test_a_patch_that_the_uniform_sky_has_not_reached_yet_amplifies_nothing():
    """Of the first vectors, those in view are still black, and only hidden ones see the rest."""
    layout, traced, _ = sphere()
    numbers, records = np.arange(VECTORS), traced.records.reshape(VECTORS, RAYS).copy()
    is_hidden, is_black = numbers >= VECTORS - 128, (numbers < 128) & (numbers % 8 == 0)
    met = records[:, int(OPEN * RAYS) :] >> 8
    met = np.where((met < 128) & ~is_hidden[:, None], met & ~7, met).ravel()
    _surface_records(met)
    records[:, int(OPEN * RAYS) :] = met.reshape(VECTORS, -1)
    records[is_black, : int(OPEN * RAYS)] = NOTHING
    # The hidden ones are a region of their own.
    layout = layout._replace(importance=1.0 - is_hidden, codes=numbers + (is_hidden << 61))
    traced, albedo = traced._replace(records=records.ravel()), np.tile(ALBEDO, (VECTORS, 1))
    uniform = solve_uniform(layout, traced, albedo)
    uniform.bounced[is_black] = 0
    bounce = solve_bounces(None, layout, traced, uniform, albedo, QUALITY)
    vectors = make_vectors(layout, traced, uniform, bounce, UNFILTERED, BANDS, 16)
    found = relit(vectors, lighting_of(lambda d: (1 + d[..., 0]) / 2))[~is_hidden & ~is_black]
    whole = (uniform.direct + uniform.bounced)[~is_hidden & ~is_black]
    assert (0.25 * whole < found).all() and (found < whole).all()  # this sky lies between 0 and 1


def test_principal_axes_span_what_the_svd_does():
    random = np.random.default_rng(0)
    for columns in (40, 600):  # solved whole, and by subspace iteration
        rows = (random.normal(size=(900, columns)) * 0.7 ** np.arange(columns)) @ np.linalg.qr(
            random.normal(size=(columns,) * 2)
        )[0]
        axes = principal_axes(rows.astype(np.float32), 8)
        np.testing.assert_allclose(abs(np.linalg.svd(rows)[2][:8] @ axes), np.eye(8), atol=0.01)


def test_runs_share_the_weight_and_never_span_two_regions():
    codes = np.r_[np.arange(512), 1 << 45 | np.arange(64)]
    starts = cut_into_runs(codes, np.ones(len(codes)), 9)
    assert np.diff(starts).tolist() == [64] * 9


def test_the_blocks_are_those_of_a_stored_vector():
    blocks = Blocks.of(bands=3, rank=4)
    ends = [(block.start, block.stop) for block in vars(blocks).values()]
    assert ends == [(0, 9), (9, 12), (12, 16), (16, 19)]


def lattice(side):
    """A square of vectors, each linked to its four neighbours."""
    numbers = np.arange(side**2).reshape(side, side)
    one = np.r_[numbers[:-1].ravel(), numbers[:, :-1].ravel()]
    other = np.r_[numbers[1:].ravel(), numbers[:, 1:].ravel()]
    known = {
        "first_ray": RAYS * np.arange(side**2 + 1),
        "points": np.float32(
            np.column_stack([*np.divmod(numbers.ravel(), side), 0 * numbers.ravel()])
        ),
    }
    layout = SampleLayout(**dict.fromkeys(SampleLayout._fields) | known)
    return Denoiser(layout, Links(one, other, np.ones(len(one), np.float32)))


def test_the_filter_takes_noise_away_and_leaves_a_shadows_edge():
    true = np.where(np.arange(64) < 32, 1.0, 0.2).repeat(64)
    error, other_draw = np.random.default_rng(0).normal(0, 0.03, (2, len(true)))
    light = np.float32(np.outer(true + error, np.ones(3)))
    lattice(64).smooth(light, light.copy(), other_draw, light.copy())
    left = (light[:, 0] - true).reshape(64, 64)
    assert left.std() < 0.3 * error.std()
    assert abs(left[29:35]).max() < 0.05  # even beside the edge, since light flows along it
    assert left.mean() == pytest.approx(error.mean(), abs=1e-5)


def test_black_vectors_that_the_filter_fills_do_not_spoil_their_clusters():
    layout, traced, _ = sphere()
    records, black = traced.records.copy(), np.arange(0, VECTORS, 64)
    records.reshape(VECTORS, RAYS)[black] = NOTHING
    traced, albedo = traced._replace(records=records), np.tile(ALBEDO, (VECTORS, 1))
    uniform = solve_uniform(layout, traced, albedo)
    bounce = solve_bounces(None, layout, traced, uniform, albedo, QUALITY)
    source = np.arange(VECTORS)
    source[black] = (black + VECTORS // 2 + 1) % VECTORS  # which faces another way
    filling = SimpleNamespace(smooth=lambda values, *_: np.copyto(values, values[source]))

    def relit_with(components):
        vectors = make_vectors(layout, traced, uniform, bounce, filling, BANDS, components)
        return relit(vectors, lighting_of(lambda d: 1 + d[..., 0]))

    assert abs(relit_with(4) / relit_with(48) - 1).mean() < 0.01
