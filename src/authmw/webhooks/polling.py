"""Asks logi's events API for whatever its webhooks did not bring."""

from authmw.errors import Unavailable
from authmw.providers.oauth import OAuth
from authmw.store import state
from authmw.store.database import Store
from authmw.support.http import fetch
from authmw.support.log import logger
from authmw.support.reasons import Refusal
from authmw.support.text import with_query
from authmw.webhooks.delivery import Delivery
from authmw.webhooks.events import Events, Incoming, as_id, read_logi

PAGE_SIZE = 200
# One run reads at most this many pages. The cursor is saved, so the next run goes on from there.
MAX_PAGES = 100


def poll(provider: OAuth, store: Store, events: Events, delivery: Delivery) -> int:
    """Fetches, applies and delivers logi's new events. Returns how many logi listed."""
    name, listed = provider.name, 0
    url = f"{provider.settings.root}/api/v1/events"
    with store.reading() as db:
        cursor = state.get(db, f"cursor {name}")
    visited = {cursor}
    ids: list[str] = []
    for _ in range(MAX_PAGES):
        reply = fetch(
            with_query(url, since=cursor, limit=str(PAGE_SIZE)),
            headers=provider.client.basic_header,
            ca_file=provider.settings.ca_file,
        )
        page = {} if reply.status in (200, 204) and not reply.body.strip() else reply.document()
        payloads = page.get("events") or []
        if not isinstance(payloads, list):
            raise Unavailable("the events API gave no list of events")
        incoming = _readable(provider, payloads)
        last = payloads[-1].get("event_id") if payloads and isinstance(payloads[-1], dict) else None
        cursor = as_id(page.get("next_cursor")) or as_id(last) or cursor
        with store.writing() as db:
            for each in incoming:
                events.apply(db, each)
            if cursor:
                state.put(db, f"cursor {name}", cursor)
        listed += len(payloads)
        ids += (each.event.id for each in incoming)
        if not (payloads and page.get("has_more")) or cursor in visited:
            break
        visited.add(cursor)
    for event_id in ids:
        delivery.offer(name, event_id)
    return listed


def _readable(provider: OAuth, payloads: list[object]) -> list[Incoming]:
    """Reads the events. A malformed one is logged and skipped, so that it holds up no others."""
    found = []
    for payload in payloads:
        try:
            found.append(read_logi(provider.name, provider.issuer, payload))
        except Refusal as refusal:
            extra = {"reason": refusal.reason.value}
            logger.warning("%s: %s: %s", refusal.reason, provider.name, refusal.detail, extra=extra)
    return found
