"""Starts and ends a browser's session. The cookie holds only a signed random id."""

import json
import secrets
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from itsdangerous import BadSignature
from sqlalchemy import Connection

from authmw.accounts.audit import AuditLog
from authmw.accounts.facts import SignIn
from authmw.accounts.profiles import profile_of
from authmw.identity import Identity
from authmw.oidc.claims import authentication_in
from authmw.oidc.id_tokens import LEEWAY
from authmw.pipeline.log import client_ip
from authmw.pipeline.request import Request
from authmw.providers.base import Person, Provider
from authmw.providers.grant import Grant
from authmw.providers.oauth import OAuth
from authmw.providers.openid import OpenID
from authmw.sessions.schedule import WAIT, may_be_refreshing, next_refresh
from authmw.settings.sign_in import SessionSettings
from authmw.store import pending, sessions
from authmw.store.database import Store
from authmw.store.sessions import Session
from authmw.store.tickets import digest
from authmw.support.keyring import Keyring
from authmw.support.log import logger
from authmw.support.reasons import Reason, Refusal
from authmw.web.page import Cookie, PageRequest
from authmw.web.site import Site

# The seconds that revoking refresh tokens may take in all. Someone is waiting for the answer, and
# an account may have a hundred sessions.
REVOKE_WITHIN = 15
_BROWSERS = {
    "Edg": "Edge",
    "OPR": "Opera",
    "Firefox": "Firefox",
    "Chrome": "Chrome",
    "Safari": "Safari",
}
_SYSTEMS = {
    "Android": "Android",
    "iPhone": "iOS",
    "iPad": "iOS",
    "Windows": "Windows",
    "Mac": "macOS",
    "Linux": "Linux",
}


@dataclass
class Sessions:
    store: Store
    keyring: Keyring
    providers: Mapping[str, Provider]
    audit: AuditLog
    settings: SessionSettings

    def provider_of(self, session: Session) -> Provider | None:
        """Returns the session's provider, or None if the settings no longer have it.

        A provider of the same name at another issuer does not count, since it must not be sent this
        session's tokens.
        """
        provider = self.providers.get(session.provider)
        return provider if provider and session.issuer in provider.issuers else None

    def id_in(self, site: Site, cookie: str) -> str | None:
        """Returns the id of the session that this site's cookie names, or None if it is not ours.

        The main site's cookie holds a secret, whose hash is the id. Another host's holds the id
        itself, signed for that host, so nobody can make any other cookie from it.
        """
        try:
            if site is not site.main:
                return self.keyring.for_host(site.base).unsign(cookie).decode()
            return digest("session", self.keyring.session.unsign(cookie).decode())
        except (BadSignature, UnicodeError):
            return None

    def cookie_for(self, other: Site, session_id: str) -> str:
        return self.keyring.for_host(other.base).sign(session_id).decode()

    def current_id(self, page: PageRequest) -> str:
        """Returns the session id from the browser's cookie, or "" if it has no valid cookie."""
        found = page.site.session_cookies(page.request.header("cookie") or "")
        return (len(found) == 1 and self.id_in(page.site, found[0])) or ""

    def is_live(self, session_id: str) -> bool:
        with self.store.reading() as db:
            return sessions.get(db, session_id) is not None

    def start(
        self, db: Connection, page: PageRequest, sign_in: SignIn, identity: Identity
    ) -> Cookie:
        """Stores a session under a new id, so that an id planted in the browser is worth nothing.

        It returns the session's cookie, to give to the browser after the commit.
        """
        request, person = page.request, sign_in.person
        if page.site is not page.site.main:
            raise Refusal(Reason.ACCESS_DENIED, "a session can start only at base_url")
        secret, now, limits = secrets.token_urlsafe(32), time.time(), self.settings
        tokens, refresh_at = self._grant_for(person, now)
        session = Session(
            id=digest("session", secret),
            user_id=identity.user_id or "",
            provider=person.provider,
            issuer=person.issuer,
            subject=person.subject,
            sid=person.sid,
            profile=profile_of(identity),
            tokens=tokens,
            refresh_at=refresh_at,
            agent=_agent(request),
            address=str(client_ip(request) or "") or None,
            created_at=now,
            seen_at=now,
            expires_at=now + min(limits.idle_timeout, limits.lifetime),
            second_factor=sign_in.passed_for == identity.user_id,
            **authentication_of(person, self.providers.get(person.provider), now),
        )
        if earlier := self.current_id(page):
            sessions.end(db, earlier)
        sessions.add(db, session)
        return self._cookie(page, secret)

    def _cookie(self, page: PageRequest, secret: str) -> Cookie:
        signed = self.keyring.session.sign(secret).decode()
        return Cookie(page.site.cookie, signed, self.settings.lifetime)

    def wait_for_refresh(self, page: PageRequest) -> None:
        """Waits a while for a refresh that is under way, which stores its result by the old id."""
        for _ in range(10 * WAIT):
            with self.store.reading() as db:
                session = sessions.get(db, self.current_id(page))
            if not (session and self._is_refreshing(session)):
                return
            time.sleep(0.1)

    def _is_refreshing(self, session: Session) -> bool:
        grant = Grant.from_dict(self.keyring.unseal(session.tokens) or {})
        return may_be_refreshing(grant, time.time())

    def pass_second_factor(self, db: Connection, page: PageRequest) -> Cookie:
        """Notes that the browser's session has passed the second factor, and returns its cookie.

        The session gets a new id, so that no copy of an earlier cookie gains from this.
        """
        sessions.delay_end_all(db)
        session = sessions.get(db, self.current_id(page))
        if not (session and (session := sessions.end(db, session.id))):
            raise Refusal(Reason.SESSION_ENDED, "while the request was under way")
        if self._is_refreshing(session):
            raise Refusal(Reason.PROVIDER_UNAVAILABLE, "the session's refresh has not finished")
        secret = secrets.token_urlsafe(32)
        sessions.add(db, replace(session, id=digest("session", secret), second_factor=True))
        return self._cookie(page, secret)

    def _grant_for(self, person: Person, now: float) -> tuple[str | None, float | None]:
        """Returns the encrypted grant for a new session, and when its first refresh is due."""
        grant = Grant.from_dict({"claims_at": now} | person.tokens)
        provider = self.providers.get(person.provider)
        if not (provider and grant.refresh_token):
            return self.keyring.seal(person.tokens) if person.tokens else None, None
        grant = replace(grant, expires_at=grant.claims_at + (person.refresh_in or 0))
        refresh_at = next_refresh(grant, provider.lapses_at(grant), grant.claims_at)
        return self.keyring.seal(grant.to_dict()), refresh_at

    def end(self, page: PageRequest, *, to_sign_in_again: bool = False) -> Session | None:
        """Signs the browser out, and cancels what is kept for it unless it will sign in again."""
        ended, session_id = None, self.current_id(page)
        if session_id or page.browser_id:
            with self.store.writing() as db:
                if session_id and (ended := sessions.end(db, session_id)):
                    self.record_end(db, [ended], "logout", page.request)
                if page.browser_id and not to_sign_in_again:
                    pending.cancel(db, [pending.of_browser(page.browser_id)])
        page.cookies.append(Cookie(page.site.cookie))
        if ended:
            self.revoke([ended])
        return ended

    def revoke(self, ended: Iterable[Session]) -> None:
        """Asks the providers to revoke the refresh tokens of sessions that have ended.

        It goes through all of `ended` even after its deadline, because `ended` may be a generator
        that deletes the sessions as it yields them.
        """
        deadline, failed, left = time.monotonic() + REVOKE_WITHIN, set(), 0
        for session in ended:
            provider = self.provider_of(session)
            if not (isinstance(provider, OAuth) and session.tokens):
                continue
            if provider in failed or time.monotonic() > deadline:
                # `refresh_at` shows that there is a refresh token, without the cost of decrypting
                # it.
                left += session.refresh_at is not None
                continue
            kept = self.keyring.unseal(session.tokens) or {}
            if "refresh_token" in kept and not provider.revoke(kept["refresh_token"]):
                failed.add(provider)
        if left:
            logger.warning(
                "%d more refresh tokens were not revoked: a provider is down, or the %d seconds "
                "for revoking them have passed",
                left,
                REVOKE_WITHIN,
            )

    def record_end(
        self, db: Connection, ended: Iterable[Session], why: str, request: Request | None = None
    ) -> None:
        for session in ended:
            self.audit.record(db, "sign_out", Reason.SIGNED_OUT, why, request, **_about(session))


def authentication_of(person: Person, provider: Provider | None, now: float) -> dict[str, Any]:
    """Returns the session's columns that say when and how the person authenticated.

    For a provider's sign-in they come only from the ID token, and never from userinfo.
    """
    if person.is_proven_here:
        return {"auth_time": person.tokens.get("auth_time", int(now))}
    if not isinstance(provider, OpenID):
        return {}
    unsigned = Grant.from_dict(person.tokens).from_userinfo
    found = authentication_in({k: v for k, v in person.claims.items() if k not in unsigned})
    if (found["auth_time"] or 0) > now + LEEWAY:  # It would otherwise count once its time came.
        found["auth_time"] = None
    return found | {"amr": json.dumps(sorted(found["amr"]))}


def _about(session: Session) -> dict[str, str]:
    return {name: getattr(session, name) for name in ("provider", "issuer", "subject", "user_id")}


def _agent(request: Request) -> str | None:
    """Returns a name such as "Firefox on Linux", by which people can recognise their device."""
    text = request.header("user-agent") or ""
    names = (
        next((v for k, v in table.items() if k in text), None) for table in (_BROWSERS, _SYSTEMS)
    )
    return " on ".join(filter(None, names)) or None
