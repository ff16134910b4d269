"""Lets a sign-out cancel the tickets that are about to become a session, here or in another app.

A paused sign-in is such a ticket. Each is listed under several keys, such as its account and its
subject, and `store/sessions.py` cancels by those keys when it ends sessions.
"""

from collections.abc import Iterable

from sqlalchemy import Connection, delete, select

from authmw.store.tables import tickets
from authmw.store.tickets import Tickets, digest

Key = tuple[str, ...]
EVERYONE: Key = ("everyone",)
_INDEX = Tickets("pending")


def of_account(user_id: str) -> Key:
    return "account", user_id


def of_session(session_id: str) -> Key:
    return "session", session_id


def of_browser(browser_id: str) -> Key:
    """Returns the key for what must go when this browser signs out, but not when it signs in."""
    return "browser", browser_id


def of_subject(issuer: str, subject: str) -> Key:
    return "subject", issuer, subject


def of_provider_session(issuer: str, subject: str, sid: str | None) -> Key:
    return ("sid", issuer, sid) if sid else ("no sid", issuer, subject)


def of_sub(issuer: str, sub: str, *, has_sid: bool) -> Key:
    """Returns the key for a `sub` claim, which logout tokens name whatever `subject_claim` is."""
    return "sub with sid" if has_sid else "sub", issuer, sub


def watch(db: Connection, kind: Tickets, secret: str, ttl: float, keys: Iterable[Key]) -> None:
    ticket = digest(kind.kind, secret)
    for key in (*keys, EVERYONE):
        _INDEX.take(db, digest(ticket, *key))
        _INDEX.put(db, digest(ticket, *key), ttl, ticket, digest(*key))


def cancel(db: Connection, keys: Iterable[Key]) -> None:
    if owners := [digest(_INDEX.kind, digest(*key)) for key in keys]:
        listed = select(tickets.c.data).where(tickets.c.owner.in_(owners))
        db.execute(delete(tickets).where(tickets.c.id.in_(listed)))
