"""Which link vouches for each account's email, and which issuers have put that email in dispute.

Workers on schema 2 keep both facts as notes in `authmw_state`. So that a rolling upgrade loses
neither, the functions here also write those notes, and triggers copy the older workers' notes here.
"""

from dataclasses import dataclass, field

from sqlalchemy import Connection, Text, bindparam, delete, select

from authmw.settings.emails import fold
from authmw.store import state
from authmw.store.database import put_row
from authmw.store.tables import disputes, email_sources

_ACCOUNT = select(bindparam("user_id", type_=Text).label("id")).subquery()
_READ = select(email_sources, disputes.c.issuer, disputes.c.subject).select_from(
    _ACCOUNT.outerjoin(email_sources, email_sources.c.user_id == _ACCOUNT.c.id).outerjoin(
        disputes, (disputes.c.user_id == _ACCOUNT.c.id) & (disputes.c.email == bindparam("email"))
    )
)


@dataclass(frozen=True)
class Source:
    """The link that gave an account its email."""

    issuer: str | None
    subject: str | None


# The source of an email that an admin or the app has set.
BY_HAND = Source(None, None)


@dataclass(frozen=True)
class EmailRecord:
    # None if it was never recorded, as for an account that was imported or invited.
    source: Source | None = None
    # Maps each issuer to the other subject for whom it reported the email. The subject is None if
    # the dispute came from schema 2, which did not store it.
    disputes: dict[str, str | None] = field(default_factory=dict)


def read(db: Connection, user_id: str, email: str | None) -> EmailRecord:
    """Returns the source and the disputes of `email`, which is the account's present one."""
    rows = db.execute(_READ, {"user_id": user_id, "email": fold(email or "")}).all()
    is_recorded, issuer, subject, *_ = rows[0]
    found = {by: other for *_, by, other in rows if by is not None}
    return EmailRecord(Source(issuer, subject) if is_recorded else None, found)


def set_source(db: Connection, user_id: str, source: Source) -> None:
    note = "" if source == BY_HAND else f"{source.issuer} {source.subject}"
    state.put(db, f"address of {user_id}", note)
    put_row(db, email_sources, user_id=user_id, **vars(source))


def add_dispute(db: Connection, user_id: str, email: str, issuer: str, subject: str) -> None:
    state.put(db, f"reassigned {user_id}", f"{issuer} {fold(email)}")
    put_row(db, disputes, user_id=user_id, issuer=issuer, email=fold(email), subject=subject)


def end_dispute(db: Connection, user_id: str, issuer: str) -> bool:
    """Returns False if that issuer had no dispute."""
    mine = disputes.c.user_id == user_id
    ended = db.execute(delete(disputes).where(mine, disputes.c.issuer == issuer)).rowcount
    if other := db.execute(select(disputes).where(mine)).first():
        state.put(db, f"reassigned {user_id}", f"{other.issuer} {other.email}")
    else:
        state.remove(db, f"reassigned {user_id}")
    return bool(ended)


def forget(db: Connection, user_id: str) -> None:
    """Deletes the source and the disputes, when an account is deleted or gets another email."""
    for table, note in ((email_sources, "address of"), (disputes, "reassigned")):
        state.remove(db, f"{note} {user_id}")
        db.execute(delete(table).where(table.c.user_id == user_id))
