"""Lists and counts the accounts that match a text and a filter."""

from collections.abc import Callable, Collection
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

# A search first tries at least this many of the newest accounts, or ten for each that it needs.
_NEWEST = 1000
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
    with store.reading(deadline=_DEADLINE) as db:
        query = select(func.count()).select_from(accounts).where(only(db, accounts))
        return db.execute(query).scalar_one()


def find(
    store: Store, text: str, offset: int, limit: int, only: Filter = everyone
) -> list[Account]:
    """Finds accounts by part of an email, name, id or link's label, or by a link's whole subject.

    No index can find part of a text. A common text fills its page from the newest accounts, so the
    rest are read only if it does not.
    """
    with store.reading(deadline=_DEADLINE) as db:

        def page(query: Select[Any]) -> list[Account]:
            return [account_in(row) for row in db.execute(_first(query, limit).offset(offset))]

        chosen = select(accounts).where(only(db, accounts))
        if not text:
            return page(chosen)
        most = offset + limit
        in_link = or_(links.c.subject == text, contains(db, links.c.label, text))
        newest = _first(select(accounts), max(_NEWEST, 10 * most)).subquery()
        # PostgreSQL may answer EXISTS or IN by reading every link. This form uses the index.
        its_link = select(links.c.user_id).where(links.c.user_id == newest.c.id, in_link).limit(1)
        matches = _has_text(db, newest, text) | its_link.scalar_subquery().is_not(None)
        found = page(select(newest).where(only(db, newest), matches))
        if len(found) == limit:
            return found
        # With OR in place of UNION, PostgreSQL would go through the links once for each account.
        by_link = accounts.c.id.in_(select(links.c.user_id).where(in_link))
        ways = (chosen.where(way) for way in (_has_text(db, accounts, text), by_link))
        firsts = (_first(way, most, by_index=False).subquery() for way in ways)
        return page(select(union(*map(select, firsts)).subquery()))


def _has_text(db: Connection, rows: FromClause, text: str) -> ColumnElement[bool]:
    return or_(
        contains(db, rows.c.email, text),
        contains(db, rows.c.name, text, is_name=True),
        *(rows.c.id.contains(each, autoescape=True) for each in sorted({text, text.lower()})),
    )


def _first(query: Select[Any], count: int, *, by_index: bool = True) -> Select[Any]:
    """Orders accounts from the newest, and keeps `count` of them.

    Reading a whole table through its index is slow, and adding 0 keeps the database from it.
    """
    columns = query.selected_columns
    age = columns.created_at if by_index else columns.created_at + 0
    return query.order_by(age.desc(), columns.id).limit(min(count, _LARGEST))
