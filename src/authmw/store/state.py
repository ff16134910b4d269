"""Named values that last, such as the providers' switches and the events API's cursors."""

from collections.abc import Collection

from sqlalchemy import Connection, delete, select

from authmw.store.database import put_row
from authmw.store.tables import state


def get(db: Connection, name: str) -> str | None:
    value: str | None = db.scalar(select(state.c.value).where(state.c.name == name))
    return value


def among(db: Connection, names: Collection[str]) -> dict[str, str]:
    return {row.name: row.value for row in db.execute(select(state).where(state.c.name.in_(names)))}


def put(db: Connection, name: str, value: str) -> None:
    put_row(db, state, name=name, value=value)


def remove(db: Connection, name: str, only_if: str | None = None) -> None:
    statement = delete(state).where(state.c.name == name)
    db.execute(statement if only_if is None else statement.where(state.c.value == only_if))
