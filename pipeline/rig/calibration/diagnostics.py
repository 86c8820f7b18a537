"""Warnings about a rig's calibration as a whole."""

from cavebake.artifacts.formats import FittedProjector
from cavebake.maths.geometry import lengths
from cavebake.pipeline.project.calibration_schema import Photographs
from cavebake.pipeline.rig.calibration.checks.joins import Join
from cavebake.pipeline.rig.calibration.decoding.shots import Shot
from cavebake.pipeline.rig.calibration.joint.adjust import MISMATCHED
from cavebake.pipeline.rig.calibration.joint.bundle import Bundle
from cavebake.pipeline.rig.calibration.joint.equations import MARK_SIGMA
from cavebake.pipeline.rig.calibration.joint.residuals import mark_residuals
from cavebake.pipeline.rig.calibration.joint.surfaces import EXPLAINED
from cavebake.pipeline.rig.calibration.lens.model import POSITION

# The largest move that would pass, over the picture's distance from the camera.
_CONFIRMED = 0.01  # what four marks in each folder reach, in photographs of ordinary size
_UNBOUNDED = 0.1  # the test is linear, so it says no more than that the limit is large


def diagnose_joins(
    joins: list[Join], keys: Photographs, shots: list[Shot], projectors: list[FittedProjector]
) -> list[str]:
    """Also tells each projector's figures what is known of its joins. A pose that rests on an
    unconfirmed one has no standard error."""
    notes = []
    for join in joins:
        joining = projectors[join.shots[0].projector]
        metres = join.undetectable * join.distance
        if join.undetectable <= _CONFIRMED:
            joining.figures["undetectable_move"] = float(f"{metres:.2g}")
            continue
        dependent = {shot.projector for shot in shots if shot.place in join.dependent_places}
        for number in dependent:
            projectors[number].figures["uncertainty"] |= {"position": None, "degrees": None}

        folders = " and ".join(keys.photographs[shot.place].name for shot in join.shots)
        shown = "A move of any size between them might not show"
        if join.undetectable < _UNBOUNDED:
            shown = f"A move of up to about {1000 * metres:.0f} mm between them would not show"
        notes.append(
            f"Nothing confirms that '{joining.name}' stood still, and its picture is what joins "
            f"the folders {folders}. {shown}, yet would misplace what one folder sees against the "
            "rest. Photograph a second projector from both places, or give each folder four or "
            "more `marks`, some of them at that picture. Until then, check the seams and the "
            "screen's size with `--pattern grid`."
        )
    return notes


def diagnose_bundle(bundle: Bundle, matched: int) -> list[str]:
    """`matched` is the number of tracks before the surface chose among them."""
    assert bundle.surface
    notes = []
    explained = len(bundle.tracks) / matched
    if explained < EXPLAINED:
        notes.append(
            f"{1 - explained:.0%} of the points do not lie on {bundle.surface.description}. "
            "Try another `shape`."
        )
    off = lengths(mark_residuals(bundle))
    if off.max(initial=0) > MISMATCHED * MARK_SIGMA:
        notes.append(
            f"The mark at {bundle.marks.points[off.argmax()].tolist()} is {off.max():.0f} "
            "pixels off. Check the marks, and the surface's size."
        )
    if len(bundle.cameras) == 2 and len(bundle.stations) > 1:
        right = bundle.cameras[1]
        stated = right.prior.mean[POSITION]
        change = lengths(right.values[POSITION] - stated)
        if change > MISMATCHED * right.prior.sigma[POSITION].max():
            notes.append(
                "The photographs contradict the cameras' baseline by "
                f"{change / lengths(stated):.1%}. Check the surface's size, and that no projector "
                "moved between two folders."
            )
    return notes
