"""What the store says of a caller who proved themselves by a token or a strategy."""

from dataclasses import dataclass, field
from typing import Any

from authmw.accounts.services import Services
from authmw.core.chain import Step
from authmw.core.reasons import Reason, Refusal, shown
from authmw.core.request import Request
from authmw.core.response import Response
from authmw.core.text import is_id
from authmw.identity import Identity, evolve
from authmw.settings import Settings
from authmw.store import accounts, clients, links
from authmw.store.recent import Recent


def webhook_issuer(settings: Settings, name: str) -> str | None:
    """Whose subjects a webhook speaks of: the provider with its name, else the issuer with it."""
    if name in settings.providers:
        return settings.providers[name].vouches_as
    return settings.issuers[name].names[0] if name in settings.issuers else None


def linked_issuers(settings: Settings) -> set[str | None]:
    """Those whose subjects may have links or merges."""
    of_webhooks = {webhook_issuer(settings, name) for name in settings.webhooks}
    return ({each.vouches_as for each in settings.providers.values()} | of_webhooks) - {None}


@dataclass(frozen=True, slots=True)
class _Standing:
    changes: dict[str, Any] = field(default_factory=dict)
    refusal: tuple[Reason, str] | None = None
    remark: str = ""


class StandingStep:
    """Wraps a step. A caller of whom the store can know nothing never touches it."""

    def __init__(self, step: Step, services: Services, registered: set[str]) -> None:
        self._step = step.run
        self._store = services.store
        self._registered = registered
        self._watched = linked_issuers(services.settings) | registered
        self._recent: Recent[_Standing] = Recent()

    async def run(self, request: Request) -> Identity | Response | None:
        who = await self._step(request)
        if not isinstance(who, Identity) or not (who.user_id or who.issuer in self._watched):
            return who
        key = who.issuer or "", who.subject or "", who.user_id
        standing = self._recent.get(key) or await request.runtime.run(
            "store", self._recent.load, key, lambda: self._look_up(*key)
        )
        if standing.refusal:
            reason, detail = standing.refusal
            raise Refusal(reason, detail + (f" (email {shown(who.email)})" if who.email else ""))
        request.visit.remark = standing.remark
        return evolve(who, **standing.changes) if standing.changes else who

    def _look_up(self, issuer: str, subject: str, user_id: str | None) -> _Standing:
        changes: dict[str, Any] = {}
        remark, owners = "", set()
        with self._store.reading() as db:
            if issuer in self._registered:
                client = clients.find(db, issuer, subject) if is_id(subject) else None
                if client is None or not client.active:
                    state = "switched off" if client else "no service account: authmw clients add"
                    return _Standing(
                        refusal=(Reason.TOKEN_UNREGISTERED, f"{shown(subject)} is {state}")
                    )
                user_id, remark = client.user_id, f" name={shown(client.name)}"
                changes = {"user_id": user_id, "is_service": True}
            if issuer in self._watched and is_id(subject):
                found = links.resolve(db, issuer, subject)
                changes["canonical_subject"] = found.canonical
                if found.chosen and not user_id:
                    mine = [link for link in (found.own, found.chosen) if link]
                    if any(link.state == "suspended" for link in mine):
                        return _Standing(refusal=(Reason.LINK_SUSPENDED, shown(subject)))
                    changes["user_id"] = found.chosen.user_id
                    owners = {link.user_id for link in mine}
            for owner in filter(is_id, {*owners, user_id or ""}):
                if accounts.status(db, owner).disabled:
                    return _Standing(refusal=(Reason.ACCOUNT_DISABLED, shown(owner)))
        return _Standing(changes, remark=remark)
