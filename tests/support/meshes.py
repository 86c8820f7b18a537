"""Small meshes with known answers, as (F, 3, 3) triangles."""

from itertools import pairwise

import numpy as np
import trimesh


def quad(a, b, c, d):
    return np.array([[a, b, c], [a, c, d]], float)


def floor(half=1.0, y=0.0):
    return quad((-half, y, -half), (-half, y, half), (half, y, half), (half, y, -half))


def box(extents=(1, 1, 1), centre=(0, 0, 0)):
    return np.array(trimesh.creation.box(extents).triangles) + centre


def pierced(half, holes):
    """The square of this half width in z = 0, without these rectangles (x0, x1, y0, y1)."""
    xs, ys = (sorted({-half, half, *(e for h in holes for e in h[n : n + 2])}) for n in (0, 2))
    return np.concatenate(
        [
            quad((a, c, 0), (b, c, 0), (b, d, 0), (a, d, 0))
            for a, b in pairwise(xs)
            for c, d in pairwise(ys)
            if not any(h[0] <= a < h[1] and h[2] <= c < h[3] for h in holes)
        ]
    )


def zone(low, high, radius=1.0):
    """Of a sphere, between two heights from -1 to 1. It is (high - low) / 2 of the area."""
    angles = np.arcsin([low, high])
    rings = np.linspace(*angles, 2 + int(12 * (angles[1] - angles[0])))[:, None]
    turns = np.linspace(0, 2 * np.pi, 65)
    ring = np.cos(rings) * np.cos(turns), np.sin(rings) + 0 * turns, np.cos(rings) * np.sin(turns)
    p = radius * np.dstack(ring)
    corners = p[:-1, :-1], p[1:, :-1], p[1:, 1:], p[:-1, :-1], p[1:, 1:], p[:-1, 1:]
    return np.stack(corners, axis=2).reshape(-1, 3, 3)


def sphere(subdivisions=3):
    return np.array(trimesh.creation.icosphere(subdivisions).triangles)


def area(triangles):
    return trimesh.triangles.area(triangles).sum()


def spoiled(triangles, seed=0):
    """Half wound the other way, a fifth repeated, and shuffled."""
    random = np.random.default_rng(seed)
    repeats = triangles[random.random(len(triangles)) < 0.2]
    triangles = random.permutation(np.concatenate([triangles, repeats]))
    flip = random.random(len(triangles)) < 0.5
    return np.where(flip[:, None, None], triangles[:, ::-1], triangles)


def write_obj(path, **by_material):
    """Every triangle has vertices of its own."""
    lines, count = [], 0
    for material, triangles in by_material.items():
        lines.append(f"usemtl {material}")
        for triangle in np.asarray(triangles).tolist():
            lines += [f"v {x!r} {y!r} {z!r}" for x, y, z in triangle]
            lines.append(f"f {count + 1} {count + 2} {count + 3}")
            count += 3
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def glazed_sphere():
    """Wall and window triangles, and the fractions of the area that are window and open slit."""
    whole = sphere()
    middles = whole.mean(axis=1)
    window = middles[:, 1] > 0.6
    slit = (abs(middles[:, 0]) < 0.08) & (middles[:, 1] < 0) & (middles[:, 2] < 0)
    fractions = area(whole[window]) / area(whole), area(whole[slit]) / area(whole)
    return whole[~window & ~slit], whole[window], *fractions
