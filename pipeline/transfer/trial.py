"""The light that the spacing follows. Where next to no sky is seen, all shadows are cast by bounced
light, which only a bake finds. So there a grey copy gets a small one first."""

from dataclasses import replace

import numpy as np

from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import BLACK, WHITE, along, compiled, mean, row, scaled
from cavebake.pipeline.tracing.baked import BakedLight, baked_radiance
from cavebake.pipeline.tracing.scene import RayScene, intersect
from cavebake.pipeline.transfer import tuning
from cavebake.pipeline.transfer.layout.contrast import TrialLight, daylight_at
from cavebake.pipeline.transfer.layout.links import find_links
from cavebake.pipeline.transfer.layout.pilot import Pilot
from cavebake.pipeline.transfer.layout.sample_layout import make_layout
from cavebake.pipeline.transfer.setup import Setup, remeshed
from cavebake.pipeline.transfer.solve.denoise import Denoiser
from cavebake.pipeline.transfer.solve.trace import trace
from cavebake.pipeline.transfer.solve.uniform import solve_uniform
from cavebake.pipeline.transfer.tuning import Quality

_LIFT = 1e-4  # of the usual distance seen: the new faces lie within this of the model's own


def trial_light(setup: Setup, quality: Quality, palette: Array) -> TrialLight:
    direct = daylight_at(setup.scene, setup.pilot, setup.portals)
    if not 0 < setup.pilot.openness < tuning.DIM_OPENNESS:
        return direct
    quality = replace(
        quality,
        rays=quality.rays // tuning.TRIAL_SAVING,
        walks=quality.walks // tuning.TRIAL_SAVING,
        edge_degrees=tuning.TRIAL_SPACING * quality.edge_degrees,
    )
    scene, _, sides, sizes = remeshed(setup, direct, quality)
    layout = make_layout(scene, sides, sizes, setup.views, quality)
    traced = trace(scene, layout, setup.portals, palette)
    albedo = np.full((len(layout.areas), 3), tuning.TRIAL_ALBEDO, np.float32)
    uniform = solve_uniform(layout, traced, albedo)
    smooth = uniform.bounced.copy()
    Denoiser(layout, find_links(scene, layout)).smooth(
        smooth, uniform.bounced, uniform.noise[1], uniform.direct + uniform.bounced
    )
    bounced = np.zeros(len(direct.estimates))
    baked = BakedLight(layout.corner_vector, smooth)
    _read_light(scene.rays, baked, setup.pilot, _LIFT * setup.views.distance, bounced)
    return TrialLight(direct.estimates + bounced[:, None], tuning.SHADOW_FLOOR * bounced.mean())


@compiled
def _read_light(
    scene: RayScene, baked: BakedLight, pilot: Pilot, lift: float, light: Array
) -> None:
    for point in range(len(light)):
        normal = row(pilot.normals, point)
        hit = intersect(scene, along(row(pilot.points, point), normal, lift), scaled(normal, -1.0))
        if hit.face != MISS:
            light[point] = mean(baked_radiance(baked, hit, WHITE, BLACK))
