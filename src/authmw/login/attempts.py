"""Keeps track of an attempt, which is one trip from a browser to a provider and back.

The attempt is encrypted into OAuth's `state`. A cookie ties it to the browser, and is small so that
dozens of tabs can start at once.

Starting writes nothing to the store, unless the attempt is too long for a `state`. Anyone can start
an attempt, so the store keeps a limited number. Beyond that, the whole attempt goes in its cookie.
"""

import base64
import hmac
import secrets
import time
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace

from itsdangerous import BadData

from authmw.accounts.limits import share_of
from authmw.providers.base import Provider, s256
from authmw.providers.mailbox import Mailbox
from authmw.providers.one_time_token import OneTimeToken
from authmw.settings.sign_in import LimitSettings
from authmw.store.database import Store
from authmw.store.tickets import Tickets
from authmw.support.keyring import Keyring
from authmw.support.reasons import Reason, Refusal
from authmw.web.page import Cookie, PageRequest

# The bytes that all of a browser's attempt cookies may take, since servers limit the Cookie header.
# The oldest cookies are deleted to make room.
COOKIE_BUDGET = 4000
MAX_STATE = 512
# Each share of IP addresses has room in the store for this many attempts.
PER_SHARE = 100
# The most bytes for a cookie that holds a whole attempt. A few larger ones would overflow the
# header.
MAX_COOKIE = 1000
# An attempt's tickets outlive it by this many seconds, so that an error can say "used" or "expired"
# instead of "absent".
LINGER = 3600
# An attempt by mail lasts this many times as long as others, since each of its codes lasts as long
# as they do.
MAIL_ROUNDS = 6
_USED = Tickets("used state")
_LONG = Tickets("long state")
# For a step-up: the issuer and subject that must come back, `max_age`, and the `acr` values.
StepUpAsked = tuple[str | None, str | None, int | None, tuple[str, ...] | None]


@dataclass(frozen=True, repr=False)
class Attempt:
    state: str
    seed: str
    started: float
    # The provider's name, or "" for a pause on one of our own pages.
    stage: str
    next: str
    # The id of the account to link the provider to, if the person is linking and not signing in.
    link_to: str | None = None
    invitation: str | None = None
    step_up: StepUpAsked | None = None
    # The encrypted attempt, if `state` is too short to hold it and the store must keep it.
    sealed: str | None = None

    @property
    def nonce(self) -> str:
        return s256(f"nonce {self.seed}")

    @property
    def verifier(self) -> str:
        return s256(f"verifier {self.seed}")


@dataclass
class Attempts:
    store: Store
    keyring: Keyring
    limits: LimitSettings
    providers: Mapping[str, Provider]

    def new(
        self,
        stage: str,
        back_to: str,
        link_to: str | None = None,
        invitation: str | None = None,
        step_up: StepUpAsked | None = None,
    ) -> Attempt:
        seed, started = secrets.token_urlsafe(16), round(time.time(), 3)
        fields = seed, started, stage, back_to, link_to, invitation, step_up
        sealed = self.keyring.seal({"attempt": fields}).rstrip("=")
        # A server that issues one-time tokens may keep `state` in a short column.
        wants_short = isinstance(self.providers.get(stage), OneTimeToken)
        if len(sealed) <= MAX_STATE and not wants_short:
            return Attempt(sealed, *fields)
        return Attempt(_short_state(seed), *fields, sealed)

    def remember(self, page: PageRequest, attempt: Attempt) -> None:
        if attempt.sealed is None or self._store_if_room(page, attempt, attempt.sealed):
            name, value = _cookie(page, attempt)
        else:
            name, value = _whole_name(page, attempt.state), self._as_cookie(attempt)
            if len(value) > MAX_COOKIE:
                value = self._as_cookie(replace(attempt, next=page.site.home))
        room = COOKIE_BUDGET - len(f"{name}={value}")
        going = {cookie.name for cookie in page.cookies}
        for other, held in reversed(_held(page).items()):
            if other not in going and (room := room - len(f"{other}={held}; ")) < 0:
                page.cookies.append(Cookie(other))
        page.cookies.append(Cookie(name, value, self._ttl(attempt)))

    def resume(self, page: PageRequest, stage: str) -> Attempt:
        """Returns the attempt that the query's `state` names, if this browser started it."""
        state, held = page.query.need("state", MAX_STATE), _held(page)
        with self.store.reading() as db:
            used, attempt = _USED.peek(db, state), self._unseal(state, state)
            if attempt is None and (sealed := _LONG.peek(db, state)):
                attempt = self._unseal(state, sealed)
        if used is not None:
            # Older releases stored the page to return to as the data of the "used" ticket.
            page.next = attempt.next if attempt else used
            raise Refusal(Reason.STATE_USED)
        if attempt:
            name, value = _cookie(page, attempt)
            is_ours = hmac.compare_digest(held.get(name, ""), value)
        else:
            attempt = self._from_cookie(page, state, held)
            is_ours = attempt is not None
        if attempt:
            # Any link can name a `next`, so this alone may come from another browser's attempt.
            page.next = attempt.next
        if attempt and time.time() > self.ends_at(attempt):
            _forget(page, attempt)
            raise Refusal(Reason.STATE_EXPIRED)
        if not held:
            detail = "no cookie: was it started at another URL than base_url?"
            raise Refusal(Reason.STATE_ABSENT, detail)
        if not (attempt and is_ours and attempt.stage == stage):
            raise Refusal(Reason.STATE_MISMATCH)
        return attempt

    def use(self, page: PageRequest, attempt: Attempt) -> None:
        _forget(page, attempt)
        with self.store.writing() as db:
            if not _USED.put(db, attempt.state, self._ttl(attempt) + LINGER):
                raise Refusal(Reason.STATE_USED)

    def ends_at(self, attempt: Attempt) -> float:
        return attempt.started + self._ttl(attempt)

    def _ttl(self, attempt: Attempt) -> int:
        by_mail = isinstance(self.providers.get(attempt.stage), Mailbox)
        return self.limits.sign_in_ttl * (MAIL_ROUNDS if by_mail else 1)

    def _store_if_room(self, page: PageRequest, attempt: Attempt, sealed: str) -> bool:
        share = share_of(page.request)
        # Count with a read first, so that a flood which finds no room takes no write lock.
        with self.store.reading() as db:
            if _LONG.count(db, share) >= PER_SHARE:
                return False
        with self.store.writing() as db:
            return _LONG.put(db, attempt.state, self._ttl(attempt) + LINGER, sealed, share)

    def _unseal(self, state: str, sealed: str) -> Attempt | None:
        padded = sealed + "=" * (-len(sealed) % 4)
        match self.keyring.unseal(padded):
            # Accept only the standard spelling. Base64 can spell the same bytes in several ways,
            # and each spelling would count as an unused `state`.
            case {"attempt": fields} if sealed == _respelt(padded):
                return Attempt(state, *fields)
        return None

    def _as_cookie(self, attempt: Attempt) -> str:
        """Signs the fields that `new` seals, in the same order."""
        return self.keyring.attempt.dumps(astuple(attempt)[1:-1])

    def _from_cookie(self, page: PageRequest, state: str, held: dict[str, str]) -> Attempt | None:
        """Reads what `_as_cookie` wrote. Release 0.1.0 kept every attempt in this form."""
        try:
            fields = self.keyring.attempt.loads(held.get(_whole_name(page, state), ""))
        except BadData:
            return None
        fits = state.isascii() and hmac.compare_digest(_short_state(fields[0]), state)
        return Attempt(state, *fields) if fits else None


def _short_state(seed: str) -> str:
    return s256(f"state {seed}")


def _cookie(page: PageRequest, attempt: Attempt) -> tuple[str, str]:
    """Returns the name and value of the attempt's cookie. Together they hold 96 secret bits."""
    proof = s256(f"cookie {page.site.base} {attempt.seed}")
    return f"{page.site.cookie}_{proof[:8]}", proof[8:16]


def _held(page: PageRequest) -> dict[str, str]:
    """Returns this browser's attempt cookies, oldest first (RFC 6265 section 5.4)."""
    return dict(page.site.attempt_cookies(page.request.header("cookie") or ""))


def _forget(page: PageRequest, attempt: Attempt) -> None:
    names = _cookie(page, attempt)[0], _whole_name(page, attempt.state)
    page.cookies += (Cookie(name) for name in _held(page) if name in names)


def _respelt(padded: str) -> str:
    return base64.urlsafe_b64encode(base64.urlsafe_b64decode(padded)).decode().rstrip("=")


def _whole_name(page: PageRequest, state: str) -> str:
    return f"{page.site.cookie}_{state[:8]}"
