"""The kinds of value that a key can take. Each check words its own complaint."""

import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo, model_validator

from cavebake.errors import nearest, suggest
from cavebake.io.sniff import MESH_FORMATS
from cavebake.pipeline.project.paths import as_written, matching
from cavebake.pipeline.project.units import METRES_PER_UNIT, UP_AXES

Triple = tuple[float, float, float]

_LONGEST_NAME = 240  # bytes: a disk takes 255, and the longest ending is `-alpha.png.seal`


class KeyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if key in self.model_fields_set]

    def pick(self, *keys: str) -> dict[str, object]:
        return {key: getattr(self, key) for key in keys}

    def refuse_together(self, *keys: str) -> None:
        given = self.given(*keys)
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} say the same thing in two ways. Keep one.")


def shown(value: object) -> str:
    """A value roughly as it was typed."""
    if isinstance(value, dict):
        return "a table"
    try:
        text = str(value).lower() if isinstance(value, bool) else repr(value)
    except ValueError:  # Python prints no more than 4,300 digits
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def expected(wanted: str, value: object) -> ValueError:
    return ValueError(f"expected {wanted}, but found {shown(value)}.")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e30


def number(wanted: str, allowed: Callable[[float], bool] = math.isfinite) -> PlainValidator:
    def check(value: Any) -> float:
        if not (_is_number(value) and allowed(value)):
            raise expected(wanted, value)
        return float(value)

    return PlainValidator(check)


def whole_number(least: int, most: int) -> PlainValidator:
    def check(value: Any) -> int:
        if not (_is_number(value) and value == int(value) and least <= value <= most):
            raise expected(f"a whole number from {least} to {most}", value)
        return int(value)

    return PlainValidator(check)


def numbers(
    wanted: str,
    count: int | None,
    allowed: Callable[[float], bool] = math.isfinite,
    *,
    one_for_all: bool = False,
    not_all_zero: bool = False,
    kind: type = float,
) -> PlainValidator:
    def check(value: Any) -> tuple[float, ...]:
        items = [value] * count if count and one_for_all and _is_number(value) else value
        if not (
            isinstance(items, list)
            and count in (None, len(items))
            and all(_is_number(item) and allowed(item) for item in items)
            and (any(items) or not not_all_zero)
        ):
            raise expected(wanted, value)
        return tuple(kind(item) for item in items)

    return PlainValidator(check)


def one_of(choices: Iterable[str]) -> PlainValidator:
    names = list(choices)

    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise expected(f"one of {', '.join(names)}, in quotes", value)
        if value.lower() not in names:
            raise ValueError(f"'{value}' is not a choice. {suggest(value, names)}")
        return value.lower()

    return PlainValidator(check)


def existing_file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise expected("a file's path, in quotes", value)
    assert info.context is not None
    path = as_written(info.context["folder"], os.path.expanduser(value.strip()))  # noqa: PTH111
    if path.is_file():
        return path
    if path.is_dir():
        raise ValueError(f"'{value}' is a folder. Name the file in it.")
    if not value.isprintable():
        raise ValueError(f"a backslash in {value!r} began an escape. Write / between folders.")
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    if match := nearest(path.name, neighbours):
        raise ValueError(
            f"there is no file '{value}'. Did you mean '{Path(value).parent / match}'?"
        )
    raise ValueError(f"there is no file '{value}'. A relative path starts at the project file.")


def existing_folder(value: Any, info: ValidationInfo) -> Path:
    assert info.context is not None
    if not isinstance(value, str) or not value.strip():
        raise expected("a folder's path, in quotes", value)
    path = as_written(info.context["folder"], os.path.expanduser(value.strip()))  # noqa: PTH111
    if not path.is_dir():
        raise ValueError(
            f"there is no folder '{value}'. A relative path starts at the project file."
        )
    return path


def _mesh_files(value: Any, info: ValidationInfo) -> tuple[Path, ...]:
    items = value if isinstance(value, list) and value else [value]
    return tuple(dict.fromkeys(path for item in items for path in _matching_meshes(item, info)))


def _matching_meshes(value: Any, info: ValidationInfo) -> list[Path]:
    assert info.context is not None
    folder = info.context["folder"]
    is_glob = isinstance(value, str) and re.search(r"[*?[]", value)
    if not is_glob or as_written(folder, value).is_file():
        return [existing_file(value, info)]
    paths = [path for path in matching(folder, value) if path.suffix.lower()[1:] in MESH_FORMATS]
    if not paths:
        raise ValueError(
            f"no mesh file matches '{value}'. A relative path starts at the project file."
        )
    return paths


def one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _names(value: Any) -> tuple[str, ...]:
    items = one_or_more(value)
    if not (isinstance(items, list) and all(isinstance(item, str) and item for item in items)):
        raise expected('a list of names, such as ["Glass"]', value)
    return tuple(items)


def _label(value: Any) -> str:
    if not (isinstance(value, str) and value):
        raise expected("a name, in quotes", value)
    return value


def is_a_device(name: str) -> bool:
    """On Windows."""
    return bool(re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name))


def _name(value: str) -> str:
    # A name becomes a file's name, a task's name and a command's argument.
    if not re.fullmatch(r"\w([\w .+-]{0,78}[\w+-])?", value):
        raise ValueError(
            "this cannot be a name. Use up to 80 letters, digits, spaces and _ . + -, "
            "and start and end with a letter or digit."
        )
    if len(value.encode()) > _LONGEST_NAME:
        raise ValueError("this name is too long for a file's name. Shorten it.")
    if is_a_device(value):
        raise ValueError("Windows keeps this name for a device. Choose another.")
    return value


Name = Annotated[str, PlainValidator(_name)]
Label = Annotated[str, PlainValidator(_label)]  # a name from a model, which may hold anything
Names = Annotated[tuple[str, ...], PlainValidator(_names)]
File = Annotated[Path, PlainValidator(existing_file)]
Folder = Annotated[Path, PlainValidator(existing_folder)]
MeshFiles = Annotated[tuple[Path, ...], PlainValidator(_mesh_files)]
Units = Annotated[str, one_of(METRES_PER_UNIT)]
UpAxis = Annotated[str, one_of(UP_AXES)]
Number = Annotated[float, number("a number")]
Positive = Annotated[float, number("a number above 0", lambda x: x > 0)]
NotNegative = Annotated[float, number("a number, 0 or more", lambda x: x >= 0)]
Angle = Annotated[float, number("degrees, above 0 and up to 360", lambda x: 0 < x <= 360)]
Pair = Annotated[tuple[float, float], numbers("two numbers, [x, y]", 2)]
Tessellation = Annotated[float, number("metres, at least 1e-6", lambda x: x >= 1e-6)]
Point = Annotated[Triple, numbers("three numbers, [x, y, z]", 3)]
Direction = Annotated[
    Triple, numbers("a direction: three numbers, not all 0", 3, not_all_zero=True)
]
Reflectance = Annotated[
    Triple,
    numbers("a number or [r, g, b], from 0 to 1", 3, lambda x: 0 <= x <= 1, one_for_all=True),
]
Radiance = Annotated[
    Triple, numbers("a number or [r, g, b], 0 or more", 3, lambda x: x >= 0, one_for_all=True)
]


class Framed(KeyTable):
    """A table that names a mesh file, and may say what its coordinates mean."""

    units: Units | None = None
    scale: Positive | None = None
    up: UpAxis | None = None
    tessellation: Tessellation | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        self.refuse_together("units", "scale")
        return self

    @property
    def metres_per_unit(self) -> float | None:
        return METRES_PER_UNIT[self.units] if self.units else self.scale


def distinct_on_any_disk(tables: dict[str, Any]) -> dict[str, Any]:
    seen: dict[str, str] = {}
    for name in tables:
        other = seen.setdefault(name.casefold(), name)
        if other != name:
            raise ValueError(
                f"'{other}' and '{name}' would be one file on Windows and macOS. Rename one."
            )
    return tables
