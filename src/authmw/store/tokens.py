"""Personal tokens. Only a hash of each one's text is stored."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, and_, func, insert, select

from authmw.store import batches, pending
from authmw.store.database import Store, changed, take_rows
from authmw.store.profiles import Profile
from authmw.store.tables import profiles, tokens

ITS_PROFILE = and_(*(profiles.c[name] == tokens.c[name] for name in ("issuer", "subject", "app")))


@dataclass(frozen=True, repr=False)
class Token:
    """One row. Its times are in Unix seconds."""

    id: str
    digest: str
    user_id: str
    # The link that its owner made it with. Without a link, these are as in a session that the
    # app's own login began.
    provider: str
    issuer: str
    subject: str
    # The `base_url` of the app that made it, and that app's URL under the one host that it opens.
    app: str
    base_url: str
    name: str
    # Separated by spaces.
    scopes: str
    read_only: bool
    created_at: float
    expires_at: float
    last_used_at: float | None = None


def add(db: Connection, token: Token) -> None:
    db.execute(insert(tokens).values(vars(token)))


def of_accounts(db: Connection, user_ids: Collection[str]) -> list[tuple[Token, Profile | None]]:
    """Returns the tokens that have not expired, newest first, each with its link's profile."""
    query = select(tokens, profiles).select_from(tokens.outerjoin(profiles, ITS_PROFILE))
    live = tokens.c.user_id.in_(user_ids), tokens.c.expires_at > time.time()
    rows = db.execute(query.where(*live).order_by(tokens.c.created_at.desc()))
    split = len(tokens.c)
    return [(Token(*row[:split]), Profile(*row[split:]) if row[split] else None) for row in rows]


def mark_used(db: Connection, ids: Sequence[str], at: float) -> None:
    is_behind = func.coalesce(tokens.c.last_used_at, 0) < at
    batches.update_unlocked(db, tokens, ids, is_behind, last_used_at=at)


def revoke(db: Connection, token_id: str, owners: Collection[str] | None = None) -> list[Token]:
    """Deletes the token with this id. Given `owners`, it must belong to one of those accounts."""
    changed(db, f"token {token_id}")  # A worker may have cached it before a failover lost its row.
    is_theirs = () if owners is None else (tokens.c.user_id.in_(owners),)
    return _revoke(db, tokens.c.id == token_id, *is_theirs)


def revoke_by_digest(db: Connection, digest: str) -> list[Token]:
    return _revoke(db, tokens.c.digest == digest)


def revoke_of_accounts(
    db: Connection, user_ids: Collection[str], *, keep_pending: bool = False
) -> list[Token]:
    """Unless `keep_pending`, it also cancels what `authmw login` has yet to fetch."""
    for user_id in user_ids:
        changed(db, f"account {user_id}")
    pending.cancel(db, () if keep_pending else map(pending.of_account, user_ids))
    return _revoke(db, tokens.c.user_id.in_(user_ids))


def revoke_of_subject(db: Connection, issuer: str, subject: str) -> list[Token]:
    return _revoke(db, tokens.c.issuer == issuer, tokens.c.subject == subject)


def revoke_all(store: Store) -> None:
    for rows in batches.read(store, tokens.c.id):
        list(batches.take(store, tokens, [row.id for row in rows]))


def _revoke(db: Connection, *which: ColumnElement[bool]) -> list[Token]:
    return [Token(*row) for row in take_rows(db, tokens, *which)]
