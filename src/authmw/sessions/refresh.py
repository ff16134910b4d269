"""Asks a session's provider whether the grant still stands, and stores what it answers."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from authmw.accounts.admission import Admission
from authmw.accounts.decision import decide_refresh
from authmw.accounts.effects import apply_all
from authmw.accounts.facts import SignIn
from authmw.accounts.reading import NotAsked, Reader, read_locked
from authmw.errors import Unavailable
from authmw.providers.base import Person, Provider
from authmw.providers.grant import Grant
from authmw.providers.oauth import OAuth
from authmw.sessions.lifecycle import Sessions
from authmw.sessions.schedule import (
    RETRY_IN,
    Action,
    access_token_limit,
    action_for,
    action_with_access_token,
    next_refresh,
)
from authmw.store import profiles, sessions
from authmw.store.database import Store
from authmw.store.profiles import Profile
from authmw.store.sessions import Session
from authmw.support.keyring import Keyring
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal

# When two people's refreshes fail in a row, this process leaves the provider alone for so many
# seconds, so that an outage slows few requests.
PAUSE = 10


@dataclass
class Refresher:
    store: Store
    keyring: Keyring
    sessions: Sessions
    admission: Admission
    new_reader: Callable[[], Reader]
    # The app's `base_url`, if personal tokens are on.
    tokens_for: str | None

    def __post_init__(self) -> None:
        self._paused_until: dict[str, float] = {}
        # For each provider whose last refresh failed: the subject whose refresh it was.
        self._last_failed: dict[str, str] = {}

    def action_for(self, session: Session, provider: Provider) -> tuple[Action, float, str | None]:
        """Returns what a request does now, until when that holds, and the app's access token.

        Raises a Refusal if the session has gone without a refresh for too long.
        """
        keeps_token = provider.settings.keep_access_token
        if session.refresh_at is None and not (provider.deciding_claims or keeps_token):
            return Action.GO_ON, math.inf, None
        grant, now = self._grant_of(session), time.time()
        is_paused = time.monotonic() < self._paused_until.get(provider.name, -math.inf)
        decide, limit = action_for, self._limit(grant, provider)
        if keeps_token:
            decide = action_with_access_token
            limit = min(limit, access_token_limit(grant, session.created_at))
        action, until = decide(grant, session.refresh_at, limit, now, is_paused=is_paused)
        if action is Action.END:
            why = _which_limit(grant, provider)
            # Naming the provider sends a browser straight there to sign in again.
            raise Refusal(Reason.SESSION_ENDED, why, provider=provider.name)
        is_given = keeps_token and now < grant.given_until
        return action, until, grant.access_token if is_given else None

    def refresh(self, session: Session) -> None:
        """Refreshes the session, unless another request in any worker has already begun to.

        Raises a Refusal if the session has ended.
        """
        provider, grant = self.sessions.providers[session.provider], self._grant_of(session)
        asking = self.keyring.seal(replace(grant, asked_at=time.time()).to_dict())
        # This claims the refresh. Only the one caller who succeeds may redeem the token.
        with self.store.writing() as db:
            if not sessions.replace_tokens(db, session, asking, time.time() + RETRY_IN):
                return
        if not (grant.refresh_token and isinstance(provider, OAuth)):
            raise self._end(session, "no secret_key opens its refresh token")
        known = json.loads(session.profile)["claims"]
        try:
            grant, person = provider.refresh(grant, session.subject, known)
        except Unavailable as error:
            self._go_on_unrefreshed(session, provider, grant, error)
            return
        except Refusal as refusal:
            self._last_failed.pop(provider.name, None)
            self._pause_tokens(session)
            raise self._end(session, f"its refresh was refused: {refusal.detail}") from None
        self._last_failed.pop(provider.name, None)
        self._apply(session, provider, replace(grant, asked_at=0, failed_at=0), person)

    def _grant_of(self, session: Session) -> Grant:
        """Opens the stored grant, and fills in the times that earlier releases did not store."""
        stored = self.keyring.unseal(session.tokens) or {}
        grant = Grant.from_dict({"claims_at": session.created_at} | stored)
        if grant.asked_at or grant.failed_at:
            return grant
        # Earlier releases stored no expiry. They refreshed when the access token expired, and kept
        # that time as `unrefreshed_since` if the refresh failed.
        due = stored.get("unrefreshed_since") or session.refresh_at or 0
        return replace(grant, expires_at=max(grant.expires_at, due))

    def _limit(self, grant: Grant, provider: Provider) -> float:
        """Returns the time after which the session may not be used without a refresh."""
        outage_ends = grant.expires_at + self.sessions.settings.max_unrefreshed
        return min(provider.lapses_at(grant), outage_ends if grant.refresh_token else math.inf)

    def _go_on_unrefreshed(
        self, session: Session, provider: OAuth, grant: Grant, error: Unavailable
    ) -> None:
        if self._last_failed.get(provider.name, session.subject) != session.subject:
            self._paused_until[provider.name] = time.monotonic() + PAUSE
        self._last_failed[provider.name] = session.subject
        now, limit = time.time(), self._limit(grant, provider)
        if now >= limit:
            raise self._end(session, f"{_which_limit(grant, provider)}, and {error}")
        logger.warning("providers.%s: a session goes on unrefreshed: %s", provider.name, error)
        self._save(session, replace(grant, asked_at=0, failed_at=now), min(now + RETRY_IN, limit))

    def _apply(
        self, session: Session, provider: OAuth, grant: Grant, person: Person | None
    ) -> None:
        now, lapses_at = time.time(), provider.lapses_at(grant)
        if now >= lapses_at:
            refusal = self._end(session, "no refresh has renewed its claims within recheck_after")
            provider.revoke(grant.refresh_token or "")
            raise Refusal(refusal.reason, refusal.detail, provider=provider.name)
        profile = json.loads(session.profile)
        earlier_email = provider.proven_email(profile["claims"])
        if person:
            names = {name: getattr(person, name) for name in ("name", "first_name", "last_name")}
            profile |= {name: value for name, value in names.items() if value}
            session = replace(session, profile=json.dumps(profile | {"claims": person.claims}))
            # Follow the email only if a refresh has changed it. Otherwise an old session could undo
            # the newer email that a later sign-in has stored.
            if person.proven_email != earlier_email:
                grant = replace(grant, has_new_email=True)
        # The old refresh token is spent, so store its successor before anything else can fail. If
        # the new email then cannot be followed, an early refresh tries again.
        due = next_refresh(grant, lapses_at, now)
        follows = person is not None and grant.has_new_email
        saved = self._save(session, grant, min(due, now + RETRY_IN) if follows else due)
        if saved is None:
            # A logout came in between, and could revoke only the old refresh token.
            provider.revoke(grant.refresh_token or "")
            return
        claims_at = grant.oldest_of(provider.deciding_claims) if provider.deciding_claims else now
        self._renew_tokens(session, session.profile if person else None, claims_at)
        if person:
            self.admission.remember(person)
            if follows and self._follow_email(person):
                followed = self.keyring.seal(replace(grant, has_new_email=False).to_dict())
                with self.store.writing() as db:
                    sessions.replace_tokens(db, saved, followed, due)

    def _renew_tokens(self, session: Session, profile: str | None, claims_at: float) -> None:
        """Lets the personal tokens of the session's link follow this refresh."""
        if app := self.tokens_for:
            with self.store.writing() as db:
                profiles.renew(
                    db, Profile(session.issuer, session.subject, app, profile, claims_at)
                )

    def _pause_tokens(self, session: Session) -> None:
        if app := self.tokens_for:
            with self.store.writing() as db:
                profiles.refuse(db, session.issuer, session.subject, app)

    def _follow_email(self, person: Person) -> bool:
        """Stores the effects of the person's new email. Returns False if it cannot do so now."""
        reader = self.new_reader()
        read = partial(reader.facts, sign_in=SignIn(person))
        try:
            facts = reader.read(read)
            with self.store.writing() as db:
                facts = read_locked(db, facts, read)
                effects = decide_refresh(person, facts, reader.policy)
                self.sessions.audit.record_all(db, apply_all(db, effects))
        except (NotAsked, Refusal) as error:
            why = error.detail if isinstance(error, Refusal) else "the accounts have just changed"
            text = "providers.%s: a new email waits for the next refresh: %s"
            logger.warning(text, person.provider, why)
            return False
        return True

    def _save(self, session: Session, grant: Grant, refresh_at: float) -> Session | None:
        """Stores the grant and the profile. Returns the session, or None if it has ended."""
        sealed = self.keyring.seal(grant.to_dict())
        with self.store.writing() as db:
            is_live = sessions.change(
                db, session.id, tokens=sealed, refresh_at=refresh_at, profile=session.profile
            )
        return replace(session, tokens=sealed, refresh_at=refresh_at) if is_live else None

    def _end(self, session: Session, why: str) -> Refusal:
        with self.store.writing() as db:
            if sessions.end(db, session.id):
                self.sessions.record_end(db, [session], why)
        return Refusal(Reason.SESSION_ENDED, why)


def _which_limit(grant: Grant, provider: Provider) -> str:
    if time.time() >= provider.lapses_at(grant):
        return "its claims are older than recheck_after"
    if not grant.refresh_token:
        return "keep_access_token needs a new access token, and there is no refresh token"
    return "sessions.max_unrefreshed has passed"
