"""Reads a session from the store, and judges whether its person may come in."""

import functools
import json
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from authmw.accounts.admission import AccountState
from authmw.accounts.profiles import ProfileAdmission
from authmw.identity import Identity, evolve
from authmw.pipeline.results import NotMine, Proven, Result
from authmw.sessions.idle import IdleClock, IdleTimer
from authmw.sessions.lifecycle import Sessions
from authmw.sessions.refresh import Refresher
from authmw.sessions.schedule import Action
from authmw.store.cache import Entry
from authmw.store.callers import Owner, read_session
from authmw.store.sessions import Session
from authmw.store.sessions import sources as sources_of
from authmw.support.reasons import Outage, Reason, Refusal
from authmw.support.runtime import Runtime

_NO_ROW = (
    "it has expired, or was signed out. If that is wrong, check that every worker and replica "
    "has the same database_url"
)


@dataclass(slots=True)
class Known:
    """What the cache holds for one cookie."""

    # The step's result. It is None while requests must wait for the session's refresh.
    result: Proven | NotMine | None
    # The idle timer, or None if the session has ended.
    timer: IdleTimer | None = None
    # The session, if its refresh is due and nobody has begun it.
    due: Session | None = None


@dataclass
class SessionLoader:
    sessions: Sessions
    profiles: ProfileAdmission
    refresher: Refresher
    clock: IdleClock

    def load(
        self, session_id: str, recheck: Callable[[Runtime, bool], Awaitable[Result]]
    ) -> Entry[Known]:
        """Reads the session. Raises a Refusal if it has ended, or its person may not come in."""
        store, now = self.sessions.store, time.time()
        found = read_session(store, session_id)
        if found and now >= self.clock.timer_for(found[0]).ends_at:
            self.clock.flush()  # This process may know of a later use than the store does.
            found = read_session(store, session_id)
        if found is None:
            raise Refusal(Reason.SESSION_ENDED, _NO_ROW)
        session, owner = found
        timer = self.clock.timer_for(session)
        expires_at = session.created_at + self.sessions.settings.lifetime
        if now >= min(expires_at, timer.ends_at):
            raise Refusal(Reason.SESSION_ENDED, "it has expired")
        action, holds_until, access_token = Action.GO_ON, math.inf, None
        if provider := self.sessions.provider_of(session):
            action, holds_until, access_token = self.refresher.action_for(session, provider)
        try:
            identity, state = self._admit(session, owner)
        except Outage:
            raise
        except Refusal as refusal:
            detail = f"{refusal.reason.value}: {refusal.detail}"
            raise Refusal(Reason.SESSION_ENDED, detail) from None
        if access_token:
            identity = evolve(identity, _access_token=access_token)
        known = Known(
            Proven(identity, recheck=recheck) if action is Action.GO_ON else None,
            timer,
            session if action is Action.REFRESH else None,
        )
        return Entry(
            known,
            (*sources_of(session), *state.sources),
            min(expires_at, holds_until, state.until),
            weight=(len(session.profile) + len(access_token or "")) // 2048 + 1,
        )

    def _admit(self, session: Session, owner: Owner | None) -> tuple[Identity, AccountState]:
        return self.profiles.admit(
            session,
            owner,
            session.profile,
            method="session",
            auth_time=session.auth_time,
            acr=session.acr,
            _passed_second_factor=bool(session.second_factor),
            amr=_methods(session.amr, session.second_factor),
        )


@functools.lru_cache
def _methods(amr: str | None, has_second_factor: bool | None) -> frozenset[str]:
    """Returns an identity's `amr`. Sessions share the sets, since even an empty one is large."""
    # These are RFC 8176's names.
    second_factor = ("mfa", "otp") if has_second_factor else ()
    return frozenset([*json.loads(amr or "[]"), *second_factor])
