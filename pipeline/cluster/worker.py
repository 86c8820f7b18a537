"""What runs on a Dask worker."""

import hashlib
import pickle
import threading
from functools import cache
from pathlib import Path
from typing import Any

import cavebake

_unpacking = threading.Lock()
_unpacked: dict[str, Any] = {}


@cache
def identity() -> str:
    """All that must agree for a worker to give the client's bytes. Between releases the version
    number stands still, so the code counts too."""
    from cavebake.rays.embree import embree_version

    code = hashlib.sha256()
    for folder in (Path(cavebake.__file__).parent / "rays", *_kernel_folders()):
        for path in sorted(folder.glob("*.py")):
            code.update(path.read_bytes().replace(b"\r", b""))
    return f"cavebake {cavebake.__version__} ({code.hexdigest()[:8]}), Embree {embree_version()}"


def _kernel_folders() -> list[Path]:
    return [Path(__file__).parents[1] / name for name in ("cluster", "rig", "transfer")]


def do_piece(key: str, cargo: bytes, order: bytes) -> Any:
    """Unpickling the cargo builds its BVH, so the newest is kept for all threads and pieces."""
    with _unpacking:
        if key not in _unpacked:
            _unpacked.clear()
            _unpacked[key] = pickle.loads(cargo)
        shared = _unpacked[key]
    work, piece = pickle.loads(order)
    return work(shared, piece)


def release(keys: list[str]) -> None:
    for key in keys:
        _unpacked.pop(key, None)
