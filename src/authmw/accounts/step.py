"""Applies admission to a caller whom a token or a strategy has proven."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from authmw.accounts.admission import AccountState, Admission, admit, needs_lapsed_claims
from authmw.accounts.merging import Merges
from authmw.identity import Identity, evolve
from authmw.pipeline.chain import Step
from authmw.pipeline.request import Request
from authmw.pipeline.results import Proven, Result
from authmw.pipeline.ways_in import way_in
from authmw.store import merges, service_accounts
from authmw.store.cache import Entry, QueryCache
from authmw.store.changes import Changes
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.runtime import Runtime
from authmw.support.text import is_id

# The issuer, the subject, the user id, and the subject that a token says this one is merged into.
_Key = tuple[str | None, str | None, str | None, object]


@dataclass(slots=True)
class _Stored:
    """What the store says about one caller."""

    # None for a service account that is unknown, or switched off.
    state: AccountState | None
    # The fields of the identity that the store fills in, such as `user_id`.
    changes: dict[str, Any]
    note: str = ""


class AdmissionStep(Step):
    """Wraps a step. It asks the store only about callers that the store could know of."""

    def __init__(
        self,
        step: Step,
        admission: Admission,
        merging: Merges,
        changes: Changes,
        linked: set[str | None],
        registered: set[str],
        asks_code: bool,
    ) -> None:
        """`linked` issuers may have links or merges. `registered` ones have service accounts."""
        self._step, self._admission, self._merging = step.run, admission, merging
        self._registered, self._watched = registered, linked | registered
        self.way_in, self._asks_code = step.way_in, asks_code
        self._cache: QueryCache[_Stored] = QueryCache("accounts", changes)

    async def run(self, request: Request) -> Result:
        result = await self._step(request)
        if not isinstance(result, Proven):
            return result
        who = result.identity
        if not (who.user_id or who.issuer in self._watched):
            return result
        return await self._admit(result, request.runtime)

    async def _recheck(self, proven: Proven, runtime: Runtime, is_incoming: bool) -> Result:
        result = await self._admit(proven, runtime)
        if proven.recheck and isinstance(result, Proven):
            proof = await proven.recheck(runtime, is_incoming)
            return result if isinstance(proof, Proven) else proof
        return result

    async def _admit(self, proven: Proven, runtime: Runtime) -> Result:
        who = proven.identity
        merged_into = way_in(who).reports_merges and who.canonical_subject
        key = who.issuer, who.subject, who.user_id, merged_into
        stored = self._cache.get(key, time.time())
        if not (stored and _is_usable(who, stored)):
            read, is_usable = partial(self._look_up, key), partial(_is_usable, who)
            stored = await runtime.run("store", self._cache.load, key, read, is_usable)
        try:
            if stored.state is None:
                raise Refusal(Reason.TOKEN_UNREGISTERED, stored.note)
            admit(who, stored.state)
        except Refusal as refusal:
            email = f" (email {for_log(who.email)})" if who.email else ""
            return refusal.with_detail(refusal.detail + email)
        who = evolve(who, **stored.changes) if stored.changes else who
        return Proven(who, stored.note, partial(self._recheck, proven), proven.expires)

    def _look_up(self, key: _Key) -> Entry[_Stored]:
        issuer, subject, user_id, survivor = key[0] or "", key[1] or "", *key[2:]
        changes: dict[str, Any] = {}
        note, store = "", self._admission.store
        if issuer in self._registered:
            with store.reading() as db:
                service = service_accounts.find(db, issuer, subject) if is_id(subject) else None
            if service is None or not service.active:
                why = "switched off" if service else "no service account: authmw clients add"
                return Entry(
                    _Stored(None, {}, f"{for_log(subject)} is {why}"), (f"subject {subject}",)
                )
            user_id, note = service.user_id, f" name={for_log(service.name)}"
            changes = {"user_id": user_id, "is_service": True}
        is_watched = issuer in self._watched and is_id(subject)
        if is_watched:
            self._merging.follow(issuer, subject, survivor)
        link = (issuer, subject) if is_watched and not user_id else None
        state = self._admission.look_up(
            user_id, link=link, asks_code=self._asks_code, is_registered=issuer in self._registered
        )
        if link:
            changes = {"canonical_subject": state.found.canonical, "user_id": state.user_id}
        elif is_watched:
            with store.reading() as db:
                changes["canonical_subject"] = merges.canonical(db, issuer, subject)
        is_merged = changes.get("canonical_subject", subject) != subject
        sources = "subject" if is_merged else f"subject {subject}", *state.sources
        return Entry(_Stored(state, changes, note), sources, state.until)


def _is_usable(who: Identity, stored: _Stored) -> bool:
    """A sign-in that renews the same claims lists no change, so lapsed ones are read again."""
    return not (stored.state and needs_lapsed_claims(who, stored.state))
