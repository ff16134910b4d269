"""Runs reads and transactions on a database of today's schema."""

import contextlib
import importlib
import json
import secrets
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from sqlalchemy import (
    ColumnElement,
    Connection,
    Insert,
    Table,
    delete,
    func,
    insert,
    inspect,
    select,
)

from authmw.store import migrate, prefetch
from authmw.store.connections import Connections, renew_deadline
from authmw.store.connections import StoreDown as StoreDown
from authmw.store.engines import WAIT, open_engine
from authmw.store.query import Key, Query, Read, Rows
from authmw.store.tables import REVISION, activity, changes, sessions, state, tickets, tokens
from authmw.support.log import logger
from authmw.support.reasons import for_log

if TYPE_CHECKING:
    from sqlalchemy.dialects import postgresql, sqlite

PURGE_EVERY = 60
PURGE_BATCH = 1000
# The table of changes keeps this many rows. A process that is further behind empties its caches.
CHANGES_KEPT = 10_000
# A migration may take this many seconds.
MIGRATION_DEADLINE = 600
_CHANGED = "authmw.changed"
_AFTER_COMMIT = "authmw.after_commit"
# This takes the triggers' advisory lock, which every revocation needs. Locking and committing in
# one message means that a connection which stalls cannot be left holding that lock.
_LIST_AND_COMMIT = (
    "SELECT pg_advisory_xact_lock(7021802806553441); INSERT INTO authmw_changes (name) "
    "SELECT json_array_elements_text(current_setting('authmw.changed')::json); COMMIT; BEGIN"
)


class Store:
    """The database. Each method raises StoreDown if it fails, or misses the deadline.

    Never call an app's hook inside a transaction: the hook may need to write to the same SQLite
    file. Give it to `after_commit`.
    """

    # Each commit in this process puts a new object here, which tells the caches to query for
    # changes at once.
    last_commit = object()

    def __init__(self, url: str, *, auto_migrate: bool, keep_record: float | None = None) -> None:
        """`keep_record` is how many seconds a row of the record is kept. None deletes no row."""
        self._keep_record = keep_record
        self.engine = open_engine(url)
        self._connections = Connections(self.engine)
        self._is_sqlite = self.engine.name == "sqlite"
        self._auto_migrate = auto_migrate
        # Whether the schema has been checked. It is never checked again, or a worker would create
        # the tables that a restore has just dropped.
        self._ready = False
        self._purge_at = float("-inf")

    @contextlib.contextmanager
    def reading(self, *, deadline: float = WAIT) -> Iterator[Connection]:
        """Yields a connection for reading. The whole block may take `deadline` seconds."""
        self._prepare()
        with self.inspecting(deadline=deadline) as db:
            yield db

    @contextlib.contextmanager
    def inspecting(self, *, deadline: float = WAIT) -> Iterator[Connection]:
        """Like `reading`, but takes the database as it is, with any schema or none."""
        with self._connections.call(deadline) as (db, _):
            yield db

    @contextlib.contextmanager
    def writing(self, *, deadline: float = WAIT) -> Iterator[Connection]:
        """Yields a transaction, which may take `deadline` seconds with its commit.

        Each call has a deadline of its own, so a command that works in batches needs no longer one.
        """
        self._prepare()
        calls: list[Callable[[], object]] = []
        with self._transaction(deadline) as db:
            db.info[_AFTER_COMMIT] = calls
            yield db
        _call_all(calls)
        if time.monotonic() >= self._purge_at:
            try:
                self._purge()
            except StoreDown as down:  # The caller's own write has succeeded.
                logger.warning("expired rows were not deleted: %s", down.detail)

    def read_once(self, query: Query, key: Key = 0) -> Rows:
        """Runs a query in one round trip, with no transaction. It is for checking a request."""
        rows = prefetch.take((query, key))
        return self.read_many(query, [key])[query, key] if rows is None else rows

    def read_many(self, query: Query, keys: Sequence[Key]) -> dict[prefetch.Lookup, Rows]:
        self._prepare()
        with self._connections.call(WAIT, Read(query, keys)) as (_, found):
            return {(query, key): rows for key, rows in zip(keys, found, strict=True)}

    def revision(self) -> str | None:
        with self.inspecting() as db:
            return _usable(migrate.revision_of(db))

    def app_uses_alembic(self) -> bool:
        with self.inspecting() as db:
            return inspect(db).has_table("alembic_version")

    def migrate(self, *, wait: float = MIGRATION_DEADLINE) -> None:
        """Upgrades the schema. It waits up to `wait` seconds for someone else's migration."""
        with self._transaction(wait) as db:
            lock(db, "migrate")
            if _usable(migrate.revision_of(db)) != REVISION:
                renew_deadline(db, MIGRATION_DEADLINE)
                migrate.upgrade(db)

    def _prepare(self) -> None:
        if self._ready:
            return
        if self.revision() != REVISION:
            if not self._auto_migrate:
                raise StoreDown("its tables are missing or old. Run: authmw db upgrade")
            self.migrate(wait=WAIT)
        if self.app_uses_alembic():
            logger.warning("database_url: %s", migrate.AUTOGENERATE_WARNING)
        self._ready = True

    def _purge(self) -> None:
        self._purge_at = time.monotonic() + PURGE_EVERY
        with self._transaction(WAIT) as db:
            # Expired sessions stay for an hour, because a frozen worker may yet record that one was
            # used before it expired.
            # An expired token stays for a day, so that the log can say why it is refused.
            now = time.time()
            graces = (tickets, 0), (tokens, 86400), (sessions, 3600)
            due = [(table, table.c.expires_at, now - grace) for table, grace in graces]
            if self._keep_record and _record_kept_from(db) < now - self._keep_record:
                due.append((activity, activity.c.at, now - self._keep_record))
            for table, moment, cutoff in due:
                batch = select(table.c.id).where(moment < cutoff).limit(PURGE_BATCH)
                batch = batch.with_for_update(skip_locked=True)
                if db.execute(delete(table).where(table.c.id.in_(batch))).rowcount == PURGE_BATCH:
                    self._purge_at = float("-inf")
            # A trigger trims the changes, but misses some when a rollback leaves a gap in the ids.
            newest = select(func.max(changes.c.id)).scalar_subquery()
            old = (
                select(changes.c.id)
                .where(changes.c.id < newest - CHANGES_KEPT)
                .limit(10 * PURGE_BATCH)
            )
            db.execute(
                delete(changes).where(changes.c.id.in_(old.with_for_update(skip_locked=True)))
            )

    @contextlib.contextmanager
    def _transaction(self, deadline: float) -> Iterator[Connection]:
        with self._connections.call(deadline) as (db, _):
            # Take the write lock now. SQLite does not wait for it when a transaction that began by
            # reading goes on to write.
            if self._is_sqlite:
                db.exec_driver_sql("BEGIN IMMEDIATE")
            names = db.info[_CHANGED] = []
            yield db
            try:
                if names:
                    self._list_changes(db, names)
                db.commit()
            finally:  # Even a commit that raised may have gone through, with only its answer lost.
                Store.last_commit = object()

    def _list_changes(self, db: Connection, names: list[str]) -> None:
        # End with a random name. After a restore, a repeated sign-out can get the same id and name
        # as before, and a process would take it for the last row that it has already seen.
        names = [*dict.fromkeys(names), f"commit {secrets.token_hex(8)}"]
        if self._is_sqlite:
            db.execute(insert(changes), [{"name": name} for name in names])
        else:
            db.execute(select(func.set_config(_CHANGED, json.dumps(names), True)))
            db.exec_driver_sql(_LIST_AND_COMMIT)


def _call_all(calls: list[Callable[[], object]]) -> None:
    """Makes every call, even after one has raised. It then raises the first error."""
    errors: list[Exception] = []
    while calls:
        try:
            calls.pop(0)()
        except Exception as error:  # The app's hook may raise anything.
            if errors:
                logger.warning("another call after a commit failed: %s", type(error).__name__)
            errors.append(error)
    if errors:
        raise errors[0]


def _usable(revision: str | None) -> str | None:
    """Refuses a later release's schema. A revision that is no number counts as later."""
    if revision is not None and not (revision.isdecimal() and int(revision) <= int(REVISION)):
        raise StoreDown(
            f"a newer release of authmw made it (schema {for_log(revision)}; this one knows up to "
            f"{REVISION}). Upgrade authmw"
        )
    return revision


def _record_kept_from(db: Connection) -> float:
    """Returns the time of the upgrade to schema 6. Earlier rows count their age from then."""
    return float(db.scalar(select(state.c.value).where(state.c.name == "record kept from")) or 0)


def after_commit(db: Connection, call: Callable[[], object]) -> None:
    """Has `Store.writing` make this call once it has committed and given the connection back."""
    db.info[_AFTER_COMMIT].append(call)


def changed(db: Connection, name: str) -> None:
    """Adds a name to the table of changes at the commit, for a change that no trigger sees."""
    db.info[_CHANGED].append(name)


def lock(db: Connection, name: str) -> None:
    """Takes a named lock until the transaction ends. SQLite has one writer, and needs none."""
    if db.dialect.name == "postgresql":
        db.execute(select(func.pg_advisory_xact_lock(zlib.crc32(f"authmw.{name}".encode()))))


def upsert(db: Connection, table: Table) -> "postgresql.Insert | sqlite.Insert":
    """Returns this database's own insert. The other one's dialect is never imported."""
    dialect = importlib.import_module(f"sqlalchemy.dialects.{db.dialect.name}")
    return cast("postgresql.Insert | sqlite.Insert", dialect.insert(table))


def insert_new(db: Connection, table: Table, **values: Any) -> bool:
    """Inserts a row. Returns False if it conflicts with one that is already there."""
    return _wrote(db, upsert(db, table).values(values).on_conflict_do_nothing())


def put_row(
    db: Connection, table: Table, only_if: ColumnElement[bool] | None = None, /, **values: Any
) -> bool:
    """Inserts a row, or replaces the one that has its primary key.

    It returns False, and changes nothing, if that row does not meet `only_if`.
    """
    key = table.primary_key.columns
    others = {name: value for name, value in values.items() if name not in key}
    new = upsert(db, table).values(values)
    return _wrote(db, new.on_conflict_do_update(index_elements=key, set_=others, where=only_if))


def _wrote(db: Connection, statement: Insert) -> bool:
    """Runs an insert that may do nothing on a conflict, and says whether it wrote its row."""
    if db.dialect.name == "sqlite":
        return bool(db.execute(statement).rowcount)
    return bool(db.execute(statement.returning(*statement.table.primary_key)).all())


def take_rows(db: Connection, table: Table, *which: ColumnElement[bool]) -> Sequence[Any]:
    """Deletes the rows that meet the conditions, and returns them.

    SQLite has RETURNING only from 3.35, so there a SELECT finds the rows. That is atomic inside
    `Store.writing`, since SQLite has one writer.
    """
    statement = delete(table).where(*which)
    if db.dialect.name != "sqlite":
        return db.execute(statement.returning(table)).all()
    rows = db.execute(select(table).where(*which)).all()
    if rows:
        db.execute(statement)
    return rows
