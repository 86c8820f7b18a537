"""What doit prints: a line for each task, as it does by default, and a failure as one message."""

import sys
from typing import Any

from doit.exceptions import TaskFailed, UnmetDependency
from doit.reporter import ConsoleReporter

from cavebake.errors import printable


class Reporter(ConsoleReporter):  # type: ignore[misc]
    def write(self, text: str) -> None:
        self.outstream.write(text)
        self.outstream.flush()  # keeps the order with standard error in a log

    def skip_uptodate(self, task: Any) -> None:
        if task.actions:
            super().skip_uptodate(task)

    def add_failure(self, task: Any, fail: Any) -> None:
        if isinstance(fail, TaskFailed):
            print(f"Error: {printable(fail.message)}", file=sys.stderr)
        elif not isinstance(fail, UnmetDependency):
            super().add_failure(task, fail)
