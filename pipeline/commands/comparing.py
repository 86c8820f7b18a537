"""`cavebake diff`."""

import json
import math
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
    beyond = [
        f"{place}: beyond --max-{name} {limit:g}"
        for place, change in found.items()
        for name, figure in change.figures.items()
        if (limit := limits[name]) is not None and not figure <= limit
    ]
    if as_json:
        listed = {
            place: {"summary": change.words}
            | {name: x if math.isfinite(x) else None for name, x in change.figures.items()}
            for place, change in found.items()
        }
        click.echo(json.dumps({"ok": not beyond, "changes": listed}, indent=2))
    else:
        lines = "\n".join(f"{place}: {change.words}" for place, change in found.items())
        click.echo(printable(lines) or "The artifacts are the same.")
    if beyond:
        remedy = "If that is meant, raise the limit."
        raise UserError("\n  ".join(["The change is too large:", *beyond]) + f"\n{remedy}")
