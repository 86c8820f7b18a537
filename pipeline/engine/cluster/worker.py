"""What runs on a Dask worker."""

import hashlib
import pickle
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cavebake
from cavebake import threads
from cavebake.pipeline.engine.memory import reusing_freed_memory

_unpacking, _whole_job = threading.Lock(), threading.Lock()
_unpacked: dict[str, Any] = {}


@cache
def identity() -> str:
    """All that must agree for a worker to give the client's bytes. Between releases the version
    number stands still, so the code counts too."""
    from cavebake.pipeline.kernels.embree import embree_version

    code = hashlib.sha256()
    for path in _sources():
        code.update(path.read_bytes().replace(b"\r", b""))
    return f"cavebake {cavebake.__version__} ({code.hexdigest()[:8]}), Embree {embree_version()}"


def _sources() -> list[Path]:
    """In an order that is the same in a checkout and in a wheel."""
    shared = [
        Path(cavebake.__file__).with_name(n) for n in ("maths", "shading", "kernels", "tracing")
    ]
    folders = [*shared, Path(__file__).parents[2]]
    return [path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix)]


def pack(shared: object) -> list[Any]:
    """A pickle, then its arrays apart, which Dask sends without copying them."""
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(shared, 5, buffer_callback=buffers.append)
    return [outline, *(np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers)]


def _unpack(packed: list[Any]) -> Any:
    # Kernels are compiled for arrays that are aligned and can be written.
    buffers = [np.require(part, requirements=["A", "W", "O"]) for part in packed[1:]]
    return pickle.loads(packed[0], buffers=buffers)


def do_job(packed: list[Any]) -> Any:
    """One at a time, on all the worker's threads."""
    from distributed import get_worker

    with _whole_job, reusing_freed_memory():
        threads.set_jobs(get_worker().state.nthreads)
        return _unpack(packed)(None)


def do_pieces(key: str, cargo: list[Any], order: bytes) -> list[Any]:
    """Unpickling the cargo builds its BVH, so the newest is kept for all threads and pieces."""
    with _unpacking:
        if key not in _unpacked:
            _unpacked.clear()
            _unpacked[key] = _unpack(cargo)
            threadpool_limits(1)  # as in the client, or its sums would round otherwise
        shared = _unpacked[key]
    work, pieces = pickle.loads(order)
    with reusing_freed_memory():
        return [work(shared, piece) for piece in pieces]


def release(keys: list[str]) -> None:
    for key in keys:
        _unpacked.pop(key, None)
