"""FBX. Assimp gives the meshes and the nodes, whose pivots are intricate. Its Python binding has no
unit, axis, lamp or embedded texture, and few of a material's values: those come from the records.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cavebake.errors import MalformedError
from cavebake.io.extras import require_extra
from cavebake.io.isolation import isolated
from cavebake.maths.geometry import Array, unit
from cavebake.pipeline.importers.common.hierarchy import Node, flatten
from cavebake.pipeline.importers.common.model import (
    PLAIN,
    VERTEX_COLOURED,
    Model,
    Piece,
    lines_left_out,
    omission,
)
from cavebake.shading.lamps import Lamp

from .materials import FbxMaterials
from .objects import Objects
from .records import read_records

_HELPER = "_$AssimpFbx$_"  # in the names of the nodes that Assimp adds for a pivot
_POINT, _DIRECTIONAL, _SPOT = range(3)
# The format gives no unit. Blender writes 100 for a watt, and makes that 683 lumens in glTF.
_LUMENS = 6.83


class _Imported(NamedTuple):
    meshes: list[dict[str, Any]]
    nodes: list[tuple[str, Array, list[int], list[int]]]  # name, transform, meshes and children
    materials: list[dict[str, Any]]


def read(path: Path) -> Model:
    require_extra("assimp_py", "fbx", f"{path} is an FBX file, which", "assimp-py")
    objects = Objects(records := read_records(path.read_bytes()), path)
    if 0 < (records["FBXHeaderExtension"]["FBXVersion"].values or [0])[0] < 7100:
        raise MalformedError("its version is from before 2011, which Assimp does not read")
    settings, found = records["GlobalSettings"].properties, isolated(_import, path, keep=False)
    up = "-" * (settings.get("UpAxisSign", 1) < 0) + "xyz"[settings.get("UpAxis", 1)]
    metres = float(settings.get("UnitScaleFactor", 1)) / 100
    if not 0 < metres < 1e9:
        raise MalformedError(f"its unit is {metres:g} m")
    model = Model([], metres, up, unit_is_stated=True)
    materials = [*map(FbxMaterials(objects, model.notes).like, found.materials)]
    pieces = [_piece(mesh, materials[mesh["material"]]) for mesh in found.meshes]
    if None in pieces:
        model.omissions.append(lines_left_out(path))
    if any(own.values[2] not in ("Mesh", "Shape", "Line") for own in objects.of("Geometry")):
        model.omissions.append(omission(path, "NURBS", "Export them as meshes."))
    shown = {
        own.label for own in objects.of("Model") if objects.values_of(own).get("Visibility", 1)
    }
    hidden = {own.label for own in objects.of("Model")} - shown

    def node(number: int) -> Node[int]:
        name, transform, meshes, children = found.nodes[number]
        own = [piece for n in meshes if (piece := pieces[n]) and name not in hidden]
        return Node("" if _HELPER in name else name, transform, own, children)

    # Some versions of Assimp put the unit and the axes into the root. We keep the file's own.
    model.pieces = flatten(found.nodes[0][3], node)
    model.lamps = [*_lamps(objects, found, hidden, model.notes)]
    return model


def _piece(mesh: dict[str, Any], material: Any) -> Piece | None:
    if mesh["faces"] is None:
        return None
    colours = mesh["colours"]
    uvs = mesh["uvs"][0][:, :2] * [1, -1] + [0, 1] if mesh["uvs"] else None
    if material is PLAIN and colours is not None:
        material = VERTEX_COLOURED
    positions, normals = mesh["positions"].astype(float), mesh["normals"]
    return Piece(
        (mesh["name"] or "mesh",), material, positions, mesh["faces"], normals, uvs, colours
    )


def _lamps(
    objects: Objects, found: _Imported, hidden: set[str], notes: list[str]
) -> Iterator[Lamp]:
    placed, waiting = {}, [(child, np.eye(4)) for child in found.nodes[0][3]]
    for number, parent in waiting:
        name, transform, _, children = found.nodes[number]
        placed[name] = parent @ transform
        waiting += [(child, placed[name]) for child in children]
    for holder in objects.of("Model"):
        for light in objects.inputs_of(holder).get("", []):
            is_light = light.name == "NodeAttribute" and light.values[2] == "Light"
            if not is_light or holder.label in hidden:
                continue
            values, place = objects.values_of(light), placed.get(holder.label)
            if (kind := values.get("LightType", _POINT)) > _SPOT or place is None:
                notes.append(omission(objects.path, "area lamps", "Give a material an `emission`."))
            elif values.get("CastLight", 1):
                colour = np.array(values.get("Color", [1, 1, 1]))
                lumens = _LUMENS * values.get("Intensity", 100) * colour
                outer = values.get("OuterAngle", 45) / 2
                yield Lamp(
                    holder.label, place[:3, 3].tolist(),
                    (lumens / (1 if kind == _DIRECTIONAL else 4 * np.pi)).clip(0).tolist(),
                    unit(-place[:3, 1]).tolist(), unit(place[:3, 0]).tolist(),
                    [min(values.get("InnerAngle", 0) / 2, outer), outer] * (kind == _SPOT),
                    is_far=kind == _DIRECTIONAL,
                )  # fmt: skip


def _import(path: Path) -> _Imported:
    """In the child."""
    import assimp_py as assimp

    steps = assimp.Process_Triangulate | assimp.Process_SortByPType
    scene: Any = assimp.import_file(str(path), steps | assimp.Process_JoinIdenticalVertices)

    def arrays(mesh: Any) -> dict[str, Any]:
        def rows(values: Any) -> Any:
            return None if values is None else np.array(values).reshape(mesh.num_vertices, -1)

        is_surface = mesh.num_indices == 3 * mesh.num_faces
        return {
            "name": mesh.name,
            "material": mesh.material_index,
            "faces": np.array(mesh.indices, np.int64).reshape(-1, 3) if is_surface else None,
            "positions": rows(mesh.vertices),
            "normals": rows(mesh.normals),
            "uvs": [rows(own) for own in mesh.texcoords or ()],
            "colours": rows(mesh.colors[0])[:, :3] if mesh.colors else None,
        }

    order, nodes = [scene.root_node], []
    for node in order:
        children = [*range(len(order), len(order) + len(node.children))]
        order += node.children
        nodes.append((node.name, np.array(node.transformation), [*node.mesh_indices], children))
    return _Imported([*map(arrays, scene.meshes)], nodes, scene.materials)
