"""Bakes a project's sources into its build folder. The task list is in `tasks/bakes.py`."""

from .tasks.doit_tasks import doit_config, project_tasks

__all__ = ["doit_config", "project_tasks"]
