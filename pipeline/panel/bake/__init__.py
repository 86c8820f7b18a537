"""A panel's artifact."""

import numpy as np

from cavebake.artifacts.formats import Mesh, Panel
from cavebake.errors import UserError
from cavebake.maths.camera import look_in_scene
from cavebake.maths.colour import to_bytes
from cavebake.maths.geometry import Array, dots, lengths
from cavebake.pipeline.importers.pictures.photographs import read_signal
from cavebake.pipeline.lamps.fittings import StandIn
from cavebake.pipeline.mesh.surface.measure import typical_size
from cavebake.pipeline.panel.bake.covers import lift_under_covers
from cavebake.pipeline.panel.bake.measured import read_brdf
from cavebake.pipeline.panel.bake.placing import Placed, on_corners, on_part
from cavebake.pipeline.panel.bake.tables import albedos, reflectance_of
from cavebake.pipeline.panel.bake.windows import named_windows
from cavebake.pipeline.project import panel_schema
from cavebake.pipeline.project.load import mistakes
from cavebake.pipeline.project.schema import Scene
from cavebake.pipeline.tracing.brdf_table import VIEWS, BrdfTable

_MOST_REFLECTED = 1.02  # of what a measured BRDF receives, with room for the table's own error
_WIDEST_CHECKED = np.radians(80)
_LIKELY_SIZES = (1e-3, 10)  # of a panel, over its model's


def bake_panel(mesh: Mesh, scene: Scene, keys: panel_schema.PanelKeys, where: str) -> Panel:
    placed = _placed(mesh, scene, keys, where)
    placed = placed.lifted(lift_under_covers(mesh, placed.triangles, placed.normal))
    notes = _diagnose_size(mesh, placed, where) if keys.corners else []
    measured = read_brdf(keys.brdf.file, notes) if keys.brdf.file else None
    table = reflectance_of(keys.brdf, measured)
    if keys.brdf.file:
        notes += _diagnose_albedo(table, keys.brdf.file.name)
    image = np.atleast_3d(read_signal(keys.image, grey=False) if keys.image else _chart())
    look = look_in_scene(scene.look, mesh.scene_from_file)
    windows, window_numbers, window_names = named_windows(mesh, _eye(mesh, scene), look)
    return Panel(
        **placed._asdict(),
        white=keys.white,
        black=keys.black,
        falloff=_falloff(keys),
        image=to_bytes(image * np.ones(3, np.float32)),
        brdf=table.brdf,
        radial_sums=table.radial_sums,
        azimuth_sums=table.azimuth_sums,
        specular=table.specular,
        min_contrast=keys.min_contrast or 0.0,
        max_reflected=keys.max_reflected or np.inf,
        windows=windows,
        window_numbers=window_numbers,
        window_names=window_names,
        notes=notes,
    )


def stand_in(mesh: Mesh, scene: Scene, name: str, where: str) -> StandIn:
    """Halfway between the panel and the model."""
    keys = scene.panel[name]
    placed = _placed(mesh, scene, keys, where)
    placed = placed.lifted(lift_under_covers(mesh, placed.triangles, placed.normal) / 2)
    a, b, c = placed.triangles.swapaxes(0, 1)
    is_clockwise = (np.cross(b - a, c - a) @ placed.normal < 0)[:, None, None]
    triangles = np.where(is_clockwise, placed.triangles[:, ::-1], placed.triangles)
    uvs = np.where(is_clockwise, placed.uvs[:, ::-1], placed.uvs)
    return StandIn(name, triangles, uvs, _falloff(keys).tolist())


def _diagnose_size(mesh: Mesh, placed: Placed, where: str) -> list[str]:
    diagonal = float(lengths(np.ptp(placed.triangles.reshape(-1, 3), axis=0)))
    if _LIKELY_SIZES[0] < diagonal / typical_size(mesh.positions) < _LIKELY_SIZES[1]:
        return []
    return [
        f"{where} is {diagonal:.3g} m across. Its corners are in the mesh file's own "
        "coordinates and unit."
    ]


def _diagnose_albedo(table: BrdfTable, file_name: str) -> list[str]:
    reflected = albedos(table)[VIEWS <= _WIDEST_CHECKED]
    if reflected.max() <= _MOST_REFLECTED:
        return []
    return [
        f"{file_name} reflects {reflected.max():.2f} times what it receives, at "
        f"{np.degrees(VIEWS[reflected.argmax()]):.0f} degrees. Check that it is in 1/sr, and "
        "that its peak is measured finely enough."
    ]


def _eye(mesh: Mesh, scene: Scene) -> Array | None:
    return mesh.scene_from_file @ scene.eye if scene.eye else None


def _falloff(keys: panel_schema.PanelKeys) -> Array:
    return np.interp(range(91), *np.transpose(keys.falloff))


def _placed(mesh: Mesh, scene: Scene, keys: panel_schema.PanelKeys, where: str) -> Placed:
    try:
        return _facing(mesh, keys, _eye(mesh, scene))
    except UserError as error:
        raise mistakes([f"{where}: {error}"]) from None


def _facing(mesh: Mesh, keys: panel_schema.PanelKeys, eye: Array | None) -> Placed:
    if not keys.corners:
        return on_part(mesh, keys.part, eye, keys.resolution)
    placed = on_corners(np.array(keys.corners) @ mesh.scene_from_file.T, keys.resolution)
    if eye is not None and not (dots(eye - placed.points, placed.normals) > 0).any():
        raise UserError(
            "it faces away from the eye. List its corners counter-clockwise from the bottom "
            "left, as seen from the front."
        )
    return placed


def _chart() -> Array:
    """White bars on black, finer in each row."""
    row, column = np.mgrid[:256, :512]
    bar_width = 32 >> (row // 64)
    is_white = (column // bar_width % 2 == 1) & (abs(row % 64 - 31.5) < 24)
    return is_white.astype(float)
