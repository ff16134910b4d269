"""Lets a cache read many entries again in one round trip, with the code that reads a single one.

The cache notes which key an entry gave to `Store.read_once`. Later it fetches the rows for many
such keys together, and runs each entry's code again, to which `read_once` hands those rows.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from authmw.store.query import Key, Query, Rows

Lookup = tuple[Query, Key]
# The rows that are on offer, and the lookups that have been made so far.
_scope: ContextVar[tuple[dict[Lookup, Rows], list[Lookup]]] = ContextVar("authmw.prefetched")


@contextlib.contextmanager
def using(rows: dict[Lookup, Rows]) -> Iterator[list[Lookup]]:
    """Offers these rows to the block. Yields a list that gets each lookup that the block makes."""
    lookups: list[Lookup] = []
    token = _scope.set((rows, lookups))
    try:
        yield lookups
    finally:
        _scope.reset(token)


def take(lookup: Lookup) -> Rows | None:
    """Returns a lookup's prefetched rows, but only once: code that asks again wants newer ones."""
    rows, lookups = _scope.get(({}, []))
    lookups.append(lookup)
    return rows.pop(lookup, None)
