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
    """A polar chart, with the zenith in its middle and the way of `look` at its top."""
    ahead = np.arctan2(-look[0], look[2])

    def polar(cases: list[Case]) -> tuple[Array, Array]:
        azimuths = np.array([case["azimuth"] for case in cases])
        elevations = np.array([case["elevation"] for case in cases])
        return np.radians(azimuths) - ahead, 90 - elevations

    # Each degree of the sky takes the contrast of the nearest sun.
    angles, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 361), np.linspace(0.5, 89.5, 90))
    suns = KDTree(_cartesian(*polar(result["cases"])))
    _, nearest = suns.query(_cartesian(angles, radii))
    contrasts = np.array([case["worst_contrast"] for case in result["cases"]])[nearest]

    figure = Figure((5.6, 4.2), layout="constrained")
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    norm = BoundaryNorm(steps, 256, extend="max")
    shown = axes.pcolormesh(angles, radii, contrasts, cmap="viridis", norm=norm, shading="nearest")
    axes.plot(
        *polar([result]),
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


def _cartesian(angles: Array, radii: Array) -> Array:
    return np.stack([radii * np.sin(angles), radii * np.cos(angles)], axis=-1)
