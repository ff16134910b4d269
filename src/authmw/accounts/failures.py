"""Records failed sign-ins, each against the person it happened to, as far as that is known."""

import itertools
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from authmw.accounts.audit import named
from authmw.accounts.directory import AnyDirectory
from authmw.pipeline.refusals import refusal_event
from authmw.pipeline.request import Request
from authmw.providers.base import Person
from authmw.records import AuditEvent
from authmw.settings.emails import is_email
from authmw.store import activity
from authmw.store.database import Store, StoreDown
from authmw.support.log import logger
from authmw.support.reasons import Refusal

# Each process stores at most this many failures a minute of each group that `activity` keeps apart.
# A flood then costs few writes, and hides no other group's failures.
FAILURES_KEPT_A_MINUTE = 30


@dataclass(frozen=True, repr=False)
class Trying:
    """What is known of someone who is trying to sign in. The email may be unproven."""

    issuer: str | None = None
    subject: str | None = None
    email: str | None = None
    name: str | None = None
    # The account that the sign-in would lead to.
    user_id: str | None = None

    @classmethod
    def of(cls, person: Person, user_id: str | None = None) -> "Trying":
        return cls(person.issuer, person.subject, person.email, person.name, user_id)


class Failures:
    def __init__(self, store: Store, directory: AnyDirectory) -> None:
        self._store, self._directory = store, directory
        self._minute = 0
        self._counts: dict[tuple[str | None, bool], Iterator[int]] = defaultdict(itertools.count)

    def keep(
        self, request: Request, refusal: Refusal, provider: str | None, who: Trying | None
    ) -> None:
        """Stores a refusal that has been logged. It never keeps the person from being told why."""
        if isinstance(refusal, StoreDown):
            return
        event = replace(refusal_event(request, refusal), provider=provider)
        if who:
            user_id = refusal.user_id or who.user_id or self._owner_of(who.email)
            event = replace(event, **vars(replace(who, user_id=user_id)))
        if request.context.unaudited:
            request.context.unaudited = event
        if self._has_room(event):
            try:
                with self._store.writing() as db:
                    activity.add(db, named(db, event))
            except StoreDown as down:
                logger.warning("a failed sign-in was not recorded: %s", down.detail)

    def _owner_of(self, email: str | None) -> str | None:
        try:
            owner = self._directory.find_by_email(email) if email and is_email(email) else None
        except Exception as error:  # The app's directory may raise anything.
            logger.warning("a failed sign-in's account was not found: %s", type(error).__name__)
            return None
        return owner.id if owner else None

    def _has_room(self, event: AuditEvent) -> bool:
        minute = int(time.monotonic() // 60)
        if minute != self._minute:
            self._minute, self._counts = minute, defaultdict(itertools.count)
        return next(self._counts[event.user_id, bool(event.subject)]) < FAILURES_KEPT_A_MINUTE
