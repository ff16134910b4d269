"""The queries that check a request. Each is compiled once, and runs on the driver's own cursor.

That saves about 100 µs of SQLAlchemy's work on a statement and its result.
"""

import functools
import json
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import (
    ClauseElement,
    ColumnElement,
    Select,
    Table,
    Text,
    cast,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects import sqlite

from authmw.store.engines import WAIT, statement_settings

KEY = literal_column("?", Text)
Key = int | str
Rows = Sequence[Sequence[Any]]
_SETTINGS = statement_settings(WAIT)


class Query:
    """A statement compiled for both databases. It may have one parameter, which is KEY.

    Each of `related` is a table, and a condition that at most one of its rows meets. It adds one
    value to the end of each result: that row's columns, or None.
    """

    def __init__(self, statement: Select[Any], *related: tuple[Table, ColumnElement[bool]]) -> None:
        self._statement, self._related = statement, related
        for table, condition in related:
            statement = statement.add_columns(table).outerjoin(table, condition)
        self.text = _compiled(statement, sqlite)

    @functools.cached_property
    def for_postgres(self) -> str:
        """The query with two columns: the key, and the row as JSON.

        It has subqueries in place of joins. PostgreSQL plans it each time, and takes twice as long
        over joins.
        """
        # The dialect is slow to import, and an app on SQLite never needs it.
        from sqlalchemy.dialects import postgresql

        related = (
            select(func.json_build_array(*table.c)).where(condition).scalar_subquery()
            for table, condition in self._related
        )
        packed = cast(func.json_build_array(*self._statement.selected_columns, *related), Text)
        as_json = self._statement.with_only_columns(KEY, packed, maintain_column_froms=True)
        return _compiled(as_json, postgresql)

    def nested(self, joined: Sequence[Any]) -> list[Any]:
        """Gathers each related table's columns in a row from SQLite into one value."""
        values = iter(joined)
        row = list(islice(values, len(self._statement.selected_columns)))
        for table, _ in self._related:
            columns = list(islice(values, len(table.c)))
            row.append(None if columns[0] is None else columns)
        return row


class Read(NamedTuple):
    """Runs a query for one key, or for several text keys at once, and gives each key's rows."""

    query: Query
    keys: Sequence[Key]

    def on_sqlite(self, driver: Any) -> list[Rows]:
        text = self.query.text
        found = (driver.execute(text, [key] * text.count("?")).fetchall() for key in self.keys)
        return [list(map(self.query.nested, rows)) for rows in found]

    def on_postgres(self, driver: Any) -> list[Rows]:
        """Reads the rows for all the keys in one round trip.

        The keys are written into the SQL, because a query with parameters cannot be sent together
        with its settings. That is safe only because each key is checked to be hexadecimal.
        """
        rows: dict[str, list[Any]] = {str(key): [] for key in self.keys}
        if not all(re.fullmatch("[0-9a-f]+", key) for key in rows):
            raise ValueError("A key is a number or a hash.")
        if len(rows) == 1:
            text = self.query.for_postgres.replace("?", f"'{self.keys[0]}'")
        else:
            each = self.query.for_postgres.replace("?", "wanted.key")
            keys = ", ".join(f"('{key}')" for key in rows)
            text = f"SELECT found.* FROM (VALUES {keys}) AS wanted (key), LATERAL ({each}) AS found"  # noqa: S608
        with driver.cursor() as cursor:
            cursor.execute(f"{_SETTINGS}; {text}")
            while cursor.rowcount < 0:  # psycopg starts at the first result, psycopg2 at the last.
                cursor.nextset()
            for key, packed in cursor.fetchall():
                rows[key].append(json.loads(packed))
        return [rows[str(key)] for key in self.keys]


def _compiled(statement: ClauseElement, database: Any) -> str:
    options = {"literal_binds": True}
    return str(statement.compile(dialect=database.dialect(), compile_kwargs=options))
