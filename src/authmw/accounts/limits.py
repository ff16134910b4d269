"""Rate limits and leases. They are kept in the store, so that workers share them."""

import contextlib
import math
import time
import zlib
from collections.abc import Callable, Iterator
from ipaddress import ip_network

from authmw.pipeline.log import client_ip
from authmw.pipeline.request import Request
from authmw.settings.units import in_words
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.reasons import Outage, Reason, Refusal, retry_after

HOUR = 3600
SHARES = 32
LEASE = 60
LEASE_WAIT = 10
_LEASES = Tickets("lease")


def spend(store: Store, limit: str, owner: str, most: int, window: float) -> Callable[[], None]:
    """Counts one use against `limits.<limit>`, or refuses. Returns a function that refunds it."""
    slots = Tickets(f"limit {limit}")
    with store.writing() as db:
        slot = slots.claim_slot(db, owner, most, window)
        if slot is None:
            free_at = min(slots.held_by(db, owner).values(), default=0)
            raise _too_often(f"limits.{limit} is {most}", free_at - time.time())

    def refund() -> None:
        with store.writing() as db:
            slots.take(db, slot)

    return refund


def _too_often(detail: str, seconds: float) -> Refusal:
    wait = in_words(60 * max(1, math.ceil(seconds / 60)))
    text = f"That was tried too often. Wait {wait}, then try again."
    return Refusal(Reason.RATE_LIMITED, detail, headers=retry_after(seconds), explanation=text)


def client_of(request: Request) -> str:
    """Returns the IP address to count a request under. For IPv6 it is the subscriber's /64."""
    ip = client_ip(request)
    return str(ip_network((ip, 64), strict=False) if ip and ip.version == 6 else ip)


def share_of(request: Request) -> str:
    """Returns one of SHARES names, by the request's IP address.

    Rows that anyone can cause are limited for each share. That bounds their total, and a flood from
    one IP address fills only one share.
    """
    return str(zlib.crc32(client_of(request).encode()) % SHARES)


@contextlib.contextmanager
def lease(store: Store, name: str) -> Iterator[None]:
    """Holds a named lock across all workers, without keeping a transaction open.

    The lease expires after LEASE seconds, in case its holder dies.
    """
    deadline = time.monotonic() + LEASE_WAIT
    while True:
        with store.writing() as db:
            if _LEASES.put(db, name, LEASE):
                break
        if time.monotonic() > deadline:
            detail = "the same person's sign-up is still under way"
            raise Outage(Reason.UNAVAILABLE, "Try again in a minute", detail)
        time.sleep(0.05)
    ends = time.monotonic() + LEASE
    try:
        yield
    finally:
        if time.monotonic() < ends:  # An expired lease may be someone else's by now.
            with store.writing() as db:
                _LEASES.take(db, name)
