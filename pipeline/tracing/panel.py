"""A display's panel, placed in the scene whose light it reflects."""

from dataclasses import dataclass

import numpy as np

from cavebake.artifacts.formats import Panel
from cavebake.maths.geometry import Array
from cavebake.pipeline.kernels.embree import MISS
from cavebake.pipeline.kernels.jit import Vec, compiled, vector
from cavebake.pipeline.tracing.brdf_table import BrdfTable
from cavebake.pipeline.tracing.host_scene import HostScene
from cavebake.pipeline.tracing.scene import RayScene, intersect
from cavebake.pipeline.tracing.window_mask import is_masked


@dataclass(frozen=True)
class PlacedPanel:
    covered: Array  # (H, W): the texels that lie on the panel, which are the rows of the next two
    points: Array  # (N, 3), from the scene's origin
    normals: Array
    table: BrdfTable
    masked: bool  # whether the window mask holds for it

    @classmethod
    def of(cls, panel: Panel, scene: HostScene, origin: Array) -> "PlacedPanel":
        covered = np.isfinite(panel.points[..., 0])
        points = panel.points[covered] - origin
        normals = panel.normals[covered].astype(float)
        scatters = bool(panel.brdf.any())
        table = BrdfTable(
            panel.brdf, panel.radial_sums, panel.azimuth_sums, panel.specular, scatters
        )
        # The mask holds for it as it does for its stand-in, just behind it.
        middle = len(points) // 2
        masked = _hits_masked_side(scene.rays, vector(points[middle]), vector(-normals[middle]))
        return cls(covered, points, normals, table, masked)


@compiled
def _hits_masked_side(scene: RayScene, origin: Vec, direction: Vec) -> bool:
    hit = intersect(scene, origin, direction)
    return hit.face != MISS and is_masked(scene, hit.side)
