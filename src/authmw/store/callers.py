"""Reads a session or a personal token with its account and its link, in one query."""

from collections import namedtuple
from typing import Any

from sqlalchemy import ColumnElement, Table, select

from authmw.store.accounts import Status, status_in
from authmw.store.database import Store
from authmw.store.links import Link, Resolved
from authmw.store.profiles import Profile
from authmw.store.query import KEY, Query
from authmw.store.sessions import CUTOFF, Session
from authmw.store.tables import accounts, links, merges, profiles, sessions, tokens
from authmw.store.tokens import ITS_PROFILE, Token

# The link and the account that a session or a token belongs to.
Owner = tuple[Resolved, Status]
_AccountRow = namedtuple("_AccountRow", accounts.c.keys())  # type: ignore[misc]


def _owner_of(proofs: Table) -> list[tuple[Table, ColumnElement[bool]]]:
    """Returns the conditions that find a session's or a token's link, account and merge."""
    issuer, subject = proofs.c.issuer, proofs.c.subject
    return [
        (links, (links.c.issuer == issuer) & (links.c.subject == subject)),
        (accounts, accounts.c.id == proofs.c.user_id),
        (merges, (merges.c.issuer == issuer) & (merges.c.subject == subject)),
    ]


_SESSION = Query(select(sessions, CUTOFF).where(sessions.c.id == KEY), *_owner_of(sessions))
_TOKEN = Query(
    select(tokens).where(tokens.c.digest == KEY), (profiles, ITS_PROFILE), *_owner_of(tokens)
)


def read_session(store: Store, session_id: str) -> tuple[Session, Owner | None] | None:
    """Returns the session even if it has expired, but None if it was signed out."""
    if not (rows := store.read_once(_SESSION, session_id)):
        return None
    *columns, cutoff, link, account, merge = rows[0]
    session = Session(*columns)
    return (session, _owner(session, link, account, merge)) if session.created_at > cutoff else None


def read_token(store: Store, digest: str) -> tuple[Token, Profile | None, Owner | None] | None:
    """Returns the token even if it has expired, with the profile of its link."""
    if not (rows := store.read_once(_TOKEN, digest)):
        return None
    *columns, profile, link, account, merge = rows[0]
    token = Token(*columns)
    return token, Profile(*profile) if profile else None, _owner(token, link, account, merge)


def _owner(proof: Session | Token, link: Any, account: Any, merge: Any) -> Owner | None:
    """Returns None if the link is in a merge or opens another account. That takes more queries."""
    own = Link(*link) if link else None
    if merge or (own and (own.user_id != proof.user_id or own.state == "pending")):
        return None
    return Resolved(proof.subject, own, own), status_in(account and _AccountRow(*account))
