"""The gather of a scene's panels, on a thread of its own or at once. It needs no OpenGL."""

import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cavebake.artifacts.formats import Panel, Transfer
from cavebake.errors import UserError, warn
from cavebake.maths.geometry import Array
from cavebake.pipeline.tracing.baked import TracedTransfer
from cavebake.pipeline.tracing.emitters import emitters_of, map_of
from cavebake.pipeline.tracing.gather import BakedPanel, Surroundings
from cavebake.runtime.panels.estimates import Reflection, merged
from cavebake.shading.relight import Lighting

CONVERGED = 128  # samples of a texel

_SAMPLES_A_PASS = 100_000


@dataclass(frozen=True)
class Job:
    name: str  # the same on every node
    eye: Array
    lights: tuple[str | None, str | None]
    fade: float
    turn: float
    disc: Array  # lux
    lighting: Callable[[], Lighting]
    levels: Array  # of the groups of lamps


class Gatherer:
    """The thread publishes whole estimates by replacing them, so that readers need no lock."""

    def __init__(
        self, transfer: Transfer, panels: list[Panel], sky_pixels: Callable[[str | None], Array]
    ) -> None:
        self._baked = TracedTransfer(transfer)
        self._placed = [BakedPanel(self._baked, panel) for panel in panels]
        self._map = lru_cache(4)(lambda name: map_of(sky_pixels(name)))
        self.own: list[Reflection | None] = [None] * len(panels)
        self.shared: list[Reflection | None] = [None] * len(panels)  # of all nodes
        self._job: Job | None = None
        self._lit: tuple[object, Surroundings] | None = None
        self._wake, self._is_stopped = threading.Event(), False
        self._thread: threading.Thread | None = None

    def best(self, number: int) -> Reflection | None:
        """That of all nodes comes first, so that they show the same."""
        shared = self.shared[number]
        return shared if shared and self._job and shared.job == self._job.name else self.own[number]

    def finish(self, job: Job, is_one_pass: bool = False) -> None:
        self._job = job
        for number in range(len(self._placed)):
            samples = self._samples_a_pass(number) if is_one_pass else CONVERGED
            if not self._has(self.own[number], job, samples):
                self.own[number] = self._gathered(job, number, range(samples), 0)

    def pursue(self, job: Job) -> None:
        """Returns at once, but for the first time, which compiles."""
        if not self._thread:
            self.finish(job, is_one_pass=True)
            self._thread = threading.Thread(target=self._work, daemon=True)
            self._thread.start()
        self._job = job
        self._wake.set()

    def release(self) -> None:
        self._is_stopped = True
        self._wake.set()
        if self._thread:
            self._thread.join()

    def _work(self) -> None:
        seed = secrets.randbits(32)  # so that nodes add samples, not repeat them
        complaint = ""
        while self._wake.wait() and not self._is_stopped:
            self._wake.clear()
            try:
                for number in range(len(self._placed)):
                    self._refine(number, seed)
            except (UserError, OSError) as error:
                if str(error) != complaint:  # the file may be back by the next frame
                    warn(f"The panels' reflections stand still. {error}")
                complaint = str(error)

    def _refine(self, number: int, seed: int) -> None:
        job, own = self._job, self.own[number]
        if not job or any(self._has(known, job, CONVERGED) for known in (own, self.shared[number])):
            return
        earlier = [own] if own and own.job == job.name else []
        start = sum(e.samples for e in earlier)
        samples = range(start, min(start + self._samples_a_pass(number), CONVERGED))
        self.own[number] = merged([*earlier, self._gathered(job, number, samples, seed)])
        self._wake.set()

    def _samples_a_pass(self, number: int) -> int:
        return min(max(_SAMPLES_A_PASS // len(self._placed[number].points), 1), CONVERGED)

    @staticmethod
    def _has(estimate: Reflection | None, job: Job, samples: int) -> bool:
        return bool(estimate and estimate.job == job.name and estimate.samples >= samples)

    def _gathered(self, job: Job, number: int, samples: range, seed: int) -> Reflection:
        light = job.lights, job.fade, job.turn, job.levels.tobytes()
        if not self._lit or self._lit[0] != light:
            lighting, maps = job.lighting(), (self._map(job.lights[0]), self._map(job.lights[1]))
            sky = emitters_of(maps, job.fade, job.turn, lighting, job.disc)
            self._lit = light, Surroundings.of(self._baked, sky, lighting, job.levels)
        placed = self._placed[number]
        colours, _ = placed.gather(placed.seen_from(job.eye), self._lit[1], samples, seed)
        return Reflection(job.name, len(samples), colours.astype(np.float32))
