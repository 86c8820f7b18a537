"""Facts as text for a terminal."""

from collections.abc import Iterator
from itertools import islice

from cavebake.pipeline.survey.facts import Facts

_MOST_ROWS = 60
_WIDEST_COLUMN = 48
_TITLES = {"size_m": "Size (m)", "materials": "Materials (triangles)", "parts": "Parts (triangles)"}


def listing(facts: Facts) -> Iterator[str]:
    for key, value in facts.items():
        title = _TITLES.get(key) or key.replace("_", " ").capitalize()
        if key == "warnings":
            yield from (f"Warning: {warning}" for warning in value)
        elif isinstance(value, dict) and value:
            yield f"{title}:"
            yield from _rows(value)
        else:
            yield f"{title}: {_shown(value)}"


def _rows(table: dict[str, object]) -> Iterator[str]:
    width = min(max(map(len, table)), _WIDEST_COLUMN)
    for name, item in islice(table.items(), _MOST_ROWS):
        yield f"  {name:{width}}  {_shown(item)}"
    if len(table) > _MOST_ROWS:
        yield f"  and {len(table) - _MOST_ROWS:,} more; --json lists them all"


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_shown(item)} {name}" for name, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return f"{value:,}" if type(value) is int else str(value)
