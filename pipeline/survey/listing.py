"""Facts as text for a terminal."""

from collections.abc import Iterator

from cavebake.pipeline.survey.facts import Facts

_MOST_ROWS = 60
_TITLES = {"size_m": "Size (m)", "materials": "Materials (triangles)", "parts": "Parts (triangles)"}


def listing(facts: Facts) -> Iterator[str]:
    for key, value in facts.items():
        title = _TITLES.get(key) or key.replace("_", " ").capitalize()
        if key == "warnings":
            yield from (f"Warning: {warning}" for warning in value)
        elif isinstance(value, dict) and value:
            yield f"{title}:"
            width = min(max(map(len, value)), 48)
            for name, item in list(value.items())[:_MOST_ROWS]:
                yield f"  {name:{width}}  {_shown(item)}"
            if len(value) > _MOST_ROWS:
                yield f"  and {len(value) - _MOST_ROWS:,} more; --json lists them all"
        else:
            yield f"{title}: {_shown(value)}"


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_shown(item)} {name}" for name, item in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return f"{value:,}" if type(value) is int else str(value)
