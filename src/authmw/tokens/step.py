"""Turns a personal token into its owner's identity."""

import json
import time
from dataclasses import dataclass
from functools import partial

from authmw.accounts.profiles import ProfileAdmission
from authmw.pipeline import basic
from authmw.pipeline.chain import Step
from authmw.pipeline.hosts import IN_DOUBT
from authmw.pipeline.origins import SAFE_METHODS
from authmw.pipeline.request import Request
from authmw.pipeline.results import NOT_MINE, NotMine, Proven, Result
from authmw.pipeline.subprotocol import offered_token
from authmw.pipeline.ways_in import PERSONAL_TOKEN
from authmw.sessions.last_seen import LastSeen
from authmw.store import tokens
from authmw.store.cache import Entry, QueryCache
from authmw.store.callers import Owner, read_token
from authmw.store.changes import Changes
from authmw.store.profiles import Profile
from authmw.store.tokens import Token
from authmw.support.reasons import Outage, Reason, Refusal, for_log
from authmw.support.runtime import Runtime
from authmw.support.text import with_query
from authmw.support.token_format import PREFIX, is_well_formed
from authmw.tokens.issuing import PersonalTokens, digest_of

# Each process records a token's use at most once in this many seconds.
RECORD_EVERY = 60
# The profile of a token that has no link. Its email comes from the account.
_NO_PROFILE = json.dumps({"email_verified": False, "claims": {}})
_ABOUT_THE_PROFILE = (Reason.DOMAIN_NOT_ALLOWED, Reason.CLAIM_NOT_ALLOWED)


@dataclass(slots=True)
class _Known:
    """What the cache holds for one token."""

    token: Token
    result: Proven | Refusal
    record_at: float


class TokenStep(Step):
    way_in = PERSONAL_TOKEN

    def __init__(
        self, issuing: PersonalTokens, profiles: ProfileAdmission, changes: Changes
    ) -> None:
        self._tokens, self._profiles, self._site = issuing, profiles, issuing.site
        self._last_used = LastSeen(issuing.store, tokens.mark_used)
        self._cache: QueryCache[_Known] = QueryCache("personal tokens", changes)

    async def run(self, request: Request) -> Result:
        authorization = request.header("authorization")
        secret = basic.token_in(authorization) if authorization else offered_token(request) or ""
        if not secret.startswith(PREFIX):
            return NOT_MINE
        # A browser remembers a Basic credential, and then sends it by itself, as it does a cookie.
        if basic.is_basic(authorization or "") and self._site.origins.may_be_forged(request):
            detail = "a browser has sent a personal token as a Basic password from another site"
            return NotMine(Refusal(Reason.TOKEN_CROSS_SITE, detail))
        if self._site.hosts.may_be_another(request):
            return Refusal(Reason.TOKEN_AUDIENCE, IN_DOUBT)
        now = time.time()
        known = self._cache.get(secret, now) or await self._load(secret, request.runtime)
        token = known.token
        if token.base_url != self._site.at(request).base:
            return _refusal(Reason.TOKEN_AUDIENCE, token, f"is for {for_log(token.base_url)}")
        if isinstance(known.result, Refusal):
            return known.result
        if token.read_only and (request.method not in SAFE_METHODS or request.is_handshake):
            return _refusal(Reason.TOKEN_READ_ONLY, token, "is read-only")
        if now >= known.record_at:
            known.record_at = now + RECORD_EVERY
            self._last_used.note(token.id, now)
        return known.result

    async def _recheck(self, secret: str, runtime: Runtime, is_incoming: bool) -> Result:
        return (self._cache.get(secret, time.time()) or await self._load(secret, runtime)).result

    async def _load(self, secret: str, runtime: Runtime) -> _Known:
        if not is_well_formed(secret):
            raise Refusal(Reason.TOKEN_MALFORMED, "a personal token is mistyped or cut short")
        return await runtime.run("store", self._cache.load, secret, partial(self._read, secret))

    def _read(self, secret: str) -> Entry[_Known]:
        """An unknown token is not cached, since anyone could make enough to push out the others."""
        if (found := read_token(self._tokens.store, digest_of(secret))) is None:
            raise Refusal(Reason.TOKEN_INACTIVE, "a personal token is unknown, revoked or expired")
        try:
            return self._admit(secret, *found)
        except Outage:
            raise
        except Refusal as refusal:  # It is kept for a second, so that a refused token costs little.
            known = _Known(found[0], refusal.with_detail(refusal.detail), 0)
            return Entry(known, ("account", "subject", "profile"), time.time() + 1)

    def _admit(
        self, secret: str, token: Token, profile: Profile | None, owner: Owner | None
    ) -> Entry[_Known]:
        expires_at = self._tokens.expires_at(token)
        pauses_at = self._tokens.pauses_at(token, profile)
        if time.time() >= expires_at:
            raise _refusal(Reason.TOKEN_EXPIRED, token, "has expired")
        text = (profile and profile.profile) or _NO_PROFILE
        is_paused = time.time() >= pauses_at
        try:
            identity, state = self._profiles.admit(
                token,
                owner,
                text,
                method=PERSONAL_TOKEN,
                scopes=frozenset(self._tokens.scopes_of(token)),
                _is_personal_token=True,
            )
        except Refusal as refusal:
            if not (is_paused and refusal.reason in _ABOUT_THE_PROFILE):
                raise
        if is_paused:  # This comes last, so that nobody is told to sign in when that cannot help.
            raise self._paused(token, profile)
        proven = Proven(identity, f" token={token.id}", partial(self._recheck, secret), expires_at)
        return Entry(
            _Known(token, proven, (token.last_used_at or 0) + RECORD_EVERY),
            (f"token {token.id}", f"profile {token.subject}", *state.sources),
            min(expires_at, pauses_at, state.until),
            weight=len(text) // 2048 + 1,
        )

    def _paused(self, token: Token, profile: Profile | None) -> Refusal:
        why = "has not signed in within tokens.recheck_after"
        if profile and profile.profile is None:
            why = "was refused at their last sign-in or refresh"
        site = self._site
        url = with_query(site.start_url(token.provider), next=site.safe_next(site.page("account")))
        told = f"This token is paused. Sign in once to resume it: {url}"
        return _refusal(Reason.TOKEN_PAUSED, token, f"is paused, since its owner {why}", told)


def _refusal(reason: Reason, token: Token, what: str, message: str = "") -> Refusal:
    detail = f"the personal token {token.id} {what}"
    return Refusal(reason, detail, message=message, user_id=token.user_id)
