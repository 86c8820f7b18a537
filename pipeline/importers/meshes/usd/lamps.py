"""UsdLux's lights as our lamps. One with an area becomes points that share its light."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import TINY, Array, area_normals, lengths, unit, world_from_camera
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.emitters import Emitter, patches
from cavebake.pipeline.importers.meshes.usd.hierarchy import Placement
from cavebake.pipeline.importers.meshes.usd.lights import LightPrim
from cavebake.pipeline.importers.meshes.usd.shaping import Profiles, directions, integral
from cavebake.pipeline.importers.meshes.usd.textures import ImageCache
from cavebake.shading.lamps import Lamp

_AREA_LIGHTS = ("SphereLight", "DiskLight", "RectLight", "CylinderLight")
_PATCH = 0.1  # metres: a point stands for so much to within 2% from 0.4 m on
_MOST_PATCHES = 64  # of one lamp
_ALL_PATCHES = 2048  # of a stage: mirrors look at every point, and each is a record in mesh.h5
_ALIKE = 1e-4  # between the planes of a profile that is the same all round
_DIGITS = 6  # to which two transforms agree, if their lamps share a profile
_BLENDERS_SUN = 4  # it writes a quarter of the irradiance


class StageLamps:
    def __init__(self, context: StageContext, count: int) -> None:
        """For a stage of so many lights."""
        profiles = Profiles(context)
        images = ImageCache(context)
        self._context = context
        self._light = cache(lambda node: LightPrim(node.prim, context, profiles, images))
        self._most_patches = min(max(_ALL_PATCHES // max(count, 1), 1), _MOST_PATCHES)
        self._metres = context.model.metres_per_unit or 1.0
        self._in_lamp_frame: dict[Hashable, list[Lamp]] = {}

    def points(self, placed: Placement) -> list[Lamp]:
        light = self._light(placed.node)
        if light.kind not in (*_AREA_LIGHTS, "DistantLight"):
            remedy = "Give a sky in [light.NAME], and other lamps in [scene.NAME.lamp.NAME]."
            self._context.note(f"{light.kind or 'light'}s", remedy)
            return []
        transform = placed.scope.transform
        if not np.isfinite(transform).all():
            raise MalformedError(f"the lamp '{light.name}' has an impossible place")
        frame = _frame(light, transform[:3, :3])
        linear = frame.T @ transform[:3, :3]
        size = float(abs(linear).max()) or 1.0
        proportions = (linear / size).round(_DIGITS)
        key = light, f"{size:.{_DIGITS}g}", *proportions.flat
        if key not in self._in_lamp_frame:
            is_far = light.kind == "DistantLight"
            self._in_lamp_frame[key] = (
                [self._distant(light)] if is_far else self._area_points(light, linear)
            )
        return [
            replace(
                lamp,
                position=(transform[:3, 3] + frame @ lamp.position).tolist(),
                look=(-frame[:, 2]).tolist(),
                sideways=frame[:, 0].tolist(),
            )
            for lamp in self._in_lamp_frame[key]
        ]

    def glowing(self, placed: Placement, pieces: list[Piece]) -> list[Piece]:
        """The pieces of a surface that is a light."""
        light = self._light(placed.node)
        luminance = light.luminance
        if light.value("normalize"):
            in_world = (piece.flattened() for piece in pieces)
            area = sum(lengths(area_normals(p.positions, p.faces)).sum() for p in in_world)
            luminance = luminance / max(area, TINY)
        if not light.shaping.is_plain:
            self._context.note("cones and profiles on glowing meshes", "They glow evenly.")
        mode = light.value("light:materialSyncMode")
        return [_glowing(piece, light, light.checked(luminance), mode) for piece in pieces]

    def _distant(self, light: LightPrim) -> Lamp:
        """In lux, even without `normalize`: the schema's default of 50,000 stands for the sun."""
        factor = float(_BLENDERS_SUN) if self._context.is_blenders else 1.0
        intensity = light.checked(factor * light.luminance).tolist()
        return Lamp(light.name, [0, 0, 0], intensity, [0, 0, -1], [1, 0, 0], is_far=True)

    def _area_points(self, light: LightPrim, linear: Array) -> list[Lamp]:
        """In the lamp's frame, to which `linear` takes the light's own space."""
        shaping = light.shaping
        inner, outer = shaping.cone
        is_cone_the_lamps = inner == outer  # a soft one goes into the profile
        if self._context.is_blenders and light.kind == "SphereLight":
            # Its points stay round, and its spots fade as in its glTF.
            linear = np.eye(3) * lengths(linear.T).mean()
            is_cone_the_lamps = True
            shaping = replace(shaping, cone=(180, 180))
        emitter = Emitter(light.kind, linear * light.checked(light.half_sides))
        areas = _areas(emitter, light.value("normalize")) * self._metres**2
        footprint = emitter.footprint()
        cone = [inner, outer] if is_cone_the_lamps and outer < 180 else []
        # A unit that the file does not state may yet be given as metres.
        side = _PATCH / (self._metres if self._context.model.unit_is_stated else 1.0)
        middles, shares = patches(footprint, side, self._most_patches, light.picture)
        is_thin = light.value("treatAsPoint") or light.value("treatAsLine")
        lamps = []
        for colour, factors in shaping.lobes(linear):
            peak, profile = _profile(areas * factors)
            intensities = light.checked(peak * colour * light.luminance * shares)
            lamps += [
                Lamp(
                    light.name,
                    middle.tolist(),
                    intensity.tolist(),
                    look=[0, 0, -1],
                    sideways=[1, 0, 0],
                    cone=cone,
                    radius=0.0 if is_thin else footprint.radius,
                    profile=profile,
                )
                for middle, intensity in zip(middles, intensities, strict=True)
            ]
        return lamps


def _frame(light: LightPrim, linear: Array) -> Array:
    """Columns at right angles: towards the plane C0, towards C90, and against the axis."""
    if light.kind == "CylinderLight" and light.shaping.is_plain:
        linear = np.roll(linear, -1, axis=1)  # about its own axis, one plane is its whole profile
    x, y, z = linear.T
    # A flat light may be scaled to nothing along its axis.
    axes = z, np.cross(x, y), np.array([0, 0, 1.0])
    back = unit(next(axis for axis in axes if axis.any()))
    up = np.cross(back, x)
    if not up.any():
        return world_from_camera(-back)
    return np.column_stack([np.cross(unit(up), back), unit(up), back])


def _areas(emitter: Emitter, is_normalised: bool) -> Array:
    """For each of the `directions`, what takes its luminance to its intensity."""
    areas = emitter.projected_areas(directions())
    if not is_normalised:
        return areas
    if not areas.any():  # without a size it keeps its power
        areas = replace(emitter, linear=np.eye(3)).projected_areas(directions())
    return areas * np.pi / integral(areas)  # the integral is pi times the surface's area


def _profile(intensities: Array) -> tuple[float, Array]:
    """Its peak, and the smallest profile that holds it."""
    peak = float(intensities.max())
    if np.ptp(intensities) <= _ALIKE * peak:
        return peak, np.empty((0, 1), np.float32)
    if np.ptp(intensities, axis=1).max() <= _ALIKE * peak:
        intensities = intensities[:, :1]
    return peak, (intensities / peak).astype(np.float32)


def _glowing(piece: Piece, light: LightPrim, luminance: Array, mode: str) -> Piece:
    material = piece.material
    textures = dict(material.textures)
    if mode == "materialGlowTintsLight" and material.name:
        luminance = luminance * material.emission
    else:
        textures.pop("emission", None)
    material = replace(
        material,
        name=material.name or light.name,
        emission=tuple(luminance.tolist()),
        textures=textures,
        unlit=mode == "noMaterialResponse" and bool(luminance.any()),
    )
    return replace(piece, material=material)
