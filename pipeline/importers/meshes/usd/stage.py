"""A stage's hierarchy, at its first moment."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Tf, Usd, UsdGeom, UsdLux, UsdShade

from cavebake.errors import MalformedError
from cavebake.io import limits
from cavebake.maths.geometry import Array
from cavebake.pipeline.importers.common.hierarchy import Node, flatten
from cavebake.pipeline.importers.common.model import Model, lines_left_out, omission

from .lamps import read_lamp
from .materials import UsdMaterials
from .shapes import SHAPES, pieces_of

Key = tuple[Any, int]  # a prim, and which of a point instancer's copies; or -1

_LINES = ("Points", "BasisCurves", "NurbsCurves", "HermiteCurves")


class StageReader:
    def __init__(self, path: Path, variant: str | None) -> None:
        try:
            self._stage = Usd.Stage.Open(str(path))
        except Tf.ErrorException as error:
            cause = error.args[0].commentary.replace(str(path), "line").replace("line:", "line ")
            raise MalformedError(f"USD cannot open it ({_last_words(cause)})") from None
        self._path, self._time = path, Usd.TimeCode.EarliestTime()
        up, metres = UsdGeom.GetStageUpAxis(self._stage), UsdGeom.GetStageMetersPerUnit(self._stage)
        if not 0 < metres < 1e9:
            raise MalformedError(f"its unit is {metres:g} m")
        is_stated = UsdGeom.StageHasAuthoredMetersPerUnit(self._stage)
        self._model = Model([], metres, up.lower(), is_stated, variants=self._choose(variant))
        self._materials = UsdMaterials(path, self._time, self._model.notes)
        self._transforms = UsdGeom.XformCache(self._time)
        self._shared: dict[object, list[Key]] = {}
        self._copies: dict[Any, list[Node[Key]]] = {}

    def model(self) -> Model:
        model = self._model
        for error in self._stage.GetCompositionErrors():
            model.omissions.append(f"Part of {self._path.name} is left out: {_last_words(error)}")
        model.pieces = flatten(
            [(prim, -1) for prim in self._stage.GetPseudoRoot().GetChildren()], self._node
        )
        is_blenders = self._stage.GetRootLayer().documentation.startswith("Blender")
        for prim in self._stage.Traverse(Usd.TraverseInstanceProxies()):
            if prim.HasAPI(UsdLux.LightAPI) and self._is_shown(prim):
                transform = np.array(self._transforms.GetLocalToWorldTransform(prim)).T
                if lamp := read_lamp(
                    prim, transform, self._time, model.metres_per_unit or 1, is_blenders
                ):
                    model.lamps.append(lamp)
                else:
                    remedy = (
                        "Give a sky in [light.NAME], and other lamps in [scene.NAME.lamp.NAME]."
                    )
                    model.notes.append(omission(self._path, f"{prim.GetTypeName()}s", remedy))
        model.notes, model.omissions = ([*dict.fromkeys(n)] for n in (model.notes, model.omissions))
        return model

    def _choose(self, variant: str | None) -> list[str]:
        """Returns all that there are."""
        self._stage.SetEditTarget(self._stage.GetSessionLayer())
        names: list[str] = []
        paths = [prim.GetPath() for prim in self._stage.Traverse() if prim.HasVariantSets()]
        for prim in filter(None, map(self._stage.GetPrimAtPath, paths)):
            for choices in map(prim.GetVariantSet, prim.GetVariantSets().GetNames()):
                names += choices.GetVariantNames()
                if variant in choices.GetVariantNames():
                    choices.SetVariantSelection(variant)
        return [*dict.fromkeys(names)]

    def _is_shown(self, prim: Any) -> bool:
        imageable = UsdGeom.Imageable(prim)
        return not imageable or (
            imageable.ComputeVisibility(self._time) != "invisible"
            and imageable.ComputePurpose() in ("default", "render")
        )

    def _node(self, key: Key) -> Node[Key]:
        prim, copy = key
        if copy >= 0:
            return self._copies[prim][copy]
        if not self._is_shown(prim) or prim.IsA(UsdShade.Material):
            return Node()
        local, is_absolute = self._transforms.GetLocalTransformation(prim)
        if is_absolute:
            local *= self._transforms.GetParentToWorldTransform(prim).GetInverse()
        node: Node[Key] = Node(prim.GetDisplayName() or prim.GetName(), np.array(local).T)
        if (kind := prim.GetTypeName()) == "PointInstancer":
            return replace(node, children=self._copies_of(prim))
        if kind in _LINES:
            self._model.omissions.append(lines_left_out(self._path))
        elif prim.IsA(UsdGeom.Gprim) and kind not in ("Mesh", *SHAPES):
            self._model.omissions.append(omission(self._path, f"{kind}s", "Export them as meshes."))
        elif prim.IsA(UsdGeom.Gprim):
            pieces = pieces_of(prim, self._time, self._materials)
            node, parent = replace(node, pieces=pieces), prim.GetParent()
            if parent.IsA(UsdGeom.Xform) and len(_children(parent)) == 1:  # the object's name
                node = replace(node, name=parent.GetDisplayName() or parent.GetName())
        children = [(child, -1) for child in _children(prim)]
        if prim.IsInstance():  # read once, so that the limits are checked before it is multiplied
            bound = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial()[0].GetPath()
            children = self._shared.setdefault((prim.GetPrototype(), bound), children)
        return replace(node, children=children)

    def _copies_of(self, prim: Any) -> list[Key]:
        instancer = UsdGeom.PointInstancer(prim)
        kinds = np.array(instancer.GetProtoIndicesAttr().Get(self._time) or [], int)
        limits.check(
            len(kinds), limits.INSTANCES, "placed parts", "Export it with its parts joined."
        )
        kinds = kinds[
            np.array(instancer.ComputeMaskAtTime(self._time) or [True] * len(kinds), bool)
        ]
        transforms: Array = np.array(
            instancer.ComputeInstanceTransformsAtTime(
                self._time, self._time, instancer.ExcludeProtoXform
            )
        )
        prototypes = [*map(self._stage.GetPrimAtPath, instancer.GetPrototypesRel().GetTargets())]
        self._copies[prim] = [
            Node("", transform.T, children=[(prototypes[kind], -1)])
            for kind, transform in zip(kinds, transforms, strict=True)
        ]
        return [(prim, copy) for copy in range(len(kinds))]


def _children(prim: Any) -> Any:
    return prim.GetFilteredChildren(Usd.TraverseInstanceProxies())


def _last_words(error: object) -> str:
    """Without the place in the library's own source."""
    return " ".join(str(error).rpartition(" : ")[2].split()).strip("'")[:300]
