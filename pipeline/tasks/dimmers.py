"""Dimmers that name no lamp. A light serves every scene, so it takes all the bakes to tell."""

from collections.abc import Iterator

from cavebake.artifacts import formats, store
from cavebake.errors import suggest
from cavebake.shading.lamps import naming_none

from .plan import Plan


def doubts_of_dimmers(plan: Plan) -> Iterator[str]:
    project, transfers = plan.project, plan.bakes.transfers.values()
    tables = {f"light.{name}": list(light.lamps or ()) for name, light in project.light.items()}
    for name, timeline in project.timeline.items():
        tables[f"timeline.{name}"] = [*{p: p for key in timeline.keys for p in key.lamps or ()}]
    if not any(tables.values()):
        return
    names = []
    for step in transfers:
        with store.opened(step.outputs[0], formats.Transfer) as transfer:
            names += transfer.lamps.names
    for where, patterns in tables.items():
        for pattern in naming_none(patterns, names):
            yield (
                f"{where}: no scene has a lamp, glowing material, panel or group of them called "
                f"'{pattern}', so that dimmer does nothing. {suggest(pattern.strip('*'), names)}"
            )
