"""Lists and counts the accounts that match a text and a filter."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from typing import Any

from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Connection,
    FromClause,
    Select,
    Text,
    any_,
    bindparam,
    func,
    literal,
    or_,
    select,
    true,
    union,
)

from authmw.records import Account
from authmw.store.accounts import account_in
from authmw.store.database import Store
from authmw.store.matching import contains
from authmw.store.tables import accounts, disputes, links

# A search tries this many of the newest accounts, and then that many, before it reads them all.
_NEWEST = 1000, 30_000
# The seconds that a search may take in all.
_DEADLINE = 30
# PostgreSQL is given a limit as a 32-bit number.
_LARGEST = 2**31 - 1

# Returns a condition on the given rows of accounts.
Filter = Callable[[Connection, FromClause], ColumnElement[bool]]


def everyone(db: Connection, rows: FromClause) -> ColumnElement[bool]:
    return true()


def disabled(db: Connection, rows: FromClause) -> ColumnElement[bool]:
    return rows.c.disabled == true()


def suspended(db: Connection, rows: FromClause) -> ColumnElement[bool]:
    return rows.c.id.in_(select(links.c.user_id).where(links.c.state == "suspended"))


def disputed(db: Connection, rows: FromClause) -> ColumnElement[bool]:
    return rows.c.id.in_(select(disputes.c.user_id))


def not_enrolled(db: Connection, rows: FromClause) -> ColumnElement[bool]:
    return rows.c.totp_secret.is_(None)


def among(ids: Collection[str]) -> Filter:
    def has_id(db: Connection, rows: FromClause) -> ColumnElement[bool]:
        # Neither form needs a parameter for each id, of which both databases allow only so many.
        if db.dialect.name == "postgresql":
            return rows.c.id == any_(literal(list(ids), ARRAY(Text)))
        return rows.c.id.in_(bindparam(None, list(ids), Text, expanding=True, literal_execute=True))

    return has_id


def count(store: Store, only: Filter) -> int:
    with _reading(store) as db:
        query = select(func.count()).select_from(accounts).where(only(db, accounts))
        return db.execute(query).scalar_one()


def find(
    store: Store, text: str, offset: int, limit: int, only: Filter = everyone
) -> list[Account]:
    """Finds accounts by part of an email, name, id or link's label, or by a link's whole subject.

    No index can find part of a text. A common text fills its page from the newest accounts, so the
    rest are read only if it does not.
    """
    with _reading(store) as db:
        chosen = select(accounts).where(only(db, accounts))
        if not text:
            return _page(db, chosen, offset, limit)
        for size in _NEWEST:
            found = _page(db, _among_newest(db, chosen, size, text), offset, limit)
            if len(found) == limit or _has_at_most(db, chosen, size):
                return found
        if db.dialect.name == "postgresql":
            # PostgreSQL expects few links to match, and would look up the account of each in turn.
            db.exec_driver_sql("SET LOCAL enable_nestloop = off")
        # With OR in place of UNION, PostgreSQL would go through the links once for each account.
        by_link = accounts.c.id.in_(select(links.c.user_id).where(_in_link(db, text)))
        ways = (chosen.where(way) for way in (_in_account(db, accounts, text), by_link))
        firsts = (_first(way, offset + limit, by_index=False).subquery() for way in ways)
        return _page(db, select(union(*map(select, firsts)).subquery()), offset, limit)


def find_all(store: Store, text: str, most: int, only: Filter) -> list[Account] | None:
    """Returns all that `find` would, or None as soon as it has met more than `most`."""
    with _reading(store) as db:
        chosen = select(accounts).where(only(db, accounts))
        if _has_at_most(db, chosen, _NEWEST[-1]):
            query = _among_newest(db, chosen, _NEWEST[-1], text)
        else:
            chosen_ids = chosen.with_only_columns(accounts.c.id)
            ids = set(db.scalars(chosen_ids.where(_in_account(db, accounts, text)).limit(most + 1)))
            if len(ids) > most:
                return None
            its_account = chosen_ids.where(accounts.c.id == links.c.user_id).scalar_subquery()
            by_link = select(links.c.user_id).where(_in_link(db, text), its_account.is_not(None))
            # The limit leaves room for ten links to each account.
            ids.update(db.scalars(by_link.limit(10 * most)))
            query = select(accounts).where(among(ids)(db, accounts))
        found = _page(db, query, 0, most + 1)
        return found if len(found) <= most else None


@contextlib.contextmanager
def _reading(store: Store) -> Iterator[Connection]:
    with store.reading(deadline=_DEADLINE) as db:
        if db.dialect.name == "postgresql":
            # PostgreSQL overrates these queries' cost, and compiles them for longer than they run.
            db.exec_driver_sql("SET LOCAL jit = off")
        yield db


def _has_at_most(db: Connection, chosen: Select[Any], most: int) -> bool:
    return db.scalar(chosen.with_only_columns(accounts.c.id).offset(most).limit(1)) is None


def _among_newest(db: Connection, chosen: Select[Any], size: int, text: str) -> Select[Any]:
    newest = _first(chosen, size).subquery()
    # PostgreSQL may answer EXISTS or IN by reading every link. This form uses the index.
    its_links = select(links.c.user_id).where(links.c.user_id == newest.c.id, _in_link(db, text))
    has_link = its_links.limit(1).scalar_subquery().is_not(None)
    return select(newest).where(_in_account(db, newest, text) | has_link)


def _in_account(db: Connection, rows: FromClause, text: str) -> ColumnElement[bool]:
    return or_(
        contains(db, rows.c.email, text, lowered=rows.c.email_key),
        contains(db, rows.c.name, text, is_name=True),
        *(rows.c.id.contains(each, autoescape=True) for each in sorted({text, text.lower()})),
    )


def _in_link(db: Connection, text: str) -> ColumnElement[bool]:
    return or_(links.c.subject == text, contains(db, links.c.label, text))


def _page(db: Connection, query: Select[Any], offset: int, limit: int) -> list[Account]:
    return [account_in(row) for row in db.execute(_first(query, limit).offset(offset))]


def _first(query: Select[Any], count: int, *, by_index: bool = True) -> Select[Any]:
    """Orders accounts from the newest, and keeps `count` of them.

    Reading a whole table through its index is slow, and adding 0 keeps the database from it.
    """
    columns = query.selected_columns
    age = columns.created_at if by_index else columns.created_at + 0
    return query.order_by(age.desc(), columns.id).limit(min(count, _LARGEST))
