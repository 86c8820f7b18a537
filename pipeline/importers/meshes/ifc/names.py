"""What an IFC product answers to in the project file. This runs in the child."""

import re
from collections.abc import Iterator
from typing import Any

from ifcopenshell.util import element

_ROOFS = ("ROOF", "ROOFING")  # many exporters make a roof a lone slab or covering of this type


def wholes_of(product: Any) -> list[Any]:
    """What it is a part of, then the spaces that hold it, up to its storey."""
    wholes: list[Any] = []
    while (product := _whole(product)) is not None and product not in wholes:
        is_too_wide = product.is_a() in ("IfcBuilding", "IfcSite")
        if is_too_wide and any(map(_is_place, wholes)):
            break
        wholes.append(product)
    return wholes


def names_of(product: Any, wholes: list[Any]) -> list[str]:
    """Its own name comes first. A place lends no class: `IfcSite` is the terrain, not the house."""
    names = [product.Name or product.is_a(), product.is_a(), product.GlobalId, *_classes(product)]
    for whole in wholes:
        if _is_place(whole):
            names += [whole.Name, whole.LongName, not whole.is_a("IfcSite") and whole.GlobalId]
        else:
            names += [whole.Name, whole.GlobalId, *_classes(whole)]
    return [*dict.fromkeys(filter(None, names))]


def _whole(product: Any) -> Any:
    parts = [*getattr(product, "Decomposes", ()), *getattr(product, "Nests", ())]
    wholes = [relation.RelatingObject for relation in parts]
    wholes += [own.RelatingStructure for own in getattr(product, "ContainedInStructure", ())]
    if not wholes and product.is_a("IfcElement"):  # a window may have only its wall's storey
        wholes.append(element.get_container(product))
    return next((whole for whole in wholes if whole and whole.is_a("IfcProduct")), None)


def _is_place(product: Any) -> bool:
    return bool(product.is_a("IfcSpatialStructureElement") or product.is_a("IfcSpatialElement"))


def _classes(product: Any) -> Iterator[str]:
    yield product.is_a()
    yield re.sub(r"(Standard|Elemented)Case$", "", product.is_a())
    if element.get_predefined_type(product) in _ROOFS:
        yield "IfcRoof"
