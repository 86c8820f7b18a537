"""Bakes a project's sources into its build folder. The task list is in `tasks/bakes.py`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cavebake.pipeline.tasks.doit_tasks import doit_config, project_tasks

__all__ = ["doit_config", "project_tasks"]

if __name__ != "cavebake.pipeline":  # a checkout could load it twice, with two of each class
    raise ImportError("Import cavebake.pipeline, not pipeline.")


def __getattr__(name: str) -> Any:
    """Late, so that a reader of one file does not wait for doit and the schema."""
    if name not in __all__:
        raise AttributeError(name)
    from cavebake.pipeline.tasks import doit_tasks

    return getattr(doit_tasks, name)
