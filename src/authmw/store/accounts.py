"""The table of accounts. For a user in the app's directory, a row holds our state and a copy."""

import json
import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import (
    Connection,
    bindparam,
    delete,
    select,
    update,
)

from authmw.records import Account
from authmw.settings.emails import fold
from authmw.store import state
from authmw.store.database import changed, insert_new, lock
from authmw.store.tables import accounts

# Requests run this query, so it is built only once.
_GET = select(accounts).where(accounts.c.id == bindparam("id"))


@dataclass(frozen=True, repr=False)
class Status:
    disabled: bool = False
    # Whether someone has shown, by mail, that the account's email is theirs.
    mail_proven: bool = False
    # The second factor's secret, encrypted.
    totp_secret: str | None = None
    # The account as our table has it, which for the app's directory is as it was last seen.
    copy: Account | None = None


def add(db: Connection, account: Account, *, owns_email: bool) -> bool:
    """Stores the account. Returns False if its id is taken, or with `owns_email` its email."""
    return insert_new(
        db,
        accounts,
        id=account.id,
        email=account.email,
        email_key=fold(account.email) if account.email and owns_email else None,
        name=account.name,
        provider=account.provider,
        fields=json.dumps(dict(account.fields)),
        disabled=False,
        mail_proven=False,
        totp_step=0,
        created_at=time.time(),
    )


def get(db: Connection, user_id: str) -> Account | None:
    return status(db, user_id).copy


def find_by_email(db: Connection, email: str) -> Account | None:
    row = db.execute(select(accounts).where(accounts.c.email_key == fold(email))).first()
    return account_in(row) if row else None


def remove(db: Connection, user_id: str) -> None:
    db.execute(delete(accounts).where(accounts.c.id == user_id))


def mark_deleted(db: Connection, user_id: str) -> None:
    """Records the deletion, so that a token with this id is not taken for an unknown user's."""
    state.put(db, f"deleted {user_id}", "")
    changed(db, f"account {user_id}")


def was_deleted(db: Connection, user_id: str) -> bool:
    return state.get(db, f"deleted {user_id}") is not None


def status(db: Connection, user_id: str) -> Status:
    return status_in(db.execute(_GET, {"id": user_id}).first())


def status_in(row: Any) -> Status:
    if row is None:
        return Status()
    return Status(bool(row.disabled), bool(row.mail_proven), row.totp_secret, account_in(row))


def change(db: Connection, user_id: str, **values: Any) -> None:
    add(db, Account(id=user_id), owns_email=False)
    db.execute(update(accounts).where(accounts.c.id == user_id).values(values))


def set_email(db: Connection, user_id: str, email: str) -> bool | None:
    """Changes the email, or returns None if another account has it.

    Otherwise it returns True for a new email, and False for another spelling of the same one.
    """
    # Older workers take this lock too, so its name must stay.
    lock(db, f"address {fold(email)}")
    if (holder := find_by_email(db, email)) and holder.id != user_id:
        return None
    proof = {} if holder else {"mail_proven": False}
    change(db, user_id, email=email, email_key=fold(email), **proof)
    return holder is None


def mark_mail_proven(db: Connection, user_id: str) -> bool:
    """Marks the account's email as proven by mail. Returns False if it was already."""
    add(db, Account(id=user_id), owns_email=False)
    first = update(accounts).where(accounts.c.id == user_id, ~accounts.c.mail_proven)
    return bool(db.execute(first.values(mail_proven=True)).rowcount)


def copy_totp(db: Connection, source: str, target: str) -> None:
    """Copies the TOTP secret with its last used time step, so that used codes stay used."""
    row = db.execute(_GET, {"id": source}).one()
    change(db, target, totp_secret=row.totp_secret, totp_step=row.totp_step)


def use_totp_step(db: Connection, user_id: str, step: int) -> bool:
    """Uses up a TOTP time step. Returns False if that step or a later one has been used."""
    unused = update(accounts).where(accounts.c.id == user_id, accounts.c.totp_step < step)
    return bool(db.execute(unused.values(totp_step=step)).rowcount)


def account_in(row: Any) -> Account:
    fields = json.loads(row.fields)
    return Account(id=row.id, email=row.email, name=row.name, provider=row.provider, fields=fields)
