"""A site in the build, so that a copy can be simulated without the project's files."""

from dataclasses import asdict
from typing import Any

import numpy as np

from cavebake.artifacts.formats import SiteRecord
from cavebake.pipeline.project.projector_schema import Projector
from cavebake.pipeline.project.rig_schema import Rig, SurfacePiece
from cavebake.pipeline.project.screen_schema import FlatScreen
from cavebake.pipeline.rig.optics.photometry import Photometry
from cavebake.pipeline.rig.optics.screen import Screen
from cavebake.pipeline.rig.optics.site import Site

_LIGHT_KEYS = ("eye", "inset", "lumens", "vignetting", "white_point")


def record_of(site: Site) -> SiteRecord:
    rig = site.rig
    shapes = [
        {kind: vars(shape) for kind, shape in vars(piece).items() if shape}
        for piece in rig.surface
        if not piece.mesh
    ]
    return SiteRecord(
        site.screen.mesh_triangles,
        shapes,
        {name: screen.pick("size", "corners", "bezel") for name, screen in rig.screen.items()},
        {name: _keys_of(projector) for name, projector in rig.projector.items()},
        site.gain,
    )


def site_of(record: SiteRecord, viewer: list[float]) -> Site:
    rig = Rig.model_construct(
        surface=[SurfacePiece.model_validate(shape) for shape in record.shapes],
        screen={name: FlatScreen.model_validate(keys) for name, keys in record.screens.items()},
        projector={name: _projector(keys) for name, keys in record.projectors.items()},
        viewer=_frozen(viewer),
    )
    return Site(rig, Screen.of(rig, record.triangles), record.gain)


def _keys_of(projector: Projector) -> dict[str, Any]:
    """A table of its response takes the place of a gamma or a file."""
    light = Photometry.of(projector)
    signals = np.linspace(0, 1, len(light.response))
    derived = asdict(projector.derived)
    derived["response"] = np.column_stack([signals, light.response]).tolist()
    keys = projector.optics | projector.pick(*_LIGHT_KEYS)
    return keys | {"black_level": light.black, "derived": derived}


def _projector(keys: dict[str, Any]) -> Projector:
    own = {key: _frozen(value) for key, value in keys.items() if key != "derived"}
    derived = {key: _frozen(value) for key, value in keys["derived"].items()}
    return Projector.model_construct(**own).deriving(**derived)


def _frozen(value: Any) -> Any:
    """JSON has turned the schema's tuples into lists."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
