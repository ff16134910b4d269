"""Stores an event with the change that it describes, then tells the log and the audit hook."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlalchemy import Connection

from authmw.pipeline.log import client_ip
from authmw.pipeline.request import Request
from authmw.records import AuditEvent, AuditKind
from authmw.store import accounts, activity
from authmw.store.database import after_commit
from authmw.support import telemetry
from authmw.support.log import logger
from authmw.support.reasons import Reason, for_log

_LOGGED = ("actor", "provider", "issuer", "subject", "user_id", "address")


@dataclass
class AuditLog:
    hook: Callable[[AuditEvent], object]

    def record(
        self,
        db: Connection,
        kind: AuditKind,
        reason: Reason,
        detail: str = "",
        request: Request | None = None,
        *,
        told: str | None = None,
        **about: Any,
    ) -> None:
        """Stores an event in the caller's transaction. `about` has more of its fields.

        The log and the audit hook are told after the commit, so they never hear of a change that
        was rolled back. They get `told`, if it is given, in place of `detail`.
        """
        known = {name: value for name, value in about.items() if value}
        event = AuditEvent(kind=kind, reason=reason.value, detail=detail, **known)
        self.record_all(db, [event], request, told)

    def record_own(
        self, db: Connection, request: Request, user_id: str, what: str, **about: Any
    ) -> None:
        """Records a change that a person has made to their own account."""
        about |= {"user_id": user_id, "actor_id": user_id}
        self.record(db, "account", Reason.ACCOUNT_CHANGED, what, request, **about)

    def record_all(
        self,
        db: Connection,
        events: Iterable[AuditEvent],
        request: Request | None = None,
        told: str | None = None,
    ) -> None:
        address = request and client_ip(request)
        for each in events:
            event = named(db, replace(each, address=str(address)) if address else each)
            activity.add(db, event)
            after_commit(db, partial(self.tell, replace(event, detail=told) if told else event))

    def tell(self, event: AuditEvent) -> None:
        """Logs an event whose row has been committed, and gives it to the audit hook."""
        facts = (f"{name}={for_log(value)}" for name in _LOGGED if (value := getattr(event, name)))
        text = " ".join([event.detail, *facts]).strip()
        level = logging.WARNING if event.kind == "refusal" else logging.INFO
        logger.log(level, "%s: %s", event.reason, text, extra={"reason": event.reason})
        if event.kind == "sign_in":
            telemetry.decisions["session", event.reason] += 1
        self.hook(event)


def named(db: Connection, event: AuditEvent) -> AuditEvent:
    """Adds the account's email and name, unless the event already says who it is about."""
    if event.user_id is None or event.email or event.name:
        return event
    account = accounts.get(db, event.user_id)
    return replace(event, email=account.email, name=account.name) if account else event


def turned(name: str, *, on: bool) -> dict[str, Any]:
    """Returns the `before` and `after` of something that has been turned on or off."""
    return {"before": {name: not on}, "after": {name: on}}
