"""The providers' switches, the record, and the poll for missed events."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime

from authmw.accounts import availability
from authmw.errors import ConfigurationError, Invalid
from authmw.manage.base import Manager
from authmw.manage.naming import ExactId, id_even_if_gone
from authmw.parts import parts_of
from authmw.providers.oauth import OAuth
from authmw.records import AuditEvent, AuditKind
from authmw.settings import Settings
from authmw.settings.emails import is_email
from authmw.store import activity
from authmw.support.reasons import for_log
from authmw.webhooks.polling import poll


@dataclass(frozen=True)
class ProviderState:
    """Whether a provider is switched on, and until when its circuit breaker pauses it."""

    name: str
    label: str
    on: bool
    # The Unix time at which the circuit breaker's pause ends, or None if there is no pause.
    paused_until: float | None


class Providers(Manager):
    """Switches sign-in providers on and off."""

    def states(self) -> list[ProviderState]:
        """Lists each provider's own switch. None of them works while `all_on` is false."""
        with self._store.reading() as db:
            return [
                ProviderState(
                    name,
                    each.label,
                    availability.is_on(db, name),
                    availability.paused_until(db, name),
                )
                for name, each in self._parts.providers.items()
            ]

    def all_on(self) -> bool:
        """Whether the switch for all providers is on."""
        with self._store.reading() as db:
            return availability.is_on(db, availability.EVERY)

    def switch(self, name: str | None, *, on: bool) -> None:
        """Switches one provider, or all of them if `name` is None.

        Switching off stops new sign-ins, but ends no session. Switching on also closes the
        provider's circuit breaker.
        """
        if name is not None and name not in self._parts.providers:
            raise Invalid({"name": f"Choose one of: {', '.join(self._parts.providers)}."})
        with self._store.writing() as db:
            was_on = availability.is_on(db, name or availability.EVERY)
            availability.switch(db, name or availability.EVERY, on)
            what = f"switched {'on' if on else 'off'} {name or 'all providers'}"
            self._changed(db, what, provider=name, before={"on": was_on}, after={"on": on})


class Activity(Manager):
    """Reads the record. A `user_id` may also be the account's email, even a deleted account's.

    It raises `Invalid` for an email that leads to no account, or to several deleted ones.
    """

    def search(
        self,
        text: str = "",
        *,
        user_id: str | None = None,
        kinds: Collection[AuditKind] = (),
        since: datetime | None = None,
        offset: int = 0,
        limit: int = 50,
    ) -> list[AuditEvent]:
        """Lists events, newest first. `text` is part of any of their texts, in any case."""
        which = activity.Filter(text, self._id_of(user_id), kinds, since)
        with self._store.reading() as db:
            return activity.search(db, which, offset, limit)

    def export(
        self, *, user_id: str | None = None, since: datetime | None = None
    ) -> Iterator[AuditEvent]:
        """Yields every event, oldest first. It holds only one batch in memory."""
        return activity.every(self._store, activity.Filter("", self._id_of(user_id), (), since))

    def failures(self, offset: int = 0, limit: int = 50) -> list[AuditEvent]:
        """Lists failed sign-ins and sign-ups, newest first."""
        return self.search(kinds=["refusal"], offset=offset, limit=limit)

    def changes(self, offset: int = 0, limit: int = 50) -> list[AuditEvent]:
        """Lists the changes that admins have made, newest first."""
        return self.search(kinds=["admin"], offset=offset, limit=limit)

    def _id_of(self, who: str | None) -> str | None:
        if who is None:
            return None
        found = id_even_if_gone(self._parts, who)
        if found or isinstance(who, ExactId) or not is_email(who):
            return found or who
        # Only the record still has a deleted account's email.
        with self._store.reading() as db:
            ids = activity.ids_known_as(db, who)
        if not ids:
            raise Invalid({"user_id": "No account has had this email. Search the record for it."})
        if len(ids) > 1:
            choices = ", ".join(map(for_log, sorted(ids)))
            raise Invalid({"user_id": f"Several accounts have had this email. Choose: {choices}."})
        return ids.pop()


def as_json_line(event: AuditEvent) -> str:
    """Returns an event as a line of JSON Lines. It is ASCII, so no name can drive a terminal."""
    return json.dumps(vars(event) | {"at": event.at.isoformat()}) + "\n"


def reconcile(settings: Settings | None = None) -> int:
    """Offers `on_event` the events that wait for it, then polls each logi provider's events API.

    Gives the number of events that logi listed.
    """
    parts = parts_of(Settings() if settings is None else settings)
    polled = [
        provider
        for provider in parts.providers.values()
        if isinstance(provider, OAuth)
        and provider.settings.kind == "logi"
        and provider.settings.client_secret
    ]
    names = dict.fromkeys([*parts.settings.webhooks, *(each.name for each in polled)])
    if not (polled or (names and parts.hooks.on_event)):
        raise ConfigurationError(
            "Polling needs a provider of kind logi, with a client_secret. "
            "Retrying needs a [webhooks.NAME] and hooks.on_event."
        )
    listed, errors = 0, [error for name in names for error in parts.delivery.retry_all(name)]
    for provider in polled:
        try:
            listed += poll(provider, parts.store, parts.events, parts.delivery)
        except Exception as error:  # One provider's failure must not stop the other polls.
            errors.append(error)
    if errors:
        raise errors[0]
    return listed
