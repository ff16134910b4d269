"""The record: a row for each sign-in, sign-out, failure and change.

`Store` deletes rows by their age. Anyone can cause a failure, so failures are also limited in
number.
"""

import json
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select

from authmw.records import AuditEvent
from authmw.settings.emails import fold
from authmw.store.database import Store
from authmw.store.tables import activity

# Each limit holds twice: for failures whose subject a provider has proven, and for the others.
# Anyone can type an account's email, and must not push out its owner's failures by that.
FAILURES_OF_AN_ACCOUNT = 100
FAILURES_WITHOUT_ACCOUNT = 1000
_BATCH = 2000
_LONGEST_TEXT = 2000
_SEARCHED = (
    *("reason", "detail", "provider", "subject", "user_id"),
    *("email", "name", "actor", "address", "client"),
)
_TEXTS = ("kind", "issuer", "actor_id", *_SEARCHED)
_INSERT = insert(activity)


@dataclass(frozen=True)
class Filter:
    """Which rows to read. A row must meet every field that is set."""

    text: str = ""
    user_id: str | None = None
    kinds: Collection[str] = ()
    since: datetime | None = None
    reason: str | None = None

    def conditions(self) -> Iterator[ColumnElement[bool]]:
        if self.user_id is not None:
            yield activity.c.user_id == _storable(self.user_id)
        if self.kinds:
            yield activity.c.kind.in_(self.kinds)
        if self.reason:
            yield activity.c.reason == self.reason
        if self.since:
            yield activity.c.at >= self.since.timestamp()
        if text := _folded(_storable(self.text.strip())):
            # A worker on schema 5 writes no `search_text`.
            searched = func.coalesce(activity.c.search_text, func.lower(activity.c.detail))
            yield searched.contains(text, autoescape=True)


def add(db: Connection, event: AuditEvent) -> int:
    """Stores the event, and returns its row's id."""
    row: dict[str, Any] = {name: (v := getattr(event, name)) and _storable(v) for name in _TEXTS}
    changed = (*event.before.values(), *event.after.values())
    texts = [*(row[name] for name in _SEARCHED), *(v for v in changed if isinstance(v, str))]
    row |= {
        "at": event.at.timestamp(),
        "old_values": json.dumps(dict(event.before)) if event.before else None,
        "new_values": json.dumps(dict(event.after)) if event.after else None,
        "search_text": _folded("\n".join(map(_storable, dict.fromkeys(filter(None, texts))))),
    }
    key: Any = db.execute(_INSERT, row).inserted_primary_key
    if event.kind == "refusal":
        _trim_failures(db, event)
    return int(key.id)


def remove(db: Connection, row_id: int) -> None:
    db.execute(delete(activity).where(activity.c.id == row_id))


def _trim_failures(db: Connection, like: AuditEvent) -> None:
    """Deletes the oldest failures of this one's group, so that a flood pushes out only its own."""
    proof = activity.c.subject.is_not(None) if like.subject else activity.c.subject.is_(None)
    group = activity.c.kind == "refusal", activity.c.user_id == like.user_id, proof
    kept = FAILURES_OF_AN_ACCOUNT if like.user_id else FAILURES_WITHOUT_ACCOUNT
    surplus = select(activity.c.id).where(*group).order_by(activity.c.id.desc()).offset(kept)
    # Skip rows that another writer is deleting. Waiting would hang if its connection has stalled.
    free = select(activity.c.id).where(activity.c.id.in_(surplus)).with_for_update(skip_locked=True)
    db.execute(delete(activity).where(activity.c.id.in_(free)))


def search(db: Connection, which: Filter, offset: int, limit: int) -> list[AuditEvent]:
    """Returns a page of events, newest first."""
    newest = activity.c.id.desc()
    # Skipping ids is quicker than skipping whole rows, since an index often has all that it needs.
    ids = select(activity.c.id).where(*which.conditions()).order_by(newest)
    page = select(activity).where(activity.c.id.in_(ids.offset(offset).limit(limit)))
    return [_event(row) for row in db.execute(page.order_by(newest))]


def ids_known_as(db: Connection, email: str) -> set[str]:
    """Returns the user ids that have had this email, or that are this email.

    A failure's email may be someone else's, so it does not count.
    """
    query = select(activity.c.user_id, activity.c.email, activity.c.kind).distinct()
    rows = db.execute(query.where(activity.c.user_id.is_not(None), *Filter(email).conditions()))
    return {
        user_id
        for user_id, theirs, kind in rows
        if user_id == email or (kind != "refusal" and fold(theirs or "") == fold(email))
    }


def every(store: Store, which: Filter) -> Iterator[AuditEvent]:
    """Yields the events from the oldest, a batch at a time, with no transaction left open."""
    query = select(activity).where(*which.conditions()).order_by(activity.c.id).limit(_BATCH)
    last = 0
    while True:
        with store.reading() as db:
            rows = db.execute(query.where(activity.c.id > last)).all()
        yield from map(_event, rows)
        if len(rows) < _BATCH:
            return
        last = rows[-1].id


def _event(row: Any) -> AuditEvent:
    values = row._mapping
    return AuditEvent(
        **{name: values[name] for name in _TEXTS},
        at=datetime.fromtimestamp(row.at, UTC),
        before=json.loads(row.old_values) if row.old_values else {},
        after=json.loads(row.new_values) if row.new_values else {},
    )


def _storable(text: str) -> str:
    """Replaces what a database would refuse, since a row that fails takes its change with it."""
    return text[:_LONGEST_TEXT].replace("\0", "?").encode(errors="replace").decode()


def _folded(text: str) -> str:
    """Removes differences of case in any script. SQLite's own `lower` knows only ASCII."""
    return unicodedata.normalize("NFKC", text).casefold()
