"""A fit for people: as lines of the project file, and as a plot."""

import json
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cavebake.artifacts.formats import FittedProjector
from cavebake.maths.geometry import Array, lengths
from cavebake.pipeline.charts import finished
from cavebake.pipeline.project.projector_schema import Optics
from cavebake.pipeline.rig.calibration.lens.fit import inliers_of

_MOST_ARROWS = 700


def remarks(fitted: FittedProjector) -> list[str]:
    """What is no fault, but worth knowing."""
    figures = fitted.figures
    position_errors = figures["uncertainty"]["position"]
    said = []
    if position_errors is None:
        said.append(
            "That is only how well its lens fits. How well it meets the others is not known, since "
            "nothing confirms the join of its folder."
        )
    if not figures.get("is_placed", True):
        said.append(
            "A flat wall shows neither its lens nor its place. Warp and blend need neither, but "
            "screen_gain does: for that, give its throw_ratio and lens_shift."
        )
    elif "wall" in figures and position_errors:
        said.append(
            f"Its place is known only to {max(position_errors):g} m. "
            "To do better, give its lens_shift."
        )
    if "undetectable_move" in figures:
        millimetres = 1000 * figures["undetectable_move"]
        said.append(f"Between its folders, its picture moved by less than {millimetres:.0f} mm.")
    if "spill" in figures:
        said.append(
            f"{figures['spill']:.0%} of its picture spills past the screen, and stays dark."
        )
    said += _remarks_on_light(figures.get("light", {}))
    if not figures.get("shows_room", True):
        said.append(
            "Its photographs show too little of the room to tell whether the camera stood still, "
            "so check the seam with `--pattern grid`."
        )
    return said


def _remarks_on_light(light: dict[str, Any]) -> list[str]:
    if "brightness" not in light:
        return [f"Its gamma is near {light['gamma']:.2f}."] if light else []
    gamma = f", and its gamma near {light['gamma']:.2f}" if "gamma" in light else ""
    return [
        f"Its brightness is {light['brightness']:.2f} of the mean, {light['vignetting']:.0%} of "
        f"that in the furthest corner{gamma}."
    ]


def project_lines(fitted: FittedProjector) -> list[str]:
    """For a fit from one place."""
    figures = fitted.figures
    errors = figures["uncertainty"] | {
        "look": f"{max(figures['uncertainty']['degrees']):g} degrees"
    }
    lines = [
        f"# {figures['rms']:.3f} px RMS on {figures['points']} points, without "
        f"{figures['outliers']} outliers; {figures['held_out_rms']:.3f} px on points held out"
    ]
    lines += [f"# {remark}" for remark in remarks(fitted)]
    if not figures.get("is_placed", True):
        lines.append("# This lens only stands in: it lights the same points.")
    for key in Optics.model_fields:
        if key in figures:
            comment = f"  # +- {errors[key]}" if key in errors else ""
            lines.append(f"{key} = {json.dumps(figures[key])}{comment}")
    return lines


def obj_text(triangles: Array) -> str:
    points, corners = np.unique(triangles.reshape(-1, 3).round(6), axis=0, return_inverse=True)
    vertices = [f"v {x:.6f} {y:.6f} {z:.6f}\n" for x, y, z in points]
    faces = [f"f {a} {b} {c}\n" for a, b, c in corners.reshape(-1, 3) + 1]
    return "".join(vertices + faces)


def residual_plot(projectors: list[FittedProjector]) -> bytes:
    figure = Figure((8, 3.4 * len(projectors)), layout="constrained")
    rows = figure.subplots(len(projectors), 2, squeeze=False, width_ratios=(3, 2))
    for (image, scatter), fitted in zip(rows, projectors, strict=True):
        width, height = fitted.figures["size"]
        rms = max(fitted.figures["rms"], 1e-4)
        is_inlier = inliers_of(fitted.residuals)
        shown = np.random.default_rng(0).permutation(np.flatnonzero(is_inlier))[:_MOST_ARROWS]
        exaggeration = float(f"{width / 60 / rms:.1g}")
        image.quiver(
            *fitted.pixels[shown].T,
            *fitted.residuals[shown].T,
            lengths(fitted.residuals[shown]),
            angles="xy",
            scale_units="xy",
            scale=1 / exaggeration,
        )
        image.plot(*fitted.pixels[~is_inlier].T, "x", color="#d55e00", markersize=3)
        image.set(xlim=(0, width), ylim=(height, 0), aspect=1, xlabel="column", ylabel="row")
        title = f"{fitted.name}: misses \u00d7 {exaggeration:g}; crosses are outliers"
        image.set_title(title, fontsize=10)

        scatter.plot(*fitted.residuals[is_inlier].T, ".", markersize=2, alpha=0.5)
        scatter.set(xlim=(-4 * rms, 4 * rms), ylim=(4 * rms, -4 * rms), aspect=1, xlabel="pixels")
        scatter.set_title(f"{rms:.3f} px RMS", fontsize=10)
    return finished(figure)
