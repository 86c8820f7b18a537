"""FBX, read from its records. Assimp's binding gives no bones, blend shapes, units or lamps, and
tells nodes apart only by name; the wheel of ufbx crashes."""

from pathlib import Path

from cavebake.errors import MalformedError
from cavebake.pipeline.importers.common.hierarchy import Node, flatten
from cavebake.pipeline.importers.common.model import Model, camera_view, omission
from cavebake.pipeline.importers.meshes.fbx.geometry import FbxGeometry
from cavebake.pipeline.importers.meshes.fbx.lamps import lamps_of
from cavebake.pipeline.importers.meshes.fbx.materials import FbxMaterials
from cavebake.pipeline.importers.meshes.fbx.nodes import ROOT, scene_nodes
from cavebake.pipeline.importers.meshes.fbx.objects import Objects
from cavebake.pipeline.importers.meshes.fbx.records import read_records


def read(path: Path) -> Model:
    records = read_records(path.read_bytes())
    if not records["FBXHeaderExtension"].name and not records["Objects"].name:
        raise MalformedError("it has none of an FBX file's records")
    if records["Objects"]["Geometry"].name and not records["Connections"].name:
        raise MalformedError("it is cut off before its connections")
    settings = records["GlobalSettings"].properties
    sign = "-" if settings.get("UpAxisSign", 1) < 0 else ""
    up = sign + "xyz"[settings.get("UpAxis", 1)]
    metres = float(settings.get("UnitScaleFactor", 1)) / 100
    if not 0 < metres < 1e9:
        raise MalformedError(f"its unit is {metres:g} m")

    model = Model([], metres, up, unit_is_stated=True)
    objects = Objects(records, path)
    nodes = scene_nodes(objects)
    geometry = FbxGeometry(objects, nodes, FbxMaterials(objects, model.notes), model.omissions)

    def describe(node_id: int) -> Node[int]:
        """The nodes know their places, which are not always products of local transforms."""
        node = nodes[node_id]
        pieces = geometry.pieces_of(node) if node.is_shown else []
        return Node(
            node.record.label,
            pieces=pieces,
            children=node.children,
            instances=node.world_from_geometry[None],
        )

    model.pieces = flatten(nodes[ROOT].children, describe)
    hidden = (node.record for node in nodes.values() if not node.is_shown)
    if not model.pieces and any(objects.attached(record, "Geometry") for record in hidden):
        model.omissions.append(omission(path, "hidden parts", "Show them before exporting."))
    model.lamps = [*lamps_of(objects, nodes.values(), model.notes)]
    model.cameras = [
        camera_view(node.record.label, node.world_from_geometry, ahead=(1, 0, 0))
        for node in nodes.values()
        if any(each.kind == "Camera" for each in objects.attached(node.record, "NodeAttribute"))
    ]
    return model
