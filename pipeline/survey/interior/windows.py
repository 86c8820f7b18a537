"""Which materials or parts are a model's windows."""

import re
from collections.abc import Iterator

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
_AROUND = r"wiper|gasket|seal|frame|rahmen|handle"  # what lies around a window
_RAYS = 1 << 13
_CLEAR = 0.4  # of the rays through a window reach the sky
_LEAST_WINDOW = 0.001  # of all directions


NamedFaces = dict[str, Array]  # each name with its (F,) mask


def find_windows(body: Body, eyes: Array) -> NamedFaces:
    for candidates in _likely_glass(body.mesh):
        if candidates and (windows := _windows_among(candidates, body, eyes)):
            return windows
    return {}


def _likely_glass(mesh: Mesh) -> Iterator[NamedFaces]:
    """Groups of names, the likeliest first."""
    material_names = np.array([material.name for material in mesh.materials], object)
    is_cut_out = np.array([material.cutoff > 0 for material in mesh.materials])[mesh.face_material]

    def of_material(name: str) -> Array:
        return np.asarray((material_names == name)[mesh.face_material])

    def of_part(name: str) -> Array:
        return np.asarray(mesh.face_part == mesh.parts.index(name))

    def solid(named: NamedFaces) -> NamedFaces:
        return {name: faces for name, faces in named.items() if not is_cut_out[faces].all()}

    yield {
        name: of_material(name) if name in material_names else of_part(name)
        for name in glass_names(mesh)
    }
    for words in _NAMES:
        pattern = re.compile(f"^(?!.*({_AROUND})).*({words})", re.IGNORECASE)
        yield solid({name: of_material(name) for name in material_names if pattern.search(name)})
        yield solid({name: of_part(name) for name in mesh.parts if pattern.search(name)})


def _windows_among(candidates: NamedFaces, body: Body, eyes: Array) -> NamedFaces:
    """Those through which an eye sees the sky: not a headlamp, and not a wine glass."""
    directions = even_directions(_RAYS)
    _, to_the_rest = cast(body.without(*candidates.values()), eyes, directions)
    windows = {}
    for name, faces in candidates.items():
        _, to_the_pane = cast(body.without(~faces), eyes, directions)
        passes_through = to_the_pane < to_the_rest
        sky_rays = np.count_nonzero(passes_through & np.isinf(to_the_rest), axis=1)
        needed = np.maximum(_CLEAR * passes_through.sum(axis=1), _LEAST_WINDOW * _RAYS)
        if (sky_rays > needed).any():
            windows[name] = faces
    return windows
