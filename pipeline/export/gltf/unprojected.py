"""Projected textures by UVs, since glTF knows no other way."""

from dataclasses import replace

import numpy as np

from cavebake.artifacts.formats import Transfer
from cavebake.pipeline.grouping import distinct_rows
from cavebake.pipeline.tracing.attributes import COLUMNS, rows_of, with_boxes
from cavebake.pipeline.tracing.projection import projected_uvs
from cavebake.shading.material import PROJECTED


def unprojected(transfer: Transfer) -> Transfer:
    """The second UVs of those faces become metres. Each takes one side of its box, so a curve has
    seams where the viewer blends."""
    is_projected = [texture.uv_set == PROJECTED for texture in transfer.textures]
    has_one = [any(is_projected[n] for n in m.textures.values()) for m in transfer.materials]
    is_wanted = np.take(has_one, transfer.face_materials())
    if not is_wanted.any():
        return transfer
    rows = with_boxes(rows_of(transfer), transfer.positions, transfer.boxes, transfer.origin)
    uvs = rows[:, COLUMNS["second_uvs"][0]][transfer.faces]
    uvs[is_wanted] = projected_uvs(rows[transfer.faces[is_wanted]])
    uvs = uvs.reshape(-1, 2)
    first, faces = distinct_rows(np.column_stack([transfer.faces.ravel(), uvs.view(np.int32)]))
    vertices = transfer.faces.ravel()[first]
    fields = {name: getattr(transfer, name) for name in (*COLUMNS, "positions", "sides")}
    fields = {name: own[vertices] if len(own) else own for name, own in fields.items()}
    textures = [replace(texture, uv_set=min(texture.uv_set, 1)) for texture in transfer.textures]
    fields |= {"second_uvs": uvs[first], "faces": faces.reshape(-1, 3).astype(np.int32)}
    return replace(transfer, **fields, textures=textures, boxes=transfer.boxes[:0])
