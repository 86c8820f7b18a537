"""Sends pieces of work to a dask.distributed cluster that is already running."""

import inspect
import logging
import pickle
import sys
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

from cavebake.errors import UserError, warn
from cavebake.pipeline.engine.cluster import doorway, worker
from cavebake.pipeline.engine.cluster.ahead import workers
from cavebake.pipeline.engine.cluster.spread import Prepare, mapper
from cavebake.pipeline.engine.step import Job
from cavebake.threads import in_order, submit_to_thread

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 30
_AHEAD = 3  # batches in hand for each thread
_LARGEST_BATCH = 16
_GO_ON = "Finished work is kept: mend the cluster, or leave out --scheduler, and build again."


@contextmanager
def connected(address: str) -> Iterator[None]:
    """While this lasts, `spread` and `SentAhead` use the cluster."""
    client = _connect(address)
    cluster = _Cluster(client, address)
    tokens = mapper.set(cluster.map), workers.set(cluster)
    try:
        with cluster.explaining():
            cluster.check_workers()
        yield
    finally:
        mapper.reset(tokens[0])
        workers.reset(tokens[1])
        cluster.close()


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise UserError(
            "--scheduler needs Dask. Install cavebake with its `cluster` extra, "
            'or run `pip install "dask[distributed]"`.'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise UserError("--scheduler is empty. Give an address such as tcp://head-node:8786.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs what it also raises
    try:
        # Dask's own limit does not cover a port that accepts and then stays silent.
        connect = partial(distributed.Client, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        return submit_to_thread(partial(connect, address)).result(_SECONDS_TO_CONNECT + 1)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        cause = str(error).rstrip(".") or "timed out"
        raise UserError(
            f"No Dask scheduler answers at {address} ({cause}). Check that "
            "`dask scheduler` runs there, the address (tcp://HOST:8786), and any TLS settings."
        ) from None


def _remote_call(function: Callable[..., Any], *arguments: object) -> tuple[Any, ...]:
    """For Dask to run a function of `doorway`. `eval` is the one caller that every Python has."""
    call = f"exec(source, scope := {{}}) or scope['{function.__name__}'](*arguments)"
    return eval, call, {"source": _doorway_source(), "arguments": [*arguments]}


@contextmanager
def _large_graphs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


@cache
def _doorway_source() -> str:
    return inspect.getsource(doorway)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._shared: object = None
        self._cargo: Any = None
        self._keys: list[str] = []

    def check_workers(self) -> None:
        answers = self._client.run(*_remote_call(doorway.identify), on_error="ignore")
        for address, found in answers.items():
            if found != doorway.identify():
                raise _other_version(address, found)

    def count(self) -> int:
        with self.explaining():
            return len(self._threads())

    def send(self, job: Job) -> Callable[[], Any]:
        with self.explaining(), _large_graphs():
            call = _remote_call(doorway.call, doorway.identify(), "do_job", worker.pack(job))
            future = self._client.submit(*call, pure=False)

        def result() -> Any:
            from distributed import KilledWorker

            with self.explaining(), suppress(KilledWorker):
                return self._result(future)
            warn(
                "Workers keep dying on a scene, so it runs here. Raise their --memory-limit.",
                is_kept=False,
            )
            return None

        return result

    def map(
        self, work: Callable[..., Any], shared: object, pieces: Sequence[Any], prepare: Prepare
    ) -> Iterator[Any]:
        pending, load = deque[tuple[Any, str]](), Counter[str]()

        def oldest() -> Any:
            future, address = pending.popleft()
            load[address] -= 1
            return self._result(future)

        with self.explaining():
            sent = 0
            while sent < len(pieces):
                threads = self._threads()
                # Batches spread Dask's cost for a task; they shrink so that all end together.
                size = (len(pieces) - sent) // (2 * _AHEAD * sum(threads.values()))
                batch = pieces[sent : (sent := sent + min(max(size, 1), _LARGEST_BATCH))]
                batch = [*in_order(prepare, batch)]
                # Left alone, the scheduler would favour the one worker that has the cargo.
                address = min(threads, key=lambda a: (load[a] + 1) / threads[a])
                pending.append((self._submit(work, shared, batch, address), address))
                load[address] += 1
                while len(pending) >= _AHEAD * sum(threads.values()):
                    yield from oldest()
            while pending:
                yield from oldest()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise UserError(
                f"Workers keep dying on one piece; raise their --memory-limit. {_GO_ON}"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise UserError(f"The scheduler at {self._address} was lost. {_GO_ON}") from error

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            if self._keys and self._client.status == "running":
                self._client.run(worker.release, self._keys, on_error="ignore", callback_timeout=1)
        with suppress(Exception):
            self._client.close(timeout=1)

    def _submit(self, work: Callable[..., Any], shared: object, batch: Any, address: str) -> Any:
        with _large_graphs():
            if shared is not self._shared:
                # A task, not a scatter: the scheduler can then make it again for a new worker.
                self._keys.append(uuid.uuid4().hex)
                packed = worker.pack(shared)
                self._cargo = self._client.submit(list, packed, key=f"cargo-{self._keys[-1]}")
                self._shared = shared
            order = pickle.dumps((work, batch), pickle.HIGHEST_PROTOCOL)
            arguments = doorway.identify(), "do_pieces", self._keys[-1], self._cargo, order
            return self._client.submit(
                *_remote_call(doorway.call, *arguments),
                pure=False,
                workers=[address],
                allow_other_workers=True,
            )

    def _result(self, future: Any) -> Any:
        patience = 1
        while True:
            try:
                stranger, result = future.result(timeout=patience)
            except TimeoutError:
                patience *= 2 if future.done() else 1  # a slow network must still get through
                self._threads()
                continue
            if stranger:
                raise _other_version(stranger, result)
            return result

    def _threads(self) -> dict[str, int]:
        """Of each worker. Waits a while if there is none."""
        deadline, told = time.perf_counter() + _SECONDS_WITHOUT_WORKERS, False
        while not (threads := self._client.nthreads()):
            if time.perf_counter() > deadline:
                raise UserError(
                    f"The scheduler has no workers. Run `dask worker {self._address}` on each "
                    f"node. {_GO_ON}"
                )
            if not told:
                print("  waiting for a worker", file=sys.stderr, flush=True)
                told = True
            time.sleep(0.2)
        return dict(threads)


def _other_version(address: str, found: str) -> UserError:
    return UserError(
        f"The worker at {address} has {found}, and this machine has {doorway.identify()}. "
        "Install the same version there and start the worker again."
    )
