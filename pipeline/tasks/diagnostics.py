"""Warnings that take several steps' results to tell. No one step can keep them, since an edit may
mend one without redoing that step."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from cavebake.artifacts import formats, store
from cavebake.errors import suggest
from cavebake.pipeline.engine.memos import read_memo, write_memo
from cavebake.pipeline.engine.step import Step
from cavebake.pipeline.project.diagnostics import diagnose_project
from cavebake.pipeline.project.rig_schema import Rig
from cavebake.pipeline.tasks.plan import FOLDER, Plan
from cavebake.shading.lamps import naming_none

_MEMO = FOLDER.memos / "diagnostics.json"


class Diagnostics:
    """A check waits until its steps are built, and its result holds until they change."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._remembered: dict[str, list[str]] = read_memo(_MEMO)
        self._found: dict[str, list[str]] = {}
        for name, step in plan.bakes.rigs.items():
            rig = plan.project.rig[name]
            self._check(partial(_diagnose_viewer, name, rig), [step], name, rig.viewer)
        tables = _dimmers_named(plan)
        if any(tables.values()):
            transfers = [*plan.bakes.transfers.values()]
            self._check(partial(_diagnose_dimmers, tables, transfers), transfers, tables)

    @property
    def warnings(self) -> list[str]:
        checked = (warning for warnings in self._found.values() for warning in warnings)
        return [*diagnose_project(self._plan.project), *checked]

    def remember(self) -> None:
        write_memo(_MEMO, self._found)

    def _check(self, check: Callable[[], Iterator[str]], steps: list[Step], *keys: object) -> None:
        key = json.dumps([*keys, *(step.digest for step in steps)])
        if key in self._remembered:
            self._found[key] = self._remembered[key]
        elif not any(step.faults() for step in steps):
            self._found[key] = [*check()]


def _diagnose_viewer(name: str, rig: Rig) -> Iterator[str]:
    from cavebake.pipeline.rig.maps.viewer import viewer_fault

    pictures = []
    for projector in rig.projector:
        with store.opened(FOLDER.projector(name, projector), formats.ProjectorMaps) as maps:
            pictures.append((maps.meter[...], maps.position[...]))
    if fault := viewer_fault(np.array(rig.viewer), pictures):
        yield (
            f"rig.{name}.viewer is {fault}. It is the head's resting place in metres, "
            "such as [0, 1.6, 0], and the head faces -Z."
        )


def _dimmers_named(plan: Plan) -> dict[str, list[str]]:
    """By the table that names them."""
    project = plan.project
    tables = {f"light.{name}": list(light.lamps or ()) for name, light in project.light.items()}
    for name, timeline in project.timeline.items():
        patterns = [pattern for key in timeline.keys for pattern in key.lamps or ()]
        tables[f"timeline.{name}"] = list(dict.fromkeys(patterns))
    return tables


def _diagnose_dimmers(tables: dict[str, list[str]], transfers: list[Step]) -> Iterator[str]:
    """A light serves every scene, so it takes all the bakes to tell that one names no lamp."""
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
