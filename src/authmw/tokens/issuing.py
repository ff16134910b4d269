"""Makes, lists and revokes personal tokens, for the pages, the commands and `authmw.manage`."""

import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection

from authmw.errors import Invalid
from authmw.settings.provider import OWN_LOGIN
from authmw.settings.sign_in import TokenSettings
from authmw.settings.units import Duration, in_words
from authmw.store import links, profiles, sessions, tokens
from authmw.store.database import Store, lock
from authmw.store.links import Link
from authmw.store.profiles import Profile
from authmw.store.sessions import Session
from authmw.store.tickets import digest
from authmw.store.tokens import Token
from authmw.support.reasons import for_log
from authmw.support.text import one_line
from authmw.support.token_format import new_token
from authmw.web.site import Site

MOST_PER_ACCOUNT = 100
MAX_NAME = 100
_DURATION = TypeAdapter[int](Duration)


@dataclass(frozen=True, kw_only=True)
class PersonalToken:
    """A personal token that has not expired. Its times are in Unix seconds."""

    id: str
    user_id: str
    name: str
    host: str
    scopes: tuple[str, ...]
    read_only: bool
    # The provider whose sign-ins the token follows, or None if it has no link.
    provider: str | None
    # A paused token works again once its owner has signed in with that provider.
    is_paused: bool
    created_at: float
    expires_at: float
    last_used_at: float | None
    # The token itself. Only the record that `create` returns has it.
    secret: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Terms:
    """What someone has asked of a new token, once it has been checked."""

    name: str
    # Separated by spaces.
    scopes: str
    lifetime: int
    read_only: bool
    base_url: str


def digest_of(secret: str) -> str:
    return digest("personal token", secret)


@dataclass
class PersonalTokens:
    store: Store
    site: Site
    settings: TokenSettings

    def terms(
        self,
        name: str,
        scopes: Iterable[str],
        lifetime: int | str | timedelta | None,
        read_only: bool,
        host: str | None,
    ) -> Terms:
        """Checks what was asked for. Raises Invalid, with a message for each wrong field."""
        problems, longest = {}, self.settings.max_lifetime
        if not one_line(name) or len(name) > MAX_NAME:
            problems["name"] = f"Give it a name of up to {MAX_NAME} characters."
        asked = set(scopes.split() if isinstance(scopes, str) else scopes)
        if not asked.issubset(self.settings.scopes):
            problems["scopes"] = "A token may have only the scopes in tokens.scopes."
        try:
            seconds = longest if lifetime is None else _DURATION.validate_python(lifetime)
        except ValidationError:
            seconds = 0
        if not 0 < seconds <= longest:
            most = in_words(longest)
            problems["lifetime"] = f'Give a time such as "12h" or "30d", of at most {most}.'
        site = self.site if host in (None, self.site.host) else self.site.others.get(host or "")
        if site is None:
            problems["host"] = "This app does not answer under that host."
        if problems or site is None:
            raise Invalid(problems)
        listed = " ".join(sorted(asked))
        return Terms(one_line(name) or "", listed, seconds, bool(read_only), site.base)

    def check_room(self, db: Connection, user_id: str) -> None:
        """Locks the account, and raises Invalid if it may not have another token."""
        lock(db, f"account {user_id}")
        if len(self._records(db, user_id)) >= MOST_PER_ACCOUNT:
            raise Invalid({"name": f"An account may have {MOST_PER_ACCOUNT} tokens. Revoke one."})

    def create(
        self, db: Connection, user_id: str, link: Link | None, terms: Terms
    ) -> PersonalToken:
        """Stores a token that follows `link`, and returns its record with the secret."""
        self.check_room(db, user_id)
        secret, now = new_token(), time.time()
        token = Token(
            id=secrets.token_hex(8),
            digest=digest_of(secret),
            user_id=user_id,
            provider=link.provider if link else OWN_LOGIN,
            issuer=link.issuer if link else OWN_LOGIN,
            subject=link.subject if link else user_id,
            app=self.site.base,
            base_url=terms.base_url,
            name=terms.name,
            scopes=terms.scopes,
            read_only=terms.read_only,
            created_at=now,
            expires_at=now + terms.lifetime,
        )
        tokens.add(db, token)
        return self._record(token, self._profile_of(db, link) if link else None, secret)

    def of_account(self, user_id: str) -> list[PersonalToken]:
        """Returns the account's tokens, newest first, with those of accounts merged into it."""
        with self.store.reading() as db:
            return self._records(db, user_id)

    def follow(self, db: Connection, session: Session) -> None:
        """Stores the profile of a session's sign-in, in case tokens were off when it began."""
        link = session.issuer, session.subject
        profiles.keep(db, Profile(*link, self.site.base, session.profile, session.created_at))

    def expires_at(self, token: Token) -> float:
        """A shorter `max_lifetime` also holds for the tokens that exist."""
        return min(token.expires_at, token.created_at + self.settings.max_lifetime)

    def pauses_at(self, token: Token, profile: Profile | None) -> float:
        """A token with no link never pauses, because no provider's word stands behind it."""
        if token.provider == OWN_LOGIN:
            return float("inf")
        return (
            profile.checked_at + self.settings.recheck_after if profile and profile.profile else 0
        )

    def scopes_of(self, token: Token) -> tuple[str, ...]:
        """A scope that is taken out of the settings is taken from the tokens too."""
        return tuple(each for each in token.scopes.split() if each in self.settings.scopes)

    def _profile_of(self, db: Connection, link: Link) -> Profile | None:
        """Returns the link's profile. If it has none yet, its latest session gives it one."""
        key = link.issuer, link.subject
        if profiles.get(db, *key, self.site.base) is None:
            theirs = sessions.of_accounts(db, [link.user_id])
            by_link = [each for each in theirs if (each.issuer, each.subject) == key]
            if by_link:
                self.follow(db, max(by_link, key=lambda each: each.created_at))
        return profiles.get(db, *key, self.site.base)

    def _records(self, db: Connection, user_id: str) -> list[PersonalToken]:
        found = tokens.of_accounts(db, links.merged_accounts(db, user_id))
        records = (self._record(token, profile) for token, profile in found)
        return [each for each in records if each.expires_at > time.time()]

    def _record(
        self, token: Token, profile: Profile | None, secret: str | None = None
    ) -> PersonalToken:
        return PersonalToken(
            id=token.id,
            user_id=token.user_id,
            name=token.name,
            host=urlsplit(token.base_url).netloc,
            scopes=self.scopes_of(token),
            read_only=bool(token.read_only),
            provider=None if token.provider == OWN_LOGIN else token.provider,
            is_paused=time.time() >= self.pauses_at(token, profile),
            created_at=token.created_at,
            expires_at=self.expires_at(token),
            last_used_at=token.last_used_at,
            secret=secret,
        )


def described(token: PersonalToken | Token, verb: str) -> dict[str, Any]:
    """Returns what the record says of a token that was "made" or "revoked"."""
    values = {
        "scopes": token.scopes if isinstance(token.scopes, str) else " ".join(token.scopes),
        "read_only": bool(token.read_only),
        "expires": datetime.fromtimestamp(token.expires_at, UTC).isoformat(timespec="seconds"),
    }
    what = f"{verb} the token {token.id} {for_log(token.name)}"
    return {"what": what, "after" if verb == "made" else "before": values}
