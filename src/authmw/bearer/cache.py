"""Remembers admitted tokens. Refused ones never enter, so junk evicts nothing."""

import threading
from typing import NamedTuple

from cachetools import LRUCache

from authmw.core.process import reset_after_fork
from authmw.identity import Identity
from authmw.oidc.jwks import KeySet
from authmw.oidc.keys import KeyStore

# In started KiB of token text: 10,000 usual tokens, and fewer big ones.
CAPACITY = 10_000


class Admitted(NamedTuple):
    identity: Identity
    expires: float
    store: KeyStore
    # The entry counts only while these are still the store's keys.
    keys: KeySet
    weight: int


class TokenCache:
    def __init__(self) -> None:
        self.after_fork()
        reset_after_fork(self)

    def after_fork(self) -> None:
        self._lock = threading.Lock()
        self._entries: LRUCache[str, Admitted] = LRUCache(CAPACITY, lambda entry: entry.weight)

    def get(self, text: str) -> Admitted | None:
        with self._lock:
            try:
                return self._entries[text]
            except KeyError:
                return None

    def put(self, text: str, entry: Admitted) -> None:
        with self._lock:
            self._entries[text] = entry
