"""Python's side of a scene: it builds and owns the BVHs, and gives kernels a `RayScene`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cavebake.maths.geometry import TINY, Array
from cavebake.pipeline.kernels.embree import Bvh
from cavebake.pipeline.kernels.jit import compiled, cross, dot, minus, row
from cavebake.pipeline.tracing.attributes import NORMAL
from cavebake.pipeline.tracing.material_table import MaterialTable, material_table
from cavebake.pipeline.tracing.scene import RayScene, tinted_cast, triangle_of
from cavebake.pipeline.tracing.surface import Surface
from cavebake.shading.glazing import Glazing
from cavebake.threads import for_spans

# A ray starts this far above its face, relative to the face's largest coordinate:
# some twenty times float32's rounding.
_RAY_OFFSET = 2.5e-6
_RAYS_A_SPAN = 1 << 13


@dataclass(frozen=True)
class HostScene:
    """It can be pickled, and then builds its BVHs anew. `RayScene` describes the arrays."""

    surface: Surface
    opaque: Bvh
    windows: Bvh
    openings: Bvh
    fronts: Array
    areas: Array
    regions: Array
    materials: MaterialTable
    glazing: Glazing

    @classmethod
    def of(cls, surface: Surface, materials: MaterialTable, glazing: Glazing) -> "HostScene":
        """With no window mask."""
        count = len(surface.faces)
        fronts = np.empty((count, 4), np.float32)
        areas = np.empty(count)
        _measure_faces(surface.positions, surface.faces, fronts, areas)
        return cls(
            surface,
            opaque=Bvh(surface.positions, surface.faces),
            windows=Bvh.of_triangles(glazing.panes),
            openings=Bvh.of_triangles(np.empty((0, 3, 3))),
            fronts=fronts,
            areas=areas,
            regions=np.empty(0, np.uint8),
            materials=materials,
            glazing=glazing,
        )

    @property
    def rays(self) -> RayScene:
        surface = self.surface
        return RayScene(
            opaque=self.opaque.handle,
            windows=self.windows.handle,
            openings=self.openings.handle,
            positions=surface.positions,
            faces=surface.faces,
            corners=np.empty((0, 3), np.int32) if surface.corners is None else surface.corners,
            attributes=surface.attributes.reshape(-1, surface.attributes.shape[-1]),
            fronts=self.fronts,
            regions=self.regions,
            face_material=surface.material,
            materials=self.materials,
            window_kinds=self.glazing.kinds,
            window_tints=self.glazing.tints,
            window_ior=float(self.glazing.ior),
            window_normals=self.glazing.normals,
            has_tints=self.glazing.is_tinted,
        )

    def distances(self, origins: Array, directions: Array) -> Array:
        """To where each ray stops, as `intersect` has it, or infinity. Rays are (N, 3)."""
        origins = np.array(origins, float, order="C")
        directions = np.array(directions, float, order="C")
        distances = np.empty(len(origins))

        def cast(span: slice) -> None:
            _cast(self.rays, origins[span], directions[span], distances[span])

        for_spans(cast, len(distances), _RAYS_A_SPAN)
        return distances

    def clearances(self, origins: Array, directions: Array) -> Array:
        """To the first face of any kind, clear or not: how far a thing can move."""
        to_surfaces = self.opaque.distances(origins, directions)
        to_windows = self.windows.distances(origins, directions)
        return np.minimum(to_surfaces, to_windows)

    def remeshed(self, surface: Surface) -> "HostScene":
        """With other faces for the same surface."""
        return replace(self.of(surface, self.materials, self.glazing), openings=self.openings)

    def dimmed(self, levels: Array) -> "HostScene":
        """With each group of glowing materials at its (G, 3) level."""
        return replace(self, materials=self.materials.dimmed(levels))

    def without_glow(self) -> "HostScene":
        materials = self.materials.materials.copy()
        materials["level"] = 0
        return replace(self, materials=self.materials._replace(materials=materials))

    def in_materials(self, table: MaterialTable, face_material: Array) -> "HostScene":
        """These must be as see-through as its own."""
        return replace(self, surface=replace(self.surface, material=face_material), materials=table)

    def without_materials(self) -> "HostScene":
        """Far less to send to a worker that only casts rays."""
        if not self.materials.is_opaque:
            return self
        normals = np.ascontiguousarray(self.surface.attributes[..., NORMAL])
        surface = replace(self.surface, attributes=normals, material=self.surface.material[:0])
        no_materials = material_table([], [])
        return replace(self, surface=surface, areas=self.areas[:0], materials=no_materials)


@compiled
def _measure_faces(positions: Array, faces: Array, fronts: Array, areas: Array) -> None:
    for face in range(len(faces)):
        a, b, c = triangle_of(positions, faces, face)
        normal = cross(minus(b, a), minus(c, a))
        length = math.sqrt(dot(normal, normal))
        largest_coordinate = 0.0
        for axis in range(3):
            fronts[face, axis] = normal[axis] / length if length > 0 else axis == 1
            largest_coordinate = max(largest_coordinate, abs(a[axis]), abs(b[axis]), abs(c[axis]))
        fronts[face, 3] = _RAY_OFFSET * largest_coordinate
        areas[face] = max(length / 2, TINY)


@compiled
def _cast(scene: RayScene, origins: Array, directions: Array, distances: Array) -> None:
    for ray in range(len(distances)):
        raw, _ = tinted_cast(scene, row(origins, ray), row(directions, ray))
        distances[ray] = raw[1]
