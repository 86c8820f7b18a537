"""Which materials or parts are a model's windows."""

import re

import numpy as np

from cavebake.artifacts.formats import Mesh
from cavebake.maths.geometry import Array
from cavebake.pipeline.survey.interior.body import Body, cast
from cavebake.pipeline.survey.interior.glass import glass_names
from cavebake.pipeline.tracing.sampling import even_directions

# Tried in turn, since what is called a window is often its frame.
_NAMES = (
    r"glass|glazing|glas\b|scheibe|verre|vitr|vetro|vidrio|cristal",
    r"windscreen|windshield|window|fenster|sunroof",
)
_AROUND = r"wiper|gasket|seal|frame|rahmen|handle"
_RAYS = 1 << 13
_CLEAR = 0.4  # of the rays through a window reach the sky
_LEAST_WINDOW = 0.001  # of all directions


def find_windows(body: Body, eyes: Array) -> dict[str, Array]:
    """Each name with its faces."""
    found = (_windows_among(group, body, eyes) for group in _likely_glass(body.mesh))
    return next(filter(None, found), {})


def _likely_glass(mesh: Mesh) -> list[dict[str, Array]]:
    """Groups of names, the likeliest first, each name with its faces."""
    materials = np.array([material.name for material in mesh.materials], object)
    by_material = {name: (materials == name)[mesh.face_material] for name in materials if name}

    def faces_of(name: str) -> Array:
        return (
            by_material[name] if name in by_material else mesh.face_part == mesh.parts.index(name)
        )

    groups = [{name: faces_of(name) for name in glass_names(mesh)}]
    is_cut_out = np.array([material.cutoff > 0 for material in mesh.materials])[mesh.face_material]
    for pattern in (re.compile(f"(?i)^(?!.*({_AROUND})).*({words})") for words in _NAMES):
        for named in (
            {name: faces for name, faces in by_material.items() if pattern.search(name)},
            {n: mesh.face_part == i for i, n in enumerate(mesh.parts) if pattern.search(n)},
        ):
            groups.append({n: faces for n, faces in named.items() if not is_cut_out[faces].all()})
    return [group for group in groups if group]


def _windows_among(group: dict[str, Array], body: Body, eyes: Array) -> dict[str, Array]:
    """Those through which an eye sees the sky: not a headlamp, and not a wine glass."""
    directions, windows = even_directions(_RAYS), {}
    behind = cast(body.without(np.logical_or.reduce([*group.values()])), eyes, directions)[1]
    for name, faces in group.items():
        through = cast(body.without(~faces), eyes, directions)[1] < behind
        sky = np.count_nonzero(through & np.isinf(behind), axis=1)
        if (sky > np.maximum(_CLEAR * through.sum(axis=1), _LEAST_WINDOW * _RAYS)).any():
            windows[name] = faces
    return windows
