"""A sweep's worst contrast, by the place of the sun."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from cavebake.maths.geometry import Array
from cavebake.pipeline.charts import finished
from cavebake.pipeline.studies.view import Case


def sun_map(result: Case, look: Array, steps: Sequence[float]) -> bytes:
    ahead = np.arctan2(-look[0], look[2])

    def place(cases: list[Case]) -> tuple[Array, Array]:
        elevation, azimuth = np.array([(case["elevation"], case["azimuth"]) for case in cases]).T
        return np.radians(azimuth) - ahead, 90 - elevation

    figure = Figure((5.6, 4.2), layout="constrained")
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    turns, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 361), np.linspace(0.5, 89.5, 90))
    nearest = KDTree(_flat(*place(result["cases"]))).query(_flat(turns, radii))[1]
    contrasts = np.array([case["worst_contrast"] for case in result["cases"]])[nearest]
    norm = BoundaryNorm(steps, 256, extend="max")
    shown = axes.pcolormesh(turns, radii, contrasts, cmap="viridis", norm=norm, shading="nearest")
    axes.plot(
        *place([result]),
        "o",
        markersize=11,
        markerfacecolor="none",
        markeredgecolor="#ff5533",
        markeredgewidth=2,
        clip_on=False,
    )
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["ahead", "right", "behind", "left"])
    axes.set_yticks([30, 60], ["60\u00b0", "30\u00b0"])
    axes.set_ylim(0, 90)
    axes.grid(alpha=0.4)
    figure.colorbar(shown, label="Contrast of the worst region", format="{x:g}:1", shrink=0.85)
    return finished(figure)


def _flat(turns: Array, radii: Array) -> Array:
    return np.stack([radii * np.sin(turns), radii * np.cos(turns)], axis=-1)
