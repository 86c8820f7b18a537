"""Whatever a model's unit, up axis and heading are, the eye is found in the same place."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cavebake.maths.geometry import turn_about_y
from cavebake.pipeline.importers.common.model import PLAIN, Model
from cavebake.pipeline.importers.meshes import read_model
from cavebake.pipeline.project.units import UP_AXES
from cavebake.pipeline.survey.findings import findings_of
from support.system import REPOSITORY, shared

read = cache(read_model)


def seat_in(path, metres, up, yaw, roof=np.inf, without=None):
    """The eye and the look in the model's first frame, found without its names and materials."""
    placing = np.eye(4)
    placing[:3, :3] = np.array(UP_AXES[up]).T @ turn_about_y(yaw) / metres
    pieces = [
        replace(piece, faces=piece.faces[piece.positions[piece.faces][..., 1].min(axis=1) < roof])
        for piece in read(path).pieces
        if piece.material.name != without
    ]
    pieces = [replace(p.placed(placing, ("part",)), material=PLAIN) for p in pieces if len(p.faces)]
    found = findings_of(Model(pieces))
    assert found.proposed_up == (None if up == "y" else up)
    back = turn_about_y(-yaw)
    return found.proposed_units, back @ found.interior.eye, back @ found.interior.look


@pytest.mark.parametrize(
    ("unit", "metres", "up", "yaw"),
    [("cm", 0.01, "z", -60), ("in", 0.0254, "x", 35), ("mm", 0.001, "y", 180)],
)
def test_a_bare_car_is_seen_from_a_front_seat(unit, metres, up, yaw):
    units, eye, look = seat_in(REPOSITORY / "assets/cabin.glb", metres, up, yaw, without="Glass")
    assert units == unit
    assert look[[0, 2]] == pytest.approx([0, 1], abs=0.05)
    assert (np.clip(eye, (-0.6, 0.95, -0.3), (0.6, 1.3, 0.4)) == eye).all()


@pytest.mark.slow
def test_a_sports_car_faces_its_road():
    path = shared("data/cars/car-concept.glb")
    units, eye, look = seat_in(path, 0.001, "z", 90, without="Glass")
    assert (units, *look[[0, 2]].round(1)) == ("mm", 0, 1)
    assert (np.clip(eye, (-0.3, 0.8, 0), (0.3, 1.1, 0.7)) == eye).all()


@pytest.mark.slow
def test_a_roofless_room_is_seen_from_inside():
    units, eye, _ = seat_in(shared("data/rooms/grey-white-room.glb"), 0.001, "z", 30, roof=2.3)
    assert units == "mm"
    assert (np.clip(eye, (0.5, 1, -3.5), (4.8, 2, -0.3)) == eye).all()
