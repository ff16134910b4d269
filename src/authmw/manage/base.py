"""What the management classes share."""

from typing import Any

from sqlalchemy import Connection

from authmw.parts import parts_of
from authmw.records import AuditEvent
from authmw.settings import Settings
from authmw.support.reasons import Reason
from authmw.support.text import one_line


class Manager:
    def __init__(
        self,
        settings: Settings | None = None,
        *,
        actor: str = "api",
        actor_id: str | None = None,
        address: str | None = None,
    ) -> None:
        """The record will name `actor` for each change, with their user id and IP address."""
        self._parts = parts_of(Settings() if settings is None else settings)
        self._store = self._parts.store
        self._by: dict[str, Any] = {
            "actor": one_line(actor),
            "actor_id": actor_id,
            "address": one_line(address),
        }

    def _event(self, what: str, **about: Any) -> AuditEvent:
        reason = Reason.ADMIN_CHANGE.value
        return AuditEvent(kind="admin", reason=reason, detail=what, **about, **self._by)

    def _changed(self, db: Connection, what: str, **about: Any) -> None:
        """Records a change, in the transaction that makes it."""
        self._parts.audit.record_all(db, [self._event(what, **about)])
