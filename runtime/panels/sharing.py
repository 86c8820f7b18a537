"""Nodes pool their samples: each sends its own estimate to the lead, which sends back the sum."""

import time
from typing import TYPE_CHECKING, Any

from cavebake.runtime.panels.estimates import Reflection, merged

if TYPE_CHECKING:
    from cavebake.runtime.panels.drawing import Panels

_INTERVAL = 0.2  # seconds between two panels sent


class Sharing:
    def __init__(self) -> None:
        self._sent: dict[int, Reflection] = {}
        self._heard: dict[tuple[bytes, int], Reflection] = {}
        self._due, self._turn = 0.0, 0

    def start_over(self) -> None:
        """For a node that has heard nothing yet."""
        self._sent = {}

    def own_part(self, panels: "Panels | None") -> list[Any] | None:
        number = self._next(panels)
        return self._once(number, panels.gatherer.own[number]) if panels and number >= 0 else None

    def take_part(self, panels: "Panels | None", node: bytes, fields: Any) -> None:
        if panels and fields:
            number = range(len(panels.sizes))[fields[0]]
            self._heard[node, number] = Reflection.unpacked(fields[1:], panels.sizes[number])

    def total(self, panels: "Panels | None") -> list[Any] | None:
        if (
            not panels
            or (number := self._next(panels)) < 0
            or not (own := panels.gatherer.own[number])
        ):
            return None
        self._heard = {
            key: e for key, e in self._heard.items() if key[1] != number or e.job == own.job
        }
        parts = [own, *(e for key, e in self._heard.items() if key[1] == number)]
        fields = self._once(number, merged(parts) if self._is_new(number, parts) else None)
        self.take_total(panels, fields)
        return fields

    def take_total(self, panels: "Panels | None", fields: Any) -> None:
        if panels and fields:
            panels.gatherer.shared[fields[0]] = Reflection.unpacked(
                fields[1:], panels.sizes[fields[0]]
            )

    def _next(self, panels: "Panels | None") -> int:
        if not panels or time.perf_counter() < self._due:
            return -1
        self._due, self._turn = time.perf_counter() + _INTERVAL, self._turn + 1
        return self._turn % len(panels.sizes)

    def _is_new(self, number: int, parts: list[Reflection]) -> bool:
        sent = self._sent.get(number)
        return not sent or sent[:2] != (parts[0].job, sum(part.samples for part in parts))

    def _once(self, number: int, estimate: Reflection | None) -> list[Any] | None:
        if not estimate or not self._is_new(number, [estimate]):
            return None
        self._sent[number] = estimate
        return [number, *estimate.packed()]
