"""doit's own database. It decides one thing only: that the user ran `doit forget`.

A task without a record is not thereby stale, or a restored cache would rebuild. So a table of ours
lists the tasks that had a record; one that has lost it since was forgotten.
"""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path


def discard_if_damaged(path: Path) -> None:
    if not path.exists():
        return
    try:
        with closing(sqlite3.connect(path)) as database:
            sound = database.execute("pragma quick_check").fetchall() == [("ok",)]
            for _, text in database.execute("select task_id, task_data from doit"):
                sound = sound and isinstance(json.loads(text), dict)
    except sqlite3.Error as error:
        sound = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
    except (ValueError, TypeError):
        sound = False
    if not sound:
        path.unlink(missing_ok=True)


def forgotten(path: Path) -> set[str]:
    if path.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
            lost = "select task_id from cavebake except select task_id from doit"
            return {name for (name,) in database.execute(lost)}
    return set()


def remember(path: Path, names: Iterable[str]) -> None:
    """After doit has closed the database. If this fails, only `forget` is the poorer."""
    rows = [(name,) for name in names]
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database, database:
        database.execute("create table if not exists cavebake (task_id text primary key)")
        database.executemany("insert or ignore into cavebake values (?)", rows)
        database.executemany("insert or ignore into doit values (?, '{}')", rows)
