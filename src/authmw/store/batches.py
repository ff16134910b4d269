"""Lets a command work through a whole table in flat memory, without holding up requests."""

import contextlib
import sqlite3
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, TypeVar

from sqlalchemy import Column, ColumnElement, Connection, Select, Table, select, update

from authmw.store.database import Store, take_rows

# Rows in one transaction. Before 3.32, SQLite takes 999 parameters in a statement.
SIZE = 500
_IDS_AT_ONCE = 900 if sqlite3.sqlite_version_info < (3, 32) else 20_000
_LONGEST_PAUSE = 0.2
T = TypeVar("T")


@contextlib.contextmanager
def writing(store: Store) -> Iterator[Connection]:
    """Opens the transaction for one batch.

    SQLite's writers do not queue for its lock: they try again now and then. So on SQLite this
    pauses after the commit, to give the requests' writes a turn.
    """
    with store.writing() as db:
        started, is_sqlite = time.monotonic(), db.dialect.name == "sqlite"
        yield db
    if is_sqlite:
        time.sleep(min(time.monotonic() - started, _LONGEST_PAUSE))


def read(store: Store, key: Column[str], *columns: Any) -> Iterator[Sequence[Any]]:
    """Yields every row of the key's table, a batch at a time, with no transaction left open.

    It takes no condition, since one that few rows meet would make a batch read the whole table.
    """
    query: Select[Any] = select(key, *columns).order_by(key).limit(SIZE)
    last = ""
    while True:
        with store.reading() as db:
            rows = db.execute(query.where(key > last)).all()
        if not rows:
            return
        yield rows
        last = rows[-1][0]


def change(
    store: Store, key: Column[str], ids: Collection[str], work: Callable[[Connection, list[str]], T]
) -> Iterator[T]:
    """Calls `work` in a transaction with these ids, and yields its result after each commit.

    Waiting for one row while holding others could deadlock with a sign-out. So each row that
    someone else has locked gets a transaction of its own afterwards.
    """
    if not ids:
        return
    with writing(store) as db:
        free = list(db.scalars(select(key).where(key.in_(ids)).with_for_update(skip_locked=True)))
        result = work(db, free)
    yield result
    for each in set(ids).difference(free):
        with writing(store) as db:
            result = work(db, [each])
        yield result


def take(store: Store, table: Table, ids: Collection[str]) -> Iterator[Any]:
    """Deletes the rows with these ids, and yields each after the commit."""
    key = table.c.id
    for rows in change(store, key, ids, lambda db, free: take_rows(db, table, key.in_(free))):
        yield from rows


def update_unlocked(
    db: Connection, table: Table, ids: Sequence[str], which: ColumnElement[bool], **values: Any
) -> None:
    """Updates the rows that have these ids and meet the condition.

    It skips rows that someone else has locked, since waiting for many rows at once can deadlock.
    """
    for start in range(0, len(ids), _IDS_AT_ONCE):
        these = select(table.c.id).where(table.c.id.in_(ids[start : start + _IDS_AT_ONCE]), which)
        free = these.with_for_update(skip_locked=True)
        db.execute(update(table).where(table.c.id.in_(free)).values(values))
