"""Charts as PNG bytes, the same from run to run."""

import io

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from cavebake.maths.geometry import Array


def finished(figure: Figure) -> bytes:
    figure.savefig(data := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return data.getvalue()


def colour_map(
    values: Array, label: str, lowest: float | None = None, whole: bool = False
) -> bytes:
    """NaN is left blank. `whole` is for counts."""
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = (-0.5, known.max() + 0.5) if whole else np.percentile(known, [0.5, 99.5])
    figure = Figure((5, 0.2 + 4.2 * len(values) / values.shape[1]), layout="constrained")
    colours = colormaps["viridis"].resampled(int(high) + 1 if whole else 256)
    axes = figure.subplots()
    image = axes.imshow(
        values, colours, vmin=low if lowest is None else lowest, vmax=high, interpolation="nearest"
    )
    axes.set_axis_off()
    figure.colorbar(image, label=label, ticks=range(int(high) + 1) if whole else None, shrink=0.8)
    return finished(figure)
