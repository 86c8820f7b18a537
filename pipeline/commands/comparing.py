"""`cavebake diff`."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import click

from cavebake.errors import UserError, printable
from cavebake.pipeline.report.diff.folders import changes, find_build

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_LIMIT = click.FloatRange(0)


@click.command()
@click.argument("old", type=_FOLDER)
@click.argument("new", type=_FOLDER)
@click.option("--max-warp", "warp", type=_LIMIT, metavar="PIXELS", help="That any pixel may move.")
@click.option("--max-blend", "blend", type=_LIMIT, metavar="PERCENT", help="Of any pixel's share.")
@click.option("--max-light", "light", type=_LIMIT, metavar="PERCENT", help="Of a scene or a sky.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def diff(old: Path, new: Path, as_json: bool, **limits: float | None) -> None:
    """Say what differs between two build folders. Fails only if a limit is passed."""
    found = dict(changes(find_build(old), find_build(new)))
    beyond = []
    for place, change in found.items():
        for name, figure in change.figures.items():
            limit = limits[name]
            if limit is not None and not figure <= limit:  # so that NaN is beyond any limit
                beyond.append(f"{place}: beyond --max-{name} {limit:g}")
    if as_json:
        listed = {
            place: {"summary": change.words, **_as_json(change.figures)}
            for place, change in found.items()
        }
        click.echo(json.dumps({"ok": not beyond, "changes": listed}, indent=2))
    else:
        lines = "\n".join(f"{place}: {change.words}" for place, change in found.items())
        click.echo(printable(lines) or "The artifacts are the same.")
    if beyond:
        lines = "".join(f"  {line}\n" for line in beyond)
        raise UserError(f"The change is too large:\n{lines}If that is meant, raise the limit.")


def _as_json(figures: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no infinity."""
    return {name: figure if math.isfinite(figure) else None for name, figure in figures.items()}
