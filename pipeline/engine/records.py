"""doit's own database. It decides one thing only: that the user ran `doit forget`.

A task without a record is not thereby stale, or a restored cache would rebuild. So a file of ours
lists the tasks that had a record; one that has lost it since was forgotten.
"""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path

from cavebake.artifacts.folder import BuildFolder
from cavebake.io.files import write_whole
from cavebake.pipeline.engine.locks import has_locks


class Records:
    def __init__(self, folder: BuildFolder) -> None:
        self._root = folder.root

    @cached_property
    def backend(self) -> str:
        """doit's name for it. SQLite needs file locks, which some network shares lack."""
        return "sqlite3" if has_locks(self._root) else "json"

    @property
    def path(self) -> Path:
        return self._root / (".doit.db" if self.backend == "sqlite3" else ".doit.db.json")

    def discard_if_damaged(self) -> None:
        """Before doit opens it. Our list goes with it, or every task would seem forgotten."""
        with suppress(BlockingIOError):
            if self._recorded() is None:
                self.path.unlink(missing_ok=True)
                self._list.unlink(missing_ok=True)

    def forgotten(self) -> set[str]:
        with suppress(OSError, ValueError, TypeError):
            known = set(json.loads(self._list.read_bytes()))  # first, since it is written last
            if (recorded := self._recorded()) is not None:
                return known - recorded
        return set()

    def remember(self, forgotten: Iterable[str]) -> None:
        """After doit has closed the database. If this fails, only `forget` is the poorer."""
        with suppress(OSError):
            if (recorded := self._recorded()) is not None:
                write_whole(self._list, json.dumps(sorted({*forgotten, *recorded})).encode())

    @property
    def _list(self) -> Path:
        return self.path.with_name(f"{self.path.name}.known")

    def _recorded(self) -> set[str] | None:
        """None if the database is missing or damaged."""
        try:
            rows = self._rows() if self.backend == "sqlite3" else json.loads(self.path.read_bytes())
            return {*rows} if all(isinstance(row, dict) for row in rows.values()) else None
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
                raise BlockingIOError from error
            return None
        except (FileNotFoundError, ValueError, TypeError, AttributeError):
            return None

    def _rows(self) -> dict[str, object]:
        self.path.stat()  # SQLite would make the file
        with closing(sqlite3.connect(self.path)) as database:
            if database.execute("pragma quick_check").fetchall() != [("ok",)]:
                raise ValueError("damaged")
            rows = database.execute("select task_id, task_data from doit")
            return {name: json.loads(text) for name, text in rows}
