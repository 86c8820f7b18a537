"""COLLADA's morphs and skins, with the weights and in the pose that the file was saved with."""

from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from cavebake.errors import MalformedError, some_of
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.skinning import Skin, skinned
from cavebake.pipeline.importers.meshes.collada.document import Document, integers, numbers
from cavebake.pipeline.importers.meshes.collada.geometry import (
    ColladaPrimitive,
    control_points_of,
    index_width,
    read_geometry,
)

_BIND_SHAPE = -1  # in place of a joint


def controlled(
    document: Document, instance: Element, node: Element, notes: list[str]
) -> list[ColladaPrimitive]:
    """The primitives of an <instance_controller>, in the frame of its node."""
    url = instance.attrib["url"]
    skin = _deformer(document, url, "skin")
    if skin is None:
        return _morphed(document, url)
    primitives = _morphed(document, skin.attrib["source"])
    if not primitives:
        return []

    joint_matrices = _joint_matrices(document, instance, skin, notes)
    matrices = _vertex_matrices(skin, joint_matrices, primitives)
    bind_shape = numbers(skin.findtext("bind_shape_matrix"))
    if len(bind_shape):
        matrices = matrices @ bind_shape.reshape(4, 4)
    # The joints take a skin all the way to the world, so its own node must not move it again.
    matrices = np.linalg.pinv(document.world_transform(node)) @ matrices
    return [
        primitive._replace(piece=skinned(primitive.piece, matrices[primitive.control_points]))
        for primitive in primitives
    ]


def _deformer(document: Document, url: str, tag: str) -> Element | None:
    controller = document.find("controller", url)
    return None if controller is None else controller.find(tag)


def _morphed(document: Document, url: str) -> list[ColladaPrimitive]:
    """`url` names a morph, or a plain geometry."""
    morph = _deformer(document, url, "morph")
    if morph is None:
        return read_geometry(document.linked("geometry", url))
    base = document.linked("geometry", morph.attrib["source"])
    primitives = read_geometry(base)
    weights = _floats(_source(morph, "targets", "MORPH_WEIGHT"))
    if not weights.any():
        return primitives

    rest = control_points_of(base)
    is_relative = morph.get("method") == "RELATIVE"
    points = rest.copy()
    targets = _names(_source(morph, "targets", "MORPH_TARGET"))
    for name, weight in zip(targets, weights, strict=True):
        target = control_points_of(document.linked("geometry", f"#{name}"))
        if target.shape != rest.shape:
            raise MalformedError(f"the morph target '{name}' does not match its mesh's vertices")
        points += weight * (target if is_relative else target - rest)
    return [
        # The file's normals are those of the base shape.
        ColladaPrimitive(symbol, replace(piece, positions=points[rows], normals=None), rows)
        for symbol, piece, rows in primitives
    ]


def _joint_matrices(
    document: Document, instance: Element, skin: Element, notes: list[str]
) -> Array:
    """(J, 4, 4), from the bind shape to the world."""
    names = _names(_source(skin, "joints", "JOINT"))
    inverse_binds = _floats(_source(skin, "joints", "INV_BIND_MATRIX")).reshape(-1, 4, 4)
    matrices = np.tile(np.eye(4), (len(inverse_binds), 1, 1))
    if len(names) != len(inverse_binds):
        notes.append(
            f"A skin of {document.path.name} has {len(names)} names for {len(inverse_binds)} "
            "joints, so it stays as it was bound. Name the joints without spaces."
        )
        return matrices
    nodes = _joint_nodes(document, instance)
    missing = [name for name in names if name not in nodes]
    if missing:
        notes.append(
            f"{document.path.name} lacks the joints {some_of(missing, 5)}, so what they move "
            "stays as it was bound. Export the skeleton too."
        )
    for joint, name in enumerate(names):
        if name in nodes:
            matrices[joint] = document.world_transform(nodes[name]) @ inverse_binds[joint]
    return matrices


def _joint_nodes(document: Document, instance: Element) -> dict[str | None, Element]:
    """By what a skin may call them. The rule is a sid within the instance's skeletons, since two
    skeletons may use the same ones. Exporters also name no skeleton, or use ids or names."""
    links = instance.iterfind("skeleton")
    skeletons = [document.find("node", (link.text or "").strip()) for link in links]
    nodes: dict[str | None, Element] = {}
    for scope in (skeletons, [document.root]):
        within = [node for root in scope if root is not None for node in root.iter("node")]
        for key in ("sid", "id", "name"):
            for node in within:
                nodes.setdefault(node.get(key), node)
    return nodes


def _vertex_matrices(
    skin: Element, joint_matrices: Array, primitives: list[ColladaPrimitive]
) -> Array:
    """(N, 4, 4), for each control point."""
    counts = integers(skin.findtext("vertex_weights/vcount"))
    joint_column = _column(skin, "JOINT")
    weight_column = _column(skin, "WEIGHT")
    width = index_width(skin.findall("vertex_weights")[0])
    indices = integers(skin.findtext("vertex_weights/v")).reshape(-1, width)
    name = primitives[0].piece.names[0]
    if (counts < 0).any() or counts.sum() != len(indices):
        raise MalformedError(f"the weights of '{name}' do not match their counts")
    joints = indices[:, joint_column]
    weights = _floats(_source(skin, "vertex_weights", "WEIGHT"))
    last_used = max(primitive.control_points.max(initial=0) for primitive in primitives)
    return Skin(
        name,
        np.concatenate([joint_matrices, [np.eye(4)]]),
        vertices=np.repeat(np.arange(len(counts)), counts),
        joints=np.where(joints == _BIND_SHAPE, len(joint_matrices), joints),
        weights=weights[indices[:, weight_column]],
    ).vertex_matrices(max(len(counts), last_used + 1))


def _input(deformer: Element, group: str, semantic: str) -> Element:
    link = deformer.find(f"{group}/input[@semantic='{semantic}']")
    if link is None:
        raise MalformedError(f"a {deformer.tag} has no {semantic}")
    return link


def _column(skin: Element, semantic: str) -> int:
    return int(_input(skin, "vertex_weights", semantic).get("offset", 0))


def _source(deformer: Element, group: str, semantic: str) -> Element:
    wanted = _input(deformer, group, semantic).attrib["source"].removeprefix("#")
    for source in deformer.iterfind("source"):
        if source.get("id") == wanted:
            return source
    raise MalformedError(f"it refers to the source '{wanted}', which its {deformer.tag} lacks")


def _floats(source: Element) -> Array:
    return numbers(source.findtext("float_array"))


def _names(source: Element) -> list[str]:
    arrays = (source.findtext(tag) for tag in ("Name_array", "IDREF_array", "SIDREF_array"))
    return next(filter(None, arrays), "").split()
