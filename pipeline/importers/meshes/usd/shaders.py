"""The values and connections of a shader's inputs."""

from typing import Any

from pxr import UsdShade


def stating(shader: Any, key: str) -> Any:
    """The attribute that holds an input's value, which may be the material's own; or None."""
    given = shader.GetInput(key)
    attributes = given.GetValueProducingAttributes() if given else ()
    return next((own for own in (*attributes, given.GetAttr()) if own and own.HasValue()), None)


def value_of(shader: Any, key: str, usual: Any, time: Any) -> Any:
    attribute = stating(shader, key)
    value = attribute.Get(time) if attribute else None
    return usual if value is None else value


def feeding(shader: Any, key: str) -> tuple[Any, str]:
    """The shader that an input is connected to, and the name of its output."""
    given = shader.GetInput(key)
    for attribute in given.GetValueProducingAttributes(True) if given else ():
        return UsdShade.Shader(attribute.GetPrim()), attribute.GetBaseName()
    return None, ""


def kind_of(shader: Any) -> str:
    return str(shader.GetShaderId() or "") if shader else ""
