"""Service accounts: which subjects of a `registered_only` issuer may call, and as whom."""

import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, delete, insert, or_, select, update

from authmw.store.database import changed
from authmw.store.matching import contains
from authmw.store.tables import clients

# Requests run this query, so it is built only once.
_FIND = select(clients).where(
    clients.c.issuer == bindparam("issuer"), clients.c.subject == bindparam("subject")
)


@dataclass(frozen=True)
class ServiceAccount:
    """An issuer's subject whose tokens act as `user_id` while it is `active`."""

    id: int
    name: str
    issuer: str
    subject: str
    # The email is only displayed, and proves nothing.
    email: str | None
    user_id: str
    active: bool
    created_at: float
    updated_at: float


def add(db: Connection, **values: Any) -> ServiceAccount:
    now = time.time()
    db.execute(insert(clients).values(**values, created_at=now, updated_at=now))
    key = {"issuer": values["issuer"], "subject": values["subject"]}
    return ServiceAccount(*db.execute(_FIND, key).one())


def get(db: Connection, client_id: int) -> ServiceAccount | None:
    # PostgreSQL cannot compare its integer column with an id outside this range.
    if not 0 < client_id < 2**31:
        return None
    row = db.execute(select(clients).where(clients.c.id == client_id)).first()
    return ServiceAccount(*row) if row else None


def find(db: Connection, issuer: str, subject: str) -> ServiceAccount | None:
    row = db.execute(_FIND, {"issuer": issuer, "subject": subject}).first()
    return ServiceAccount(*row) if row else None


def act_as(db: Connection, user_id: str) -> bool:
    """Whether any service account acts as this user."""
    return bool(db.scalar(select(clients.c.id).where(clients.c.user_id == user_id).limit(1)))


def search(
    db: Connection, text: str, offset: int, limit: int, active: bool | None
) -> list[ServiceAccount]:
    query = select(clients).order_by(clients.c.id.desc()).offset(offset).limit(limit)
    if text:
        columns = (clients.c.name, clients.c.subject, clients.c.email, clients.c.user_id)
        query = query.where(or_(*(contains(db, each, text, is_name=True) for each in columns)))
    if active is not None:
        query = query.where(clients.c.active == active)
    return [ServiceAccount(*row) for row in db.execute(query)]


def change(db: Connection, client_id: int, **values: Any) -> ServiceAccount:
    """Updates the service account, and lists its subject as changed.

    It does so even if no value differs, since a worker may have cached values that a failover lost.
    """
    mine = clients.c.id == client_id
    db.execute(update(clients).where(mine).values(**values, updated_at=time.time()))
    saved = ServiceAccount(*db.execute(select(clients).where(mine)).one())
    changed(db, f"subject {saved.subject}")
    return saved


def remove(db: Connection, client_id: int) -> None:
    db.execute(delete(clients).where(clients.c.id == client_id))
