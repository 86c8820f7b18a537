"""Small meshes with known answers, as (F, 3, 3) triangles."""

import numpy as np
import trimesh


def quad(a, b, c, d):
    return np.array([[a, b, c], [a, c, d]], float)


def floor(half=1.0, y=0.0):
    return quad((-half, y, -half), (-half, y, half), (half, y, half), (half, y, -half))


def box(extents=(1, 1, 1), centre=(0, 0, 0)):
    return np.array(trimesh.creation.box(extents).triangles) + centre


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
