"""Named values that last: the providers' switches and the events API's cursors."""

from sqlalchemy import Connection, select

from authmw.store.database import upsert
from authmw.store.tables import state


def get(db: Connection, name: str) -> str | None:
    value: str | None = db.scalar(select(state.c.value).where(state.c.name == name))
    return value


def put(db: Connection, name: str, value: str) -> None:
    statement = upsert(db, state).values(name=name, value=value)
    db.execute(statement.on_conflict_do_update(index_elements=["name"], set_={"value": value}))
