"""The webhook events that have been applied, and those that the app has yet to be given."""

import json
import time

from sqlalchemy import Connection, select, update

from authmw.records import WebhookEvent
from authmw.store.database import insert_new
from authmw.store.tables import events


def add(db: Connection, event: WebhookEvent, *, to_deliver: bool) -> bool:
    """False for a repeat."""
    return insert_new(
        db,
        events,
        webhook=event.webhook,
        id=event.id,
        type=event.type,
        payload=json.dumps(event.payload) if to_deliver else None,
        received_at=time.time(),
    )


def undelivered(db: Connection, webhook: str, event_id: str | None = None) -> list[WebhookEvent]:
    """The oldest hundred."""
    query = select(events).where(events.c.webhook == webhook, events.c.payload.is_not(None))
    if event_id is not None:
        query = query.where(events.c.id == event_id)
    return [
        WebhookEvent(webhook=webhook, id=row.id, type=row.type, payload=json.loads(row.payload))
        for row in db.execute(query.order_by(events.c.received_at).limit(100))
    ]


def mark_delivered(db: Connection, event: WebhookEvent) -> None:
    mine = update(events).where(events.c.webhook == event.webhook, events.c.id == event.id)
    db.execute(mine.values(payload=None))
