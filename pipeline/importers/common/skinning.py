"""Skinning, for every format that has it: by linear blending, or by dual quaternions."""

from dataclasses import dataclass, replace

import numpy as np

from cavebake.errors import MalformedError
from cavebake.maths.geometry import Array, dots, lengths, unit
from cavebake.pipeline.grouping import sum_by
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.importers.common.transforms import is_mirroring, normal_matrix

_IDENTITY = np.eye(4)
_CONJUGATE = np.array([-1, -1, -1, 1])  # a quaternion's real part comes last


@dataclass(frozen=True)
class Skin:
    """An influence is one joint's weight at one vertex. They may come in any order."""

    name: str  # of the mesh, for messages
    joint_matrices: Array  # (J, 4, 4): each joint's pose times its inverse bind matrix
    vertices: Array  # (N,), of each influence
    joints: Array  # (N,)
    weights: Array  # (N,); a vertex's need not add up to 1
    dual_quaternion_share: Array | float = 0.0  # for all vertices or for each; the rest is linear

    def vertex_matrices(self, vertex_count: int, unbound: Array = _IDENTITY) -> Array:
        """(V, 4, 4). A vertex that no joint moves gets `unbound`."""
        skin = self._checked(vertex_count)
        totals = np.bincount(skin.vertices, skin.weights, vertex_count)
        is_bound = totals > 0
        skin = replace(skin, weights=skin.weights / np.where(is_bound, totals, 1)[skin.vertices])
        matrices = skin._blended(skin.joint_matrices, vertex_count)
        if np.any(self.dual_quaternion_share):
            share = np.reshape(self.dual_quaternion_share, (-1, 1, 1))
            matrices += share * (skin._by_dual_quaternions(vertex_count) - matrices)
        matrices[~is_bound] = unbound
        return matrices

    def _checked(self, vertex_count: int) -> "Skin":
        """Without the influences that only fill a row, whose joints may be anything."""
        mismatch = MalformedError(
            f"the joints and weights of '{self.name}' do not match its vertices or its skeleton"
        )
        if not len(self.vertices) == len(self.joints) == len(self.weights):
            raise mismatch
        is_used = self.weights != 0
        vertices = self.vertices[is_used]
        joints = self.joints[is_used]
        for indices, count in ((vertices, vertex_count), (joints, len(self.joint_matrices))):
            if ((indices < 0) | (indices >= count)).any():
                raise mismatch
        return replace(self, vertices=vertices, joints=joints, weights=self.weights[is_used])

    def _blended(self, joint_values: Array, vertex_count: int) -> Array:
        """(J, ...) to (V, ...): each vertex's weighted sum."""
        from scipy.sparse import coo_array  # slow to load, and few models have a skin

        shape = vertex_count, len(joint_values)
        weights = coo_array((self.weights, (self.vertices, self.joints)), shape, float)
        value_shape = joint_values.shape[1:]
        rows = joint_values.reshape(len(joint_values), np.prod(value_shape))
        return np.reshape(weights @ rows, (vertex_count, *value_shape))

    def _by_dual_quaternions(self, vertex_count: int) -> Array:
        """Kavan, Collins, Zara and O'Sullivan 2007. The joints' stretch is blended linearly."""
        from scipy.spatial.transform import Rotation

        rotations, stretches = _polar_decomposition(self.joint_matrices[:, :3, :3])
        reals = Rotation.from_matrix(rotations).as_quat()
        offsets = np.pad(self.joint_matrices[:, :3, 3], ((0, 0), (0, 1)))
        duals = _quaternion_product(offsets / 2, reals)

        # q and -q are one rotation. Those on the side of the heaviest joint's blend the short way.
        pivots = reals[self._heaviest_joints(vertex_count)]
        is_opposed = dots(reals[self.joints], pivots[self.vertices]) < 0
        weights = np.where(is_opposed, -self.weights, self.weights)[:, None]
        real = sum_by(self.vertices, weights * reals[self.joints], vertex_count)
        dual = sum_by(self.vertices, weights * duals[self.joints], vertex_count)
        real[~(lengths(real) > 0)] = 0, 0, 0, 1

        rotation = Rotation.from_quat(real).as_matrix()
        offset = 2 * _quaternion_product(dual, real * _CONJUGATE) / dots(real, real)[:, None]
        matrices = np.tile(_IDENTITY, (vertex_count, 1, 1))
        matrices[:, :3, :3] = rotation @ self._blended(stretches, vertex_count)
        matrices[:, :3, 3] = offset[:, :3]
        return matrices

    def _heaviest_joints(self, vertex_count: int) -> Array:
        order = np.argsort(-self.weights, kind="stable")
        vertices, firsts = np.unique(self.vertices[order], return_index=True)
        heaviest = np.zeros(vertex_count, np.int64)
        heaviest[vertices] = self.joints[order[firsts]]
        return heaviest


def skinned(piece: Piece, matrices: Array) -> Piece:
    """With each vertex under its own matrix, from (V, 4, 4)."""
    linear = matrices[:, :3, :3]
    is_mirrored = is_mirroring(linear)
    is_reversed = is_mirrored.take(piece.faces[:, :1], mode="clip")  # `read` refuses a bad index
    piece = replace(
        piece,
        positions=_applied(linear, piece.positions) + matrices[:, :3, 3],
        faces=np.where(is_reversed, piece.faces[:, ::-1], piece.faces),
    )
    if piece.normals is not None:
        piece = replace(piece, normals=unit(_applied(normal_matrix(linear), piece.normals)))
    if piece.tangents is not None:
        directions = unit(_applied(linear, piece.tangents[:, :3]))
        signs = np.where(is_mirrored, -1, 1) * piece.tangents[:, 3]
        piece = replace(piece, tangents=np.column_stack([directions, signs]))
    return piece


def _applied(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("vij,vj->vi", matrices, vectors))


def _polar_decomposition(linear: Array) -> tuple[Array, Array]:
    """(J, 3, 3) as rotations times stretches. A mirror goes into the stretch."""
    left, _, right = np.linalg.svd(linear)
    orthogonal = left @ right
    rotations = orthogonal * np.linalg.det(orthogonal)[:, None, None]
    return rotations, rotations.swapaxes(1, 2) @ linear


def _quaternion_product(a: Array, b: Array) -> Array:
    axis = a[:, 3:] * b[:, :3] + b[:, 3:] * a[:, :3] + np.cross(a[:, :3], b[:, :3])
    real = a[:, 3] * b[:, 3] - dots(a[:, :3], b[:, :3])
    return np.column_stack([axis, real])
