"""Finds and reads the project file, and reports all its mistakes in one message."""

import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cavebake.errors import UserError, nearest, suggest
from cavebake.io.files import PROJECT_FILE
from cavebake.io.sniff import check_not_placeholder
from cavebake.io.text import read_text
from cavebake.pipeline.project.schema import Project
from cavebake.pipeline.project.values import expected

Location = Sequence[int | str]

_WANTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list",
}


def find_root(start: Path) -> Path:
    """The nearest folder, at or above `start`, that is a project."""
    for folder in (start, *start.parents):
        if (folder / PROJECT_FILE).is_file():
            return folder
    raise UserError(
        f"There is no {PROJECT_FILE} in {start} or above it. "
        "Go to a project's folder, or make one with `cavebake init DIR`."
    )


def load_project(root: Path, mpcdi_keys: Callable[[Path], dict[str, Any]]) -> Project:
    """`mpcdi_keys` reads the keys that a rig's `mpcdi` file supplies."""
    path = root / PROJECT_FILE
    if not path.is_file():
        raise UserError(f"There is no {path.absolute()}. Make a project with `cavebake init DIR`.")
    if path.stat().st_size:
        check_not_placeholder(path)
    document = _parse(read_text(path))
    context = {"folder": path.parent, "mpcdi_keys": mpcdi_keys}
    try:
        return Project.model_validate(document, context=context)
    except ValidationError as error:
        raise mistakes(list(_describe_all(error.errors()))) from None


def mistakes(problems: list[str]) -> UserError:
    if len(problems) == 1:
        return UserError(f"{PROJECT_FILE}: {problems[0]}")
    listed = "".join(f"\n  {problem}" for problem in problems)
    return UserError(f"{PROJECT_FILE} has {len(problems)} mistakes:{listed}")


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise mistakes(["its brackets are nested too deeply. Check the file."]) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise mistakes([f"{error}.\n    {line.strip()[:200]}\n{_remedy(line, error)}"]) from None
    except ValueError:  # Python converts no more than 4,300 digits
        longest = max(re.finditer(r"[\d_]+", text), key=lambda digits: len(digits[0]))
        number = text.count("\n", 0, longest.start()) + 1
        raise mistakes(
            [f"line {number} has a number of {len(longest[0]):,} digits. Check the line."]
        ) from None


def _remedy(line: str, error: Exception) -> str:
    if re.search("overwrite|twice", str(error)):
        return "This key or table is there already. Keep one of the two."
    if "\u00a0" in line:
        return "The line has a no-break space, as text copied from a web page may. Type it again."
    if "\\" in line:
        return "Write a path with / between its folders, or put it in 'single quotes'."
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return 'Replace the curly quotes with straight ones (").'
    return 'In TOML, text is in "quotes", a list is [1, 2.5, 3], and a switch is true or false.'


def _describe_all(errors: list[ErrorDetails]) -> Iterator[str]:
    # A misspelt key is one mistake, though it is both unknown and missing.
    misspelt = set()
    for error in errors:
        if error["type"] == "extra_forbidden":
            *table, key = error["loc"]
            misspelt.add((*table, nearest(str(key), _keys_at(table))))
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in misspelt):
            yield _place(error["loc"]) + _describe(error)


def _place(location: Location) -> str:
    """As in `rig.cave.surface[2]: `."""
    steps = (step for step in location if step != "[key]")
    path = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)
    return f"{path.removeprefix('.')}: " if path else ""


def _describe(error: ErrorDetails) -> str:
    kind = error["type"]
    location = error["loc"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        if location[-3:-2] == ("material",) and isinstance(error["input"], dict):
            return f'a name with a dot needs quotes. Write "{location[-2]}.{location[-1]}".'
        return f"unknown key. {suggest(str(location[-1]), _keys_at(location[:-1]))}"
    if kind == "missing":
        return "this key is needed. Add it."
    if kind == "value_error":
        return str(context["error"])
    if kind in ("too_short", "too_long"):
        count = context.get("min_length", context.get("max_length"))
        return f"has {context['actual_length']} entries, but needs {count}."
    if kind == "model_type" and location[-1] in _keys_at((*location[:-1], "NAME")):
        table = ".".join(map(str, location[:-1]))
        return f"the table has no name. Write its header as [{table}.NAME]."
    return str(expected(_WANTED[kind], error["input"])) if kind in _WANTED else error["msg"]


def _keys_at(location: Location) -> list[str]:
    """The keys of the table at this place in the file."""
    table: type[BaseModel] | None = Project
    steps = iter(location)
    for step in steps:
        if table and isinstance(step, str) and step in table.model_fields:
            annotation = table.model_fields[step].annotation
            if getattr(annotation, "__origin__", None) is dict:
                next(steps, None)  # the user's own name
            table = _table_in(annotation)
    return list(table.model_fields) if table else []


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
