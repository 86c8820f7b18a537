"""Sends work to a dask.distributed cluster that is already running."""

import logging
import pickle
import sys
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from cavebake.errors import UserError, warn
from cavebake.pipeline.engine.cluster import worker
from cavebake.pipeline.engine.cluster.spread import Prepare, current_cluster
from cavebake.pipeline.engine.step import Job
from cavebake.threads import LazyFuture, in_order, submit_to_thread

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 30
_SECONDS_BETWEEN_POLLS = 0.2
_BATCHES_A_THREAD = 3  # in hand, so that no thread waits for the client
_LARGEST_BATCH = 16
_REMEDY = "Finished work is kept: mend the cluster, or leave out --scheduler, and build again."


@contextmanager
def connected(address: str) -> Iterator[None]:
    """While this lasts, `spread` and builds use the cluster."""
    cluster = _DaskCluster(_connect(address), address)
    token = current_cluster.set(cluster)
    try:
        cluster.check_installs()
        yield
    finally:
        current_cluster.reset(token)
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
    connect = partial(distributed.Client, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    try:
        # Dask's own limit does not cover a port that accepts and then stays silent.
        return submit_to_thread(partial(connect, address)).result(_SECONDS_TO_CONNECT + 1)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        cause = str(error).rstrip(".") or "timed out"
        raise UserError(
            f"No Dask scheduler answers at {address} ({cause}). Check that "
            "`dask scheduler` runs there, the address (tcp://HOST:8786), and any TLS settings."
        ) from None


@contextmanager
def _allowing_large_graphs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


class _DaskCluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._checked_workers: set[str] = set()
        # The latest `shared` of `map`, Dask's future for it, and the key of each so far.
        self._shared: object = None
        self._shared_future: Any = None
        self._shared_keys: list[str] = []

    def check_installs(self) -> None:
        with self._explaining_failures():
            try:
                self._client.run_on_scheduler(worker.python_version)
            except (ImportError, AttributeError) as error:  # it must unpickle each task
                raise UserError(
                    f"The scheduler at {self._address} has no usable cavebake ({error}). "
                    "Install the same version there and start the scheduler again."
                ) from None
            self._workers()

    def count_workers(self) -> int:
        with self._explaining_failures():
            return len(self._wait_for_workers())

    def submit(self, job: Job) -> Future[Any]:
        with self._explaining_failures():
            future = self._submit(worker.do_job, worker.pack(job))
        return LazyFuture(partial(self._result_of_job, future))

    def map(
        self, work: Callable[..., Any], shared: object, pieces: Sequence[Any], prepare: Prepare
    ) -> Iterator[Any]:
        pending = deque[tuple[Any, str]]()  # each batch's future, and the worker that it is for
        sent = 0
        with self._explaining_failures():
            while sent < len(pieces):
                threads = self._wait_for_workers()
                most_pending = _BATCHES_A_THREAD * sum(threads.values())
                # Batches spread Dask's cost for a task; they shrink so that all end together.
                size = min(max((len(pieces) - sent) // (2 * most_pending), 1), _LARGEST_BATCH)
                batch = [*in_order(prepare, pieces[sent : sent + size])]
                sent += size
                # Left alone, the scheduler would favour the one worker that has `shared`.
                load = Counter(address for _, address in pending)
                address = min(threads, key=lambda each: (load[each] + 1) / threads[each])
                pending.append((self._submit_batch(work, shared, batch, address), address))
                while len(pending) >= most_pending:
                    yield from self._result(pending.popleft()[0])
            while pending:
                yield from self._result(pending.popleft()[0])

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            if self._shared_keys and self._client.status == "running":
                keys = self._shared_keys
                self._client.run(worker.release, keys, on_error="ignore", callback_timeout=1)
        with suppress(Exception):
            self._client.close(timeout=1)

    def _submit_batch(
        self, work: Callable[..., Any], shared: object, batch: list[Any], address: str
    ) -> Any:
        if shared is not self._shared:
            self._share(shared)
        pickled = pickle.dumps((work, batch), pickle.HIGHEST_PROTOCOL)
        key = self._shared_keys[-1]
        return self._submit(worker.do_pieces, key, self._shared_future, pickled, prefer=address)

    def _share(self, shared: object) -> None:
        """As a task, not a scatter: the scheduler can then make it again for a new worker."""
        key = uuid.uuid4().hex
        self._shared = shared
        self._shared_keys.append(key)
        with _allowing_large_graphs():
            packed = worker.pack(shared)
            self._shared_future = self._client.submit(list, packed, key=f"shared-{key}")

    def _submit(self, function: Callable[..., Any], *arguments: object, prefer: str = "") -> Any:
        """The one way that work goes to a worker: any, or the one at the address to `prefer`."""
        placement = {"workers": [prefer], "allow_other_workers": True} if prefer else {}
        with _allowing_large_graphs():
            return self._client.submit(
                worker.run, worker.identity(), function, *arguments, pure=False, **placement
            )

    def _result_of_job(self, future: Any) -> Any:
        from distributed import KilledWorker

        with self._explaining_failures(), suppress(KilledWorker):
            return self._result(future)
        warn(
            "Workers keep dying on a scene, so it runs here. Raise their --memory-limit.",
            is_kept=False,
        )
        return None

    def _result(self, future: Any) -> Any:
        """Dask itself would wait for ever if the last worker went."""
        timeout = 1
        while True:
            try:
                return future.result(timeout=timeout)
            except TimeoutError:
                if future.done():
                    timeout *= 2  # a slow network must still get the result through
                self._wait_for_workers()

    def _wait_for_workers(self) -> dict[str, int]:
        if threads := self._workers():
            return threads
        print("  waiting for a worker", file=sys.stderr, flush=True)
        deadline = time.perf_counter() + _SECONDS_WITHOUT_WORKERS
        while time.perf_counter() < deadline:
            time.sleep(_SECONDS_BETWEEN_POLLS)
            if threads := self._workers():
                return threads
        raise UserError(
            f"The scheduler has no workers. Run `dask worker {self._address}` on each node. "
            f"{_REMEDY}"
        )

    def _workers(self) -> dict[str, int]:
        """The number of threads of each, by address. One that differs from us is refused."""
        threads = dict(self._client.nthreads())
        if joined := threads.keys() - self._checked_workers:
            answers = self._client.run(worker.identity, workers=[*joined], on_error="return")
            for address, found in answers.items():
                if isinstance(found, OSError):  # it has just gone
                    continue
                if isinstance(found, Exception):
                    found = f"no usable cavebake ({found})"
                if found != worker.identity():
                    raise worker.mismatch(address, found, worker.identity())
            self._checked_workers |= joined
        return threads

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise UserError(
                f"Workers keep dying on one piece; raise their --memory-limit. {_REMEDY}"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise UserError(f"The scheduler at {self._address} was lost. {_REMEDY}") from error
