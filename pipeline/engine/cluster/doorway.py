"""A worker's first step. It travels as source text, so that it also runs where cavebake is absent
or different, and on another Python, which would crash on our bytecode."""

import sys
from typing import Any


def identify() -> str:
    try:
        from cavebake.pipeline.engine.cluster.worker import identity

        ours = str(identity())
    except Exception as error:
        ours = f"no usable cavebake ({error})"
    return f"{ours}, Python {sys.version_info[0]}.{sys.version_info[1]}"


def call(wanted: str, name: str, *arguments: object) -> Any:
    if (found := identify()) != wanted:  # it joined after the check
        from distributed import get_worker

        return get_worker().address, found
    from cavebake.pipeline.engine.cluster import worker

    return None, getattr(worker, name)(*arguments)
