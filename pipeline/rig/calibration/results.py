"""A fit for people: as lines of the project file, and as a plot."""

import json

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
    figures, said = fitted.figures, []
    if not figures.get("is_placed", True):
        said.append(
            "A flat wall shows neither its lens nor its place. Warp and blend need neither, but "
            "screen_gain does: for that, give its throw_ratio and lens_shift."
        )
    elif "wall" in figures:
        doubt = max(figures["uncertainty"]["position"])
        said.append(f"Its place is known only to {doubt:g} m. To do better, give its lens_shift.")
    if spill := figures.get("spill"):
        said.append(f"{spill:.0%} of its picture spills past the screen, and stays dark.")
    light = figures.get("light", {})
    if "brightness" in light:
        words = "Its brightness is {brightness:.2f} of the mean, {vignetting:.0%} of that in the "
        words += "furthest corner" + ", and its gamma near {gamma:.2f}" * ("gamma" in light)
        said.append(f"{words.format_map(light)}.")
    elif light:
        said.append(f"Its gamma is near {light['gamma']:.2f}.")
    if not figures.get("shows_room", True):
        said.append(
            "Its photographs show too little of the room to tell whether the camera stood still, "
            "so check the seam with `--pattern grid`."
        )
    return said


def project_lines(fitted: FittedProjector) -> list[str]:
    figures, doubts = fitted.figures, fitted.figures["uncertainty"]
    doubts = doubts | {"look": f"{max(doubts['degrees']):g} degrees"}
    return [
        f"# {figures['rms']:.3f} px RMS on {figures['points']} points, without "
        f"{figures['outliers']} outliers; {figures['held_out_rms']:.3f} px on points held out",
        *(f"# {remark}" for remark in remarks(fitted)),
        *["# This lens only stands in: it lights the same points."]
        * (not figures.get("is_placed", True)),
        *(
            f"{key} = {json.dumps(figures[key])}"
            + (f"  # +- {doubts[key]}" if key in doubts else "")
            for key in Optics.model_fields
            if key in figures
        ),
    ]


def obj_text(triangles: Array) -> str:
    points, corners = np.unique(triangles.reshape(-1, 3).round(6), axis=0, return_inverse=True)
    lines = ["v {:.6f} {:.6f} {:.6f}".format(*point) for point in points]
    return "\n".join([*lines, *("f {} {} {}".format(*f) for f in corners.reshape(-1, 3) + 1), ""])


def residual_plot(projectors: list[FittedProjector]) -> bytes:
    figure = Figure((8, 3.4 * len(projectors)), layout="constrained")
    rows = figure.subplots(len(projectors), 2, squeeze=False, width_ratios=(3, 2))
    for (image, cloud), fitted in zip(rows, projectors, strict=True):
        pixels, misses, (width, height) = fitted.pixels, fitted.residuals, fitted.figures["size"]
        inside, rms = inliers_of(misses), max(fitted.figures["rms"], 1e-4)
        some = np.random.default_rng(0).permutation(np.flatnonzero(inside))[:_MOST_ARROWS]
        longer = float(f"{width / 60 / rms:.1g}")
        image.quiver(
            *pixels[some].T,
            *misses[some].T,
            lengths(misses[some]),
            angles="xy",
            scale_units="xy",
            scale=1 / longer,
        )
        image.plot(*pixels[~inside].T, "x", color="#d55e00", markersize=3)
        image.set(xlim=(0, width), ylim=(height, 0), aspect=1, xlabel="column", ylabel="row")
        image.set_title(
            f"{fitted.name}: misses \u00d7 {longer:g}; crosses are outliers", fontsize=10
        )
        cloud.plot(*misses[inside].T, ".", markersize=2, alpha=0.5)
        cloud.set(xlim=(-4 * rms, 4 * rms), ylim=(4 * rms, -4 * rms), aspect=1, xlabel="pixels")
        cloud.set_title(f"{rms:.3f} px RMS", fontsize=10)
    return finished(figure)
