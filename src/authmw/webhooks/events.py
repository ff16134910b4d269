"""Reads an event, and records and applies it in one transaction."""

import hashlib
import json
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection

from authmw.accounts.merging import Merges
from authmw.records import WebhookEvent
from authmw.sessions.lifecycle import Sessions
from authmw.store import events, merges, profiles, sessions
from authmw.store.database import lock
from authmw.store.merges import FROM_CLAIM, Merge
from authmw.support.hooks import Hooks
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import is_id, one_line

REVOCATIONS = (
    "user.deleted",
    "user.unlinked",
    "consent.revoked",
    "token.revoked",
    "user.grants_revoked",
)
# logi does not document where these events name their subject.
_SUBJECT_KEYS = ("sub", "subject", "user_sub", "user_id", "canonical_sub")


@dataclass(frozen=True)
class Incoming:
    event: WebhookEvent
    issuer: str | None = None
    merge: Merge | None = None
    revoked: str | None = None


def malformed(detail: str) -> Refusal:
    return Refusal(Reason.WEBHOOK_MALFORMED, detail)


def read_plain(webhook: str, event_id: object, kind: object, payload: object) -> Incoming:
    if not isinstance(payload, dict):
        raise malformed("it is not a JSON object")
    event_id, kind = as_id(event_id), kind or ""
    if not event_id or not (kind == "" or is_id(kind)):
        raise malformed("its id or type is not usable")
    return Incoming(WebhookEvent(webhook=webhook, id=event_id, type=str(kind), payload=payload))


def read_logi(webhook: str, issuer: str | None, payload: Any) -> Incoming:
    """Reads one of logi's events. If it has no id, a hash of its content serves as one."""
    fields = payload if isinstance(payload, dict) else {}
    content = hashlib.sha256(json.dumps(payload, sort_keys=True).encode()).hexdigest()
    kind = next(filter(None, map(fields.get, ("event_type", "event", "type"))), "")
    event = read_plain(webhook, fields.get("event_id", content), kind, payload).event
    data = fields["data"] if isinstance(fields.get("data"), dict) else {}
    if event.type == "user.merged":
        absorbed = as_id(data.get("merged_sub"))
        survivor = as_id(data.get("survivor_canonical_sub"))
        if not (absorbed and survivor):
            raise malformed("user.merged needs data.merged_sub and data.survivor_canonical_sub")
        via = one_line(data.get("merged_via"))
        at = _moment(data.get("triggered_at") or fields.get("occurred_at"))
        via = via if via and via != FROM_CLAIM else "event"
        return Incoming(event, issuer, merge=Merge(issuer or "", absorbed, survivor, via, at))
    if event.type in REVOCATIONS:
        named = (as_id(place.get(key)) for place in (data, fields) for key in _SUBJECT_KEYS)
        return Incoming(event, issuer, revoked=next(filter(None, named), None))
    return Incoming(event)


@dataclass
class Events:
    hooks: Hooks
    merges: Merges
    sessions: Sessions

    def apply(self, db: Connection, incoming: Incoming) -> None:
        """Records the event, and applies its merge or revocation. A repeated event does nothing."""
        event, issuer = incoming.event, incoming.issuer
        # Take this lock before writing any row, or a poll and a webhook could deadlock.
        lock(db, "merges")
        if not events.add(db, event, to_deliver=bool(self.hooks.on_event)):
            return
        if issuer and incoming.merge and self.merges.apply(db, incoming.merge):
            return
        if issuer and incoming.revoked:
            subjects = merges.family(db, issuer, incoming.revoked)
            for subject in sorted(subjects):
                profiles.refuse(db, issuer, subject)
            self.sessions.record_end(db, sessions.end_at_issuer(db, issuer, subjects), event.type)
            return
        if not issuer and (incoming.merge or incoming.revoked):
            text = "webhooks.%s: %s changes nothing, since no provider or issuer has this name"
            logger.warning(text, event.webhook, event.type)
        if issuer and event.type in REVOCATIONS:
            text = "webhooks.%s: %s names no subject that we can find"
            logger.warning(text, event.webhook, event.type)
        if event.type == "webhook_key.compromised":
            logger.error("webhooks.%s: the sender says that a key is compromised", event.webhook)


def as_id(value: object) -> str | None:
    """Returns an id as text, since a sender may give a number. None means it is not usable."""
    text = str(value) if type(value) is int else value
    return str(text) if is_id(text) else None


def _moment(value: object) -> float:
    try:
        moment = datetime.fromisoformat(str(value))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return time.time()
