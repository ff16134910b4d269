"""Which subjects of a `registered_only` issuer may call, and as whom."""

from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection

from authmw.errors import ConfigurationError, Invalid
from authmw.manage.base import Manager
from authmw.store import service_accounts
from authmw.store.database import lock
from authmw.store.service_accounts import ServiceAccount
from authmw.support.reasons import for_log
from authmw.support.text import is_id, one_line

_TEXTS = ("name", "issuer", "subject", "email", "user_id")


class ServiceAccounts(Manager):
    """Registers the subjects of a `registered_only` issuer that may call the app."""

    def issuers(self) -> list[str]:
        """Lists the issuers that admit service accounts."""
        sections = self._parts.settings.issuers.values()
        return [name for section in sections if section.uses_table for name in section.names]

    def get(self, id: int) -> ServiceAccount | None:
        """Returns the service account with this id, or None."""
        with self._store.reading() as db:
            return service_accounts.get(db, id)

    def search(
        self, text: str = "", offset: int = 0, limit: int = 50, *, active: bool | None = None
    ) -> list[ServiceAccount]:
        """Finds service accounts by part of a name, subject, email or `user_id`, newest first."""
        with self._store.reading() as db:
            return service_accounts.search(db, one_line(text, 255) or "", offset, limit, active)

    def add(
        self,
        name: str,
        subject: str,
        user_id: str,
        *,
        issuer: str | None = None,
        email: str | None = None,
        active: bool = True,
    ) -> ServiceAccount:
        """Registers a subject, whose tokens then act as `user_id`.

        `issuer` is a URL or a section's name. Leave it out if there is only one.
        """
        given = {
            "name": name,
            "issuer": issuer,
            "subject": subject,
            "email": email,
            "user_id": user_id,
        }
        return self._save(None, given | {"active": active})

    def update(self, id: int, **changes: Any) -> ServiceAccount:
        """Changes any of the arguments of `add`. `active=False` switches the account off."""
        if unknown := changes.keys() - {*_TEXTS, "active"}:
            raise TypeError(f"A service account has no {', '.join(sorted(unknown))}")
        return self._save(id, changes)

    def delete(self, id: int) -> None:
        """Removes the service account, so that its tokens are refused."""
        with self._store.writing() as db:
            lock(db, "clients")
            client = _existing(db, id)
            service_accounts.remove(db, id)
            self._record(db, "deleted", client, before=_values(client))

    def _save(self, id: int | None, given: dict[str, Any]) -> ServiceAccount:
        """Adds a service account, or updates the one with this id.

        Only the given values are checked, so that a stale value in another field cannot keep an
        admin from switching the account off.
        """
        values, problems = self._checked(given)
        with self._store.writing() as db:
            lock(db, "clients")
            known = None if id is None else _existing(db, id)
            whole = (asdict(known) if known else {}) | values
            issuer, subject = whole["issuer"], whole["subject"]
            other = (
                service_accounts.find(db, issuer, subject)
                if is_id(issuer) and is_id(subject)
                else None
            )
            if other and other.id != id:
                problems["subject"] = f"It is registered already, as {other.name}."
            if problems:
                raise Invalid(problems)
            if known is None:
                saved = service_accounts.add(db, **values)
                self._record(db, "added", saved, after=_values(saved))
            else:
                saved = service_accounts.change(db, known.id, **values)
                self._record_edit(db, known, saved)
        return saved

    def _checked(self, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        values: dict[str, Any] = {
            k: (v.strip() or None) if isinstance(v, str) else v for k, v in given.items()
        }
        problems = {}
        if "issuer" in values:
            values["issuer"] = self._issuer(values["issuer"])
            if values["issuer"] is None:
                problems["issuer"] = f"Choose one of: {', '.join(self.issuers())}."
        for name in values.keys() & _TEXTS - problems.keys():
            if values[name] is None and name != "email":
                problems[name] = "Fill this in."
            elif values[name] is not None and not is_id(values[name]):
                problems[name] = "Use one line of up to 255 characters."
        if not isinstance(values.get("active", True), bool):
            problems["active"] = "It must be True or False."
        # `user_id` can be checked only against the app's directory. Ours may lack some of its
        # users.
        knows_all = self._parts.settings.directory is not None
        if (
            knows_all
            and "user_id" in values.keys() - problems.keys()
            and not self._parts.directory.get(values["user_id"])
        ):
            problems["user_id"] = "There is no such user."
        return values, problems

    def _issuer(self, wanted: str | None) -> str | None:
        known = self.issuers()
        if not known:
            raise ConfigurationError(
                "No issuer admits service accounts. One needs registered_only, and no subjects."
            )
        for name, section in self._parts.settings.issuers.items():
            if (
                section.uses_table
                and len(section.names) == 1
                and wanted in (name, *section.spellings)
            ):
                return section.names[0]
        return wanted if wanted in known else known[0] if not wanted and len(known) == 1 else None

    def _record_edit(self, db: Connection, old: ServiceAccount, new: ServiceAccount) -> None:
        after = {k: v for k, v in _values(new).items() if v != getattr(old, k)}
        if after:
            switched = "switched on" if new.active else "switched off"
            verb = switched if "active" in after else "edited"
            self._record(db, verb, new, before={k: getattr(old, k) for k in after}, after=after)

    def _record(self, db: Connection, verb: str, client: ServiceAccount, **values: Any) -> None:
        about = {"issuer": client.issuer, "subject": client.subject, "user_id": client.user_id}
        self._changed(db, f"{verb} the service account {for_log(client.name)}", **about, **values)


def _values(client: ServiceAccount) -> dict[str, Any]:
    return {name: getattr(client, name) for name in (*_TEXTS, "active")}


def _existing(db: Connection, id: int) -> ServiceAccount:
    if (client := service_accounts.get(db, id)) is None:
        raise Invalid({"id": "There is no such service account."})
    return client
