"""Which account each issuer's subject opens."""

import json
import time
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Text, bindparam, delete, select, update

from authmw.store import merges, profiles, sessions, tokens
from authmw.store.database import changed, insert_new
from authmw.store.sessions import Session
from authmw.store.tables import links
from authmw.store.tickets import FOR_GOOD, Tickets

_CLAIMS = Tickets("last claims")
# Requests run these queries, so they are built only once.
_FINISHED = select(links).where(
    links.c.issuer == bindparam("issuer"),
    links.c.subject.in_(bindparam("subjects", expanding=True)),
    links.c.state != "pending",
)
_ASKED = select(
    bindparam("issuer", type_=Text).label("issuer"),
    bindparam("subject", type_=Text).label("subject"),
).subquery()
_OWN = select(links, merges.names(_ASKED.c.issuer, _ASKED.c.subject)).select_from(
    _ASKED.outerjoin(
        links,
        (links.c.issuer == _ASKED.c.issuer)
        & (links.c.subject == _ASKED.c.subject)
        & (links.c.state != "pending"),
    )
)
_OF_ACCOUNT = (
    select(links, merges.names(links.c.issuer, links.c.subject))
    .where(links.c.user_id == bindparam("user_id"), links.c.state != "pending")
    .order_by(links.c.created_at)
)


@dataclass(frozen=True)
class Link:
    """Ties an issuer's subject to an account. Its times are in Unix seconds."""

    issuer: str
    subject: str
    user_id: str
    provider: str
    # The name by which the person knows this provider's account, such as their email or login.
    label: str = field(repr=False)
    # A pending link belongs to a sign-up that has not finished, and opens nothing.
    state: Literal["pending", "active", "suspended"] = "active"
    created_at: float = field(default_factory=lambda: time.time())
    last_used_at: float | None = None


@dataclass(frozen=True)
class Resolved:
    canonical: str
    # The subject's own link.
    own: Link | None
    # The link that decides which account opens. After a merge it is the surviving subject's link,
    # or else the oldest link of the subjects that were merged into it.
    chosen: Link | None
    # True if a merge means that another subject's link is, or may become, the chosen one.
    is_merged: bool = False

    @cached_property
    def suspended(self) -> list[Link]:
        return [each for each in (self.own, self.chosen) if each and each.state == "suspended"]


def add(db: Connection, link: Link) -> bool:
    return insert_new(db, links, **asdict(link))


def get(db: Connection, issuer: str, subject: str) -> Link | None:
    row = db.execute(select(links).where(*_key(issuer, subject))).first()
    return Link(*row) if row else None


def resolve(db: Connection, issuer: str, subject: str) -> Resolved:
    *columns, has_merges = db.execute(_OWN, {"issuer": issuer, "subject": subject}).one()
    if not has_merges:  # Nearly every subject is like this, and then one query is enough.
        own = Link(*columns) if columns[0] is not None else None
        return Resolved(subject, own, own)
    canonical = merges.canonical(db, issuer, subject)
    found = _finished(db, issuer, {subject, canonical})
    family = {subject, canonical}
    if canonical not in found:
        found = _finished(db, issuer, family := merges.family(db, issuer, subject))
    oldest = min(found.values(), key=lambda link: (link.created_at, link.subject), default=None)
    return Resolved(canonical, found.get(subject), found.get(canonical) or oldest, len(family) > 1)


def of_account(db: Connection, user_id: str) -> list[Link]:
    return of_account_with_merges(db, user_id)[0]


def of_account_with_merges(db: Connection, user_id: str) -> tuple[list[Link], bool]:
    """Returns the account's links, oldest first, and whether any is in a merge.

    Pending links are left out.
    """
    rows = db.execute(_OF_ACCOUNT, {"user_id": user_id}).all()
    return [Link(*row[:-1]) for row in rows], any(row[-1] for row in rows)


def merged_accounts(db: Connection, user_id: str) -> set[str]:
    """Returns the ids of this account and of the accounts that have been merged into it."""
    return {user_id, *(link.user_id for link in _opening(db, user_id))}


def activate(db: Connection, link: Link) -> bool:
    """Finishes the pending link of a sign-up. Returns False if the link is another account's."""
    mine = update(links).where(*_key(link.issuer, link.subject), links.c.user_id == link.user_id)
    return bool(db.execute(mine.values(state="active", last_used_at=link.last_used_at)).rowcount)


def change(db: Connection, issuer: str, subject: str, **values: Any) -> None:
    db.execute(update(links).where(*_key(issuer, subject)).values(values))


def last_claims(db: Connection, issuer: str, subject: str) -> dict[str, Any] | None:
    """Returns the claims that were kept at this subject's last sign-in or refresh, or None."""
    text = _CLAIMS.peek(db, f"{issuer} {subject}")
    return json.loads(text) if text else None


def keep_claims(db: Connection, issuer: str, subject: str, claims: dict[str, Any]) -> None:
    if claims != last_claims(db, issuer, subject):
        _CLAIMS.take(db, f"{issuer} {subject}")
        _CLAIMS.put(db, f"{issuer} {subject}", FOR_GOOD, json.dumps(claims))
        changed(db, f"subject {subject}")


def suspend_all(db: Connection, user_id: str) -> int:
    mine = update(links).where(links.c.user_id == user_id, links.c.state == "active")
    return db.execute(mine.values(state="suspended")).rowcount


def remove(db: Connection, link: Link) -> list[Session]:
    """Deletes the link, and ends and returns its sessions."""
    mine = delete(links).where(*_key(link.issuer, link.subject), links.c.user_id == link.user_id)
    if not db.execute(mine).rowcount:
        # List the change even with no row. A worker may have cached a link that a failover lost.
        changed(db, f"subject {link.subject}")
        return []
    _CLAIMS.take(db, f"{link.issuer} {link.subject}")
    profiles.remove(db, link.issuer, link.subject)
    tokens.revoke_of_subject(db, link.issuer, link.subject)
    return sessions.end_at_issuer(db, link.issuer, [link.subject])


def remove_all(db: Connection, user_id: str) -> list[Session]:
    """Deletes the account's links and those merged into it. Returns the sessions that ended.

    A merged link that stayed would open its old account again.
    """
    mine = [Link(*row) for row in db.execute(select(links).where(links.c.user_id == user_id))]
    return [session for link in {*mine, *_opening(db, user_id)} for session in remove(db, link)]


def _opening(db: Connection, user_id: str) -> Iterator[Link]:
    mine, has_merges = of_account_with_merges(db, user_id)
    for link in mine if has_merges else ():
        chosen = resolve(db, link.issuer, link.subject).chosen
        if chosen and chosen.user_id == user_id:
            family = merges.family(db, link.issuer, link.subject)
            yield from _finished(db, link.issuer, family).values()


def _key(issuer: str, subject: str) -> tuple[ColumnElement[bool], ...]:
    return links.c.issuer == issuer, links.c.subject == subject


def _finished(db: Connection, issuer: str, subjects: Collection[str]) -> dict[str, Link]:
    rows = db.execute(_FINISHED, {"issuer": issuer, "subjects": list(subjects)})
    return {row.subject: Link(*row) for row in rows}
