"""Browser sessions. `id` is a hash of what the cookie holds.

Each function that ends sessions lists what it was asked to end in the table of changes, whether or
not it deleted a row. After a failover, a worker may have cached a session whose row the database
lacks, and no trigger would tell that worker of the sign-out.
"""

import json
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    bindparam,
    case,
    cast,
    exists,
    func,
    insert,
    select,
    update,
)

from authmw.store import batches, pending, state, tables
from authmw.store.database import Store, changed, lock, take_rows
from authmw.store.tables import sessions
from authmw.store.tickets import Tickets

MOST_PER_ACCOUNT = 100
# These tickets remember for a day which ids `list_as_ended` has listed.
_LISTED = Tickets("ended session")
_LISTED_FOR = 24 * 3600
# While `end_all` has left rows to delete, a session that began before this stored time has ended.
_CUTOFF_NAME = "sessions ended before"
_cutoff = select(cast(tables.state.c.value, Double)).where(tables.state.c.name == _CUTOFF_NAME)
CUTOFF = func.coalesce(_cutoff.scalar_subquery(), 0)
# Seconds between the cutoff and the nearest session, so that rounding cannot move one across it.
_GAP = 0.001
_LIVE = select(sessions).where(
    sessions.c.expires_at > bindparam("now"), sessions.c.created_at > CUTOFF
)


@dataclass(frozen=True, repr=False)
class Session:
    id: str
    user_id: str
    provider: str
    issuer: str
    subject: str
    # The provider's own session id, for back-channel logout.
    sid: str | None
    # JSON: the identity's email, names and claims.
    profile: str
    # Encrypted JSON: the refresh token and the ID token.
    tokens: str | None
    refresh_at: float | None
    # The browser's name, such as "Firefox on Linux", and its IP address.
    agent: str | None
    address: str | None
    created_at: float
    seen_at: float
    expires_at: float
    # How the person authenticated. `amr` is a JSON list, and `second_factor` is about authmw's own.
    auth_time: int | None = None
    acr: str | None = None
    amr: str | None = None
    second_factor: bool | None = None


def sources(session: Session) -> list[str]:
    """Returns the names under which the functions here may list this session as ended."""
    sub = json.loads(session.profile)["claims"].get("sub")
    names = {"session": session.id, "subject": session.subject, "sid": session.sid, "sub": sub}
    return [f"{kind} {value}" for kind, value in names.items() if value]


def add(db: Connection, session: Session) -> None:
    """Stores the session. If the account then has too many, it ends the longest unused."""
    earliest = db.execute(select(CUTOFF)).scalar_one() + _GAP
    if session.created_at < earliest:  # This host's clock is behind the one that set the cutoff.
        session = replace(session, created_at=earliest, seen_at=earliest)
    db.execute(insert(sessions).values(asdict(session)))
    mine = select(sessions.c.id).where(sessions.c.user_id == session.user_id)
    stalest = mine.order_by(sessions.c.seen_at.desc()).offset(MOST_PER_ACCOUNT)
    _end(db, sessions.c.id.in_(stalest))


def get(db: Connection, session_id: str) -> Session | None:
    row = db.execute(_LIVE.where(sessions.c.id == session_id), {"now": time.time()}).first()
    return Session(*row) if row else None


def of_accounts(db: Connection, user_ids: Collection[str]) -> list[Session]:
    """Returns the live sessions, last used first, without those whose link is suspended."""
    its_link = (
        tables.links.c.issuer == sessions.c.issuer,
        tables.links.c.subject == sessions.c.subject,
    )
    is_suspended = exists().where(*its_link, tables.links.c.state == "suspended")
    theirs = _LIVE.where(sessions.c.user_id.in_(user_ids), ~is_suspended)
    newest_first = theirs.order_by(sessions.c.seen_at.desc())
    return [Session(*row) for row in db.execute(newest_first, {"now": time.time()})]


def change(db: Connection, session_id: str, **values: Any) -> bool:
    """Updates the session, or returns False if it has ended.

    It never inserts, so a slow request cannot bring back a session that ended meanwhile.
    """
    return bool(
        db.execute(update(sessions).where(sessions.c.id == session_id).values(values)).rowcount
    )


def mark_seen(db: Connection, ids: Sequence[str], at: float, idle: float, lifetime: float) -> None:
    """Records that these sessions were used at the time `at`, and extends their expiry."""
    end = sessions.c.created_at + lifetime
    expires_at = case((end < at + idle, end), else_=at + idle)
    is_behind = (sessions.c.seen_at < at) & (sessions.c.expires_at > at)
    batches.update_unlocked(db, sessions, ids, is_behind, seen_at=at, expires_at=expires_at)


def replace_tokens(db: Connection, session: Session, tokens: str, refresh_at: float) -> bool:
    """Stores the tokens, or returns False if any worker has begun a refresh meanwhile."""
    unchanged = update(sessions).where(
        sessions.c.id == session.id,
        sessions.c.tokens == session.tokens,
        # An older worker's claim only moves this on by a minute. The 1 allows for rounding.
        sessions.c.refresh_at < (session.refresh_at or 0) + 1,
    )
    return bool(db.execute(unchanged.values(tokens=tokens, refresh_at=refresh_at)).rowcount)


def end(db: Connection, session_id: str) -> Session | None:
    """Ends the session, and returns it if it had a row.

    Pass only an id from a signed cookie or from the store. Each new id is added to the table of
    changes, so made-up ones could flood it.
    """
    if ended := _end(db, sessions.c.id == session_id):
        return ended[0]  # The trigger adds it to the table of changes.
    list_as_ended(db, session_id)
    return None


def list_as_ended(db: Connection, session_id: str) -> None:
    """Makes every worker read the session again, for a cookie that has no live row.

    Once is enough, since no worker can cache it again. Listing it each time would let anyone with
    an old cookie flood the table of changes.
    """
    if _LISTED.put(db, session_id, _LISTED_FOR):
        changed(db, f"session {session_id}")


def end_one_of(db: Connection, user_ids: Collection[str], session_id: str) -> list[Session]:
    """Ends the session if it belongs to one of these accounts.

    The id may be made up, so the accounts are listed as changed and the id is not.
    """
    for user_id in user_ids:
        changed(db, f"account {user_id}")
    return _end(db, sessions.c.id == session_id, sessions.c.user_id.in_(user_ids))


def end_of_accounts(
    db: Connection, user_ids: Collection[str], *, keep_pending: bool = False
) -> list[Session]:
    for user_id in user_ids:
        changed(db, f"account {user_id}")
    # List the subjects too. A worker that checked a token in the middle of a restore, before its
    # link was back, has cached it under its subject alone.
    linked = select(tables.links.c.subject).where(tables.links.c.user_id.in_(user_ids))
    for subject in db.scalars(linked).all():
        changed(db, f"subject {subject}")
    keys = () if keep_pending else map(pending.of_account, user_ids)
    return _end(db, sessions.c.user_id.in_(user_ids), cancel=keys)


def end_all(db: Connection) -> float:
    """Ends every session by storing a cutoff, and returns it. Then call `delete_before`."""
    lock(db, _CUTOFF_NAME)
    # A worker's clock may be ahead of ours. The session that expires last was seen last, so its
    # `seen_at` is no earlier than the start of any other, and an index finds it at once.
    last_seen = select(sessions.c.seen_at).order_by(sessions.c.expires_at.desc()).limit(1)
    earlier = db.execute(select(CUTOFF)).scalar_one()
    cutoff: float = max(time.time(), db.scalar(last_seen) or 0, earlier + _GAP) + _GAP
    state.put(db, _CUTOFF_NAME, repr(cutoff))
    pending.cancel(db, [pending.EVERYONE])
    changed(db, "*")
    return cutoff


def delay_end_all(db: Connection) -> None:
    """Makes `end_all` wait until this transaction has ended."""
    lock(db, _CUTOFF_NAME)


def delete_before(store: Store, cutoff: float) -> Iterator[Session]:
    """Deletes the sessions that `end_all` has ended, and yields each after its batch's commit."""
    for rows in batches.read(store, sessions.c.id, sessions.c.created_at):
        ended = [row.id for row in rows if row.created_at <= cutoff]
        yield from (Session(*row) for row in batches.take(store, sessions, ended))
    with store.writing() as db:
        state.remove(db, _CUTOFF_NAME, only_if=repr(cutoff))


def end_at_issuer(
    db: Connection, issuer: str, subjects: Collection[str] = (), sid: str | None = None
) -> list[Session]:
    for subject in subjects:
        changed(db, f"subject {subject}")
    keys = [pending.of_subject(issuer, each) for each in subjects]
    if sid:
        changed(db, f"sid {sid}")
        keys = [pending.of_provider_session(issuer, each, None) for each in subjects]
        keys.append(pending.of_provider_session(issuer, "", sid))
    named: list[ColumnElement[bool]] = []
    if subjects or not sid:
        named.append(sessions.c.subject.in_(subjects))
    if sid:
        # A session whose ID token had no sid may be the one that is meant.
        same = sessions.c.sid == sid
        named.append(same | sessions.c.sid.is_(None) if subjects else same)
    return _end(db, sessions.c.issuer == issuer, *named, cancel=keys)


def end_by_sub(db: Connection, issuer: str, sub: str, sid: str | None) -> list[Session]:
    """Ends sessions by their `sub` claim, for a provider whose subjects are another claim.

    Logout tokens name `sub` even then.
    """
    likely = sessions.c.profile.contains(f'"sub": {json.dumps(sub)}', autoescape=True)
    rows = db.execute(select(sessions).where(sessions.c.issuer == issuer, likely))
    subjects = {row.subject for row in rows if json.loads(row.profile)["claims"].get("sub") == sub}
    ended = end_at_issuer(db, issuer, subjects, sid)
    changed(db, f"sub {sub}")
    # Cancel paused sign-ins by `sub` too. They have no session from which to learn the subject.
    pending.cancel(db, {pending.of_sub(issuer, sub, has_sid=each) for each in (False, not sid)})
    return ended


def _end(
    db: Connection, *which: ColumnElement[bool], cancel: Iterable[pending.Key] = ()
) -> list[Session]:
    ended = [Session(*row) for row in take_rows(db, sessions, *which)]
    # Always delete the tickets after the sessions. In mixed order, two transactions could deadlock.
    of_sessions = (pending.of_session(each.id) for each in ended)
    pending.cancel(db, [*cancel, *of_sessions])
    return ended
