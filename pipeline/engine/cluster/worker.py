"""What runs on a Dask worker. These functions travel by name, and so does all that they call."""

import hashlib
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import cavebake
from cavebake import threads
from cavebake.errors import UserError
from cavebake.pipeline.engine.memory import reusing_freed_memory

Packed = list[Any]  # a pickle, then its arrays apart, which Dask sends without copying them

_SHARED_FOLDERS = ("artifacts", "maths", "shading")  # of cavebake/; the results depend on them

_job_lock = threading.Lock()
_shared_lock = threading.Lock()
_shared_by_key: dict[str, Any] = {}


def python_version() -> str:
    return f"Python {sys.version_info[0]}.{sys.version_info[1]}"


@cache
def identity() -> str:
    """All that must agree for a worker to give the client's bytes. Between releases the version
    number stands still, so the code counts too."""
    code = hashlib.sha256()
    for path in _sources():
        code.update(path.read_bytes().replace(b"\r", b""))
    ours = f"cavebake {cavebake.__version__} ({code.hexdigest()[:8]})"
    return f"{ours}, {_tracer()}, {python_version()}"


def _tracer() -> str:
    try:
        from cavebake.pipeline.kernels.embree import embree_version

        return f"Embree {embree_version()}"
    except Exception as error:  # numba refuses a Python that it does not know, for instance
        return f"no usable numba or Embree ({error})"


def _sources() -> list[Path]:
    """In an order that is the same in a checkout and in a wheel."""
    pipeline = Path(__file__).parents[2]
    folders = [*map(Path(cavebake.__file__).with_name, _SHARED_FOLDERS), pipeline]
    return [path for folder in folders for path in sorted(folder.rglob("*.py"), key=Path.as_posix)]


def mismatch(address: str, found: str, wanted: str) -> UserError:
    return UserError(
        f"The worker at {address} has {found}, and this machine has {wanted}. "
        "Install the same version there and start the worker again."
    )


def pack(value: object) -> Packed:
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return [outline, *(np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers)]


def _unpack(packed: Packed) -> Any:
    # Kernels are compiled for arrays that are aligned and can be written.
    buffers = [np.require(part, requirements=["A", "W", "O"]) for part in packed[1:]]
    return pickle.loads(packed[0], buffers=buffers)


def run(client_identity: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Every task starts here, since a worker may have joined after the client checked them."""
    from distributed import get_worker

    if identity() != client_identity:
        raise mismatch(get_worker().address, identity(), client_identity)
    return function(*arguments)


def do_job(job: Packed) -> Any:
    """One at a time, on all the worker's threads."""
    from distributed import get_worker

    with _job_lock, reusing_freed_memory():
        threads.set_jobs(get_worker().state.nthreads)
        return _unpack(job)(None)


def do_pieces(key: str, shared: Packed, batch: bytes) -> list[Any]:
    """Unpickling `shared` builds its BVH, so the newest is kept for all threads and pieces."""
    with _shared_lock:
        if key not in _shared_by_key:
            _shared_by_key.clear()
            _shared_by_key[key] = _unpack(shared)
            threadpool_limits(1)  # as in the client, or its sums would round otherwise
        unpacked = _shared_by_key[key]
    work, pieces = pickle.loads(batch)
    with reusing_freed_memory():
        return [work(unpacked, piece) for piece in pieces]


def release(keys: list[str]) -> None:
    for key in keys:
        _shared_by_key.pop(key, None)
