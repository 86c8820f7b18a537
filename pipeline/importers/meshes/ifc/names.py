"""What an IFC product answers to in the project file. This runs in the child."""

import re
from collections.abc import Iterator
from typing import Any

from ifcopenshell.util import element

from cavebake.pipeline.importers.common.hierarchy import distinct_names

_ROOFS = ("ROOF", "ROOFING")  # many exporters make a roof a lone slab or covering of this type


def ancestors_of(product: Any) -> list[Any]:
    """What it is a part of, then the spaces that hold it, up to its storey."""
    ancestors: list[Any] = []
    parent = _parent(product)
    while parent is not None and parent not in ancestors:
        is_too_wide = parent.is_a() in ("IfcBuilding", "IfcSite")
        if is_too_wide and any(map(_is_spatial, ancestors)):
            break
        ancestors.append(parent)
        parent = _parent(parent)
    return ancestors


def names_of(product: Any, ancestors: list[Any]) -> tuple[str, ...]:
    """Its own name comes first. A place lends no class: `IfcSite` is the terrain, not the house."""
    names = [product.Name or product.is_a(), product.is_a(), product.GlobalId, *_classes(product)]
    for ancestor in ancestors:
        if ancestor.is_a("IfcSite"):
            names += [ancestor.Name, ancestor.LongName]
        elif _is_spatial(ancestor):
            names += [ancestor.Name, ancestor.LongName, ancestor.GlobalId]
        else:
            names += [ancestor.Name, ancestor.GlobalId, *_classes(ancestor)]
    return distinct_names(*names)


def _parent(product: Any) -> Any:
    decompositions = [*getattr(product, "Decomposes", ()), *getattr(product, "Nests", ())]
    containments = getattr(product, "ContainedInStructure", ())
    parents = [relation.RelatingObject for relation in decompositions]
    parents += [relation.RelatingStructure for relation in containments]
    if not parents and product.is_a("IfcElement"):  # a window may have only its wall's storey
        parents.append(element.get_container(product))
    return next((parent for parent in parents if parent and parent.is_a("IfcProduct")), None)


def _is_spatial(product: Any) -> bool:
    return bool(product.is_a("IfcSpatialStructureElement") or product.is_a("IfcSpatialElement"))


def _classes(product: Any) -> Iterator[str]:
    yield product.is_a()
    yield re.sub(r"(Standard|Elemented)Case$", "", product.is_a())
    if element.get_predefined_type(product) in _ROOFS:
        yield "IfcRoof"
