"""Reads a session from the store, and judges whether its person may come in."""

import functools
import json
import math
import time
from dataclasses import dataclass

from authmw.accounts.admission import AccountState
from authmw.accounts.profiles import ProfileAdmission
from authmw.identity import Identity, evolve
from authmw.sessions.idle import IdleClock, IdleTimer
from authmw.sessions.lifecycle import Sessions
from authmw.sessions.refresh import Refresher
from authmw.sessions.schedule import Action
from authmw.store.callers import Owner, read_session
from authmw.store.sessions import Session
from authmw.store.sessions import sources as sources_of
from authmw.support.reasons import Outage, Reason, Refusal

_NO_ROW = (
    "it has expired, or was signed out. If that is wrong, check that every worker and replica "
    "has the same database_url"
)


@dataclass(frozen=True)
class Loaded:
    session: Session
    identity: Identity
    timer: IdleTimer
    # Whether a request can go on, or must first refresh the session or wait for its refresh.
    action: Action
    # These tell the cache which changes make this stale, and when it must be read again anyway.
    sources: tuple[str, ...]
    until: float


@dataclass
class SessionLoader:
    sessions: Sessions
    profiles: ProfileAdmission
    refresher: Refresher
    clock: IdleClock

    def load(self, session_id: str) -> Loaded:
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
        sources = *sources_of(session), *state.sources
        until = min(expires_at, holds_until, state.until)
        return Loaded(session, identity, timer, action, sources, until)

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
