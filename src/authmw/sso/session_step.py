"""Turns the session cookie into an identity."""

import functools
import json
import time
from dataclasses import dataclass

from sqlalchemy import Connection

from authmw.accounts.services import Services
from authmw.core.reasons import Reason, Refusal
from authmw.core.request import Request
from authmw.identity import Identity
from authmw.settings.provider import OWN_LOGIN
from authmw.sso import browser
from authmw.sso.refresh import Refresher
from authmw.sso.sessions import id_in, lifetimes, provider_of
from authmw.store import accounts, links, sessions
from authmw.store.recent import Recent
from authmw.store.sessions import Session

_SAFE = ("GET", "HEAD", "OPTIONS")


@dataclass(frozen=True, slots=True)
class _Known:
    identity: Identity | None = None
    problem: str = ""
    # Set when its refresh token is due.
    stale: Session | None = None


class _Ended(Exception):
    pass


class SessionStep:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._site = services.site
        self._cookies = services.site.session_cookies
        self._limits = lifetimes(services)
        self._recent: Recent[_Known] = Recent()
        self._refresher = Refresher(services)
        self._entrance = functools.partial(browser.entrance, services)
        services.pages.load("error.html", "layout.html", "style.css")

    async def run(self, request: Request) -> Identity | None:
        visit = request.visit
        visit.entrance = self._entrance
        if visit.settled or not (found := self._cookies(request.header("cookie") or "")):
            return None
        if (
            request.method not in _SAFE or request.is_websocket or request.header("upgrade")
        ) and self._site.is_cross_site(request):
            detail = "if the origin is your own, list it in sessions.trusted_origins"
            visit.why = Refusal(Reason.SESSION_CROSS_SITE, detail)
            return None
        known = self._recent.get(found[0]) if len(found) == 1 else None
        if known is None:
            session_id = id_in(self._services, found[0]) if len(found) == 1 else None
            if session_id is None:
                visit.why = Refusal(
                    Reason.SESSION_INVALID, "the cookie is not ours, or is repeated"
                )
                return None
            known = await self._fetch(request, found[0], session_id)
        if known.identity is None:
            visit.why = Refusal(Reason.SESSION_ENDED, known.problem)
        return known.identity

    async def _fetch(self, request: Request, cookie: str, session_id: str) -> _Known:
        run = request.runtime.run
        known = await run("store", self._recent.load, cookie, lambda: self._load(session_id))
        stale = known.stale
        if stale and not await run(f"refresh {stale.provider}", self._refresher.refresh, stale):
            return _Known(problem="its grant was revoked")
        return known

    def _load(self, session_id: str) -> _Known:
        services, now = self._services, time.time()
        try:
            with services.store.reading() as db:
                session = sessions.get(db, session_id)
                if session is None or now >= self._expiry(session, session.seen_at):
                    raise _Ended("it has expired, or was signed out")
                canonical, user_id = self._standing(db, session)
        except _Ended as ended:
            return _Known(problem=str(ended))
        # Not at each load, or every active session would cost a write a second.
        if now - session.seen_at > min(60, self._limits.idle_timeout / 10):
            with services.store.writing() as db:
                sessions.change(db, session.id, seen_at=now, expires_at=self._expiry(session, now))
        profile = json.loads(session.profile)
        if user_id != session.user_id:
            account = services.directory.get(user_id)
            email = account and account.email
            profile |= {"email": email, "email_verified": bool(email)}
        identity = Identity(
            method="session",
            issuer=session.issuer,
            subject=session.subject,
            canonical_subject=canonical,
            user_id=user_id,
            **profile,
        )
        is_due = session.refresh_at is not None and session.refresh_at <= now
        return _Known(identity, stale=session if is_due else None)

    def _expiry(self, session: Session, seen_at: float) -> float:
        return min(session.created_at + self._limits.lifetime, seen_at + self._limits.idle_timeout)

    def _standing(self, db: Connection, session: Session) -> tuple[str, str]:
        """Its canonical subject, and the account that it opens now."""
        canonical, user_id = session.subject, session.user_id
        if session.provider != OWN_LOGIN:
            if provider_of(self._services, session) is None:
                raise _Ended("its provider is no longer in the settings")
            found = links.resolve(db, session.issuer, session.subject)
            if not (
                found.own and found.chosen and found.own.state == found.chosen.state == "active"
            ):
                raise _Ended("its link is suspended, or gone")
            canonical, user_id = found.canonical, found.chosen.user_id
        for each in {session.user_id, user_id}:
            status = accounts.status(db, each)
            if status.disabled:
                raise _Ended("the account is disabled")
            if each != session.user_id and status.totp_secret:
                raise _Ended("it was merged into an account whose second factor it has not passed")
        return canonical, user_id
