"""A stage at its first moment, as a model."""

from pathlib import Path
from typing import Any

import numpy as np
from pxr import Ar, Sdf, Tf, Usd, UsdGeom

from cavebake.errors import MalformedError
from cavebake.pipeline.importers.common.model import Model, camera_view
from cavebake.pipeline.importers.meshes.usd.assets import declare_dependencies, declare_used_layers
from cavebake.pipeline.importers.meshes.usd.composition import check_composition
from cavebake.pipeline.importers.meshes.usd.context import StageContext
from cavebake.pipeline.importers.meshes.usd.hierarchy import Hierarchy
from cavebake.pipeline.importers.meshes.usd.lamps import StageLamps
from cavebake.pipeline.importers.meshes.usd.layers import LayerStacks
from cavebake.pipeline.importers.meshes.usd.surfaces import Surfaces


def read_stage(path: Path, variant: str | None) -> Model:
    with Ar.ResolverContextBinder(Ar.GetResolver().CreateDefaultContextForAsset(str(path))):
        layers = _opened(path)
        check_composition(layers, variant)
        declare_dependencies(path)
        stage = Usd.Stage.Open(layers.root)
        model = _empty_model(stage)
        model.variants = _select_variant(stage, variant)
        for error in stage.GetCompositionErrors():
            model.omissions.append(
                f"Part of {path.name} is left out: {_plain_message(error, path)}"
            )
        is_blenders = stage.GetRootLayer().documentation.startswith("Blender")
        _fill(StageContext(path, Usd.TimeCode.EarliestTime(), model, is_blenders), stage)
        declare_used_layers(stage)
    model.notes = [*dict.fromkeys(model.notes)]
    model.omissions = [*dict.fromkeys(model.omissions)]
    return model


def _opened(path: Path) -> LayerStacks:
    try:
        layers = LayerStacks(path)
    except Tf.ErrorException as error:
        cause = error.args[0].commentary.replace(str(path), "line").replace("line:", "line ")
        raise MalformedError(f"USD cannot open it ({_plain_message(cause, path)})") from None
    if not layers.root:
        raise MalformedError("USD cannot open it")
    return layers


def _empty_model(stage: Any) -> Model:
    metres = UsdGeom.GetStageMetersPerUnit(stage)
    if not 0 < metres < 1e9:
        raise MalformedError(f"its unit is {metres:g} m")
    up = UsdGeom.GetStageUpAxis(stage).lower()
    return Model([], metres, up, UsdGeom.StageHasAuthoredMetersPerUnit(stage))


def _select_variant(stage: Any, variant: str | None) -> list[str]:
    """In every set that has it, also in those that a choice brings in. Returns all there are."""
    names: dict[str, None] = {}
    done: set[tuple[Any, Any, str]] = set()
    while True:
        changes = []
        for prim, variant_set in _variant_sets(stage):
            offered = variant_set.GetVariantNames()
            names |= dict.fromkeys(offered)
            if variant in offered and variant_set.GetVariantSelection() != variant:
                changes.append((*_edit_target(prim), variant_set.GetName()))
        if done.issuperset(changes):
            return [*names]
        done.update(changes)
        with Sdf.ChangeBlock():
            for layer, path, name in changes:
                Sdf.CreatePrimInLayer(layer, path).variantSelections[name] = variant


def _variant_sets(stage: Any) -> list[tuple[Any, Any]]:
    roots = stage.GetPseudoRoot(), *stage.GetPrototypes()
    prims = (prim for root in roots for prim in Usd.PrimRange(root, Usd.PrimIsActive))
    return [
        (prim, prim.GetVariantSet(name))
        for prim in prims
        if prim.HasVariantSets()
        for name in prim.GetVariantSets().GetNames()
    ]


def _edit_target(prim: Any) -> tuple[Any, Any]:
    """A layer and a path. Nothing can override what lies within an instance, so there the
    strongest layer itself is changed, in memory."""
    if prim.IsInPrototype():
        spec = prim.GetPrimStack()[0]
        return spec.layer, spec.path
    return prim.GetStage().GetSessionLayer(), prim.GetPath()


def _fill(context: StageContext, stage: Any) -> None:
    model = context.model
    model.lamps_are_areas = not context.is_blenders
    surfaces = Surfaces(context)
    hierarchy = Hierarchy(stage, context, surfaces.triangles_in)
    lamps = StageLamps(context, hierarchy.total.lamps)
    for placed in hierarchy.placements():
        if placed.node.is_surface:
            pieces = surfaces.pieces(placed)
            model.pieces += lamps.glowing(placed, pieces) if placed.node.is_lamp else pieces
        else:
            model.lamps += lamps.points(placed)
    for prim in stage.Traverse():
        if prim.IsA(UsdGeom.Camera):
            placing = UsdGeom.Camera(prim).ComputeLocalToWorldTransform(Usd.TimeCode.EarliestTime())
            model.cameras.append(camera_view(prim.GetName(), np.array(placing).T))


def _plain_message(error: object, path: Path) -> str:
    """Without the place in the library's own source, or the stage's folder."""
    words = str(error).rpartition(" : ")[2].replace(f"{path.absolute().parent.as_posix()}/", "")
    return " ".join(words.split()).strip("'")[:300]
