"""Mitsuba's picture of a case: the uncleaned triangles, two-sided and diffuse, without windows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np

from benchmarks.accuracy import HEIGHT, WIDTH, reference_of
from benchmarks.cases import Scene
from cavebake.pipeline.importers.common.model import Piece
from cavebake.pipeline.importers.common.names import is_named
from cavebake.pipeline.importers.meshes import read_model

SIZE = (WIDTH, HEIGHT)
_SAMPLES_A_PASS = 256


def scene_of(case: Scene, sky: Path | None, pieces: Sequence[Piece] = (), **more: Any) -> Any:
    mi.set_variant("llvm_ad_rgb", "scalar_rgb")
    eye = np.array(case.eye, float)
    film = {
        "type": "hdrfilm",
        "width": WIDTH,
        "height": HEIGHT,
        "pixel_format": "rgba",
        "rfilter": {"type": "box"},
    }
    camera = {
        "type": "perspective",
        "fov": 100,
        "near_clip": 1e-3,
        "to_world": mi.ScalarTransform4f().look_at(eye, eye + case.look, [0, 1, 0]),
        "film": film,
    }
    light = {"type": "envmap", "bitmap": sky_bitmap(sky)} if sky else {"type": "constant"}
    meshes = {f"mesh{number}": mesh for number, mesh in enumerate(meshes_of(case, pieces))}
    return mi.load_dict({"type": "scene", "light": light, "camera": camera, **meshes, **more})


def path_trace(scene: Any, samples: int) -> dict[str, Any]:
    tracer = mi.load_dict({"type": "path", "max_depth": -1, "hide_emitters": True})
    passes = [
        mi.render(scene, integrator=tracer, spp=_SAMPLES_A_PASS, seed=seed)
        for seed in range(samples // _SAMPLES_A_PASS)
    ]
    return reference_of(np.array(passes))


def sky_bitmap(path: Path) -> Any:
    """Mitsuba puts a map's outer rows on the poles, where we put their edges. Each row is scaled to
    keep its flux, or a sun near the zenith would lose 3.6% of it."""
    pixels = np.array(mi.Bitmap(str(path)))[..., :3]
    height = len(pixels)
    rows = np.arange(1, height - 1)
    ours = np.sin((rows + 0.5) * np.pi / height) / height
    theirs = np.sin(rows * np.pi / (height - 1)) / (height - 1)
    pixels[rows] *= (ours / theirs)[:, None, None].astype(np.float32)
    return mi.Bitmap(np.ascontiguousarray(pixels))


def meshes_of(case: Scene, pieces: Sequence[Piece] = ()) -> list[Any]:
    meshes = []
    for piece in pieces or read_model(case.path).pieces:
        if is_named(piece, case.windows):
            continue
        colour = [case.albedo] * 3 if case.albedo else list(piece.material.colour)
        diffuse = {"type": "diffuse", "reflectance": {"type": "rgb", "value": colour}}
        meshes.append(mesh_of(piece, {"type": "twosided", "inner": diffuse}))
    return meshes


def mesh_of(piece: Piece, bsdf: dict[str, Any]) -> Any:
    mi.set_variant("llvm_ad_rgb", "scalar_rgb")
    properties = mi.Properties()
    properties["bsdf"] = mi.load_dict(bsdf)
    mesh = mi.Mesh(
        "part",
        len(piece.positions),
        len(piece.faces),
        props=properties,
        has_vertex_normals=piece.normals is not None,
    )
    buffers = mi.traverse(mesh)
    buffers["vertex_positions"] = piece.positions.astype(np.float32).ravel()
    buffers["faces"] = piece.faces.astype(np.uint32).ravel()
    if piece.normals is not None:
        buffers["vertex_normals"] = piece.normals.astype(np.float32).ravel()
    buffers.update()
    return mesh
