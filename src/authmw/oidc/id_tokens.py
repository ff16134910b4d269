"""Checks what a provider signs for us as its client: ID tokens, userinfo and logout tokens."""

import base64
import hashlib
import hmac
import time
from dataclasses import dataclass, replace
from typing import Any

from authmw.errors import Unavailable
from authmw.oidc.claims import values_of
from authmw.oidc.tokens import UnverifiedToken, VerifiedToken, Verifier, peek
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.runtime import INLINE, run_sync
from authmw.support.text import MAX_DEPTH, is_id

MAX_TOKEN = 64 * 1024
LEEWAY = 60
# The greatest age of a logout token, in seconds. Not every provider gives it an `exp`.
LOGOUT_AGE = 600
_LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout"


@dataclass(frozen=True)
class Logout:
    issuer: str
    id: str
    subject: str | None
    sid: str | None


@dataclass(frozen=True)
class IDTokens:
    """Checks one provider's tokens. A check may block to fetch keys, and raise Unavailable."""

    verifier: Verifier
    client_id: str
    needs_key_id: bool
    needs_nonce: bool

    def check(self, text: str, nonce: str | None, access_token: str | None) -> dict[str, Any]:
        """Verifies an ID token, and returns its claims (OpenID Connect Core section 3.1.3.7)."""
        token = self._verify(text, Reason.ID_TOKEN_INVALID, required=("iss", "exp", "iat", "sub"))
        claims = token.claims
        several = isinstance(claims["aud"], list) and len(claims["aud"]) > 1
        if not is_id(claims["sub"]):
            problem = "sub is empty, or no usable id"
        elif "events" in claims:
            problem = "it is a logout token, or another event"
        elif ("azp" in claims or several) and claims.get("azp") != self.client_id:
            problem = f"azp is {for_log(claims.get('azp'))}, not our client_id"
        elif nonce is not None and "nonce" not in claims and self.needs_nonce:
            problem = "it has no nonce. If this provider never sends one, set nonce = false"
        elif nonce is not None and not _same(claims.get("nonce", nonce), nonce):
            problem = "its nonce is not this sign-in's"
        elif access_token and "at_hash" in claims and not _hashes(token, access_token):
            problem = "at_hash is not that of the access token"
        else:
            return claims
        raise Refusal(Reason.ID_TOKEN_INVALID, problem)

    def check_userinfo(self, text: str) -> dict[str, Any]:
        """Verifies signed userinfo, which need not have `iss` or `aud` (Core section 5.3.2)."""
        token = self._verify(text, Reason.ID_TOKEN_INVALID, required=("sub",), audiences=None)
        if self.client_id not in (values_of(token.claims, "aud") or [self.client_id]):
            raise Refusal(Reason.ID_TOKEN_INVALID, "userinfo is for another client")
        return token.claims

    def check_logout(self, text: str) -> Logout:
        """Verifies a logout token (Back-Channel Logout section 2.6)."""
        claims = self._verify(
            text, Reason.LOGOUT_TOKEN_INVALID, required=("iss", "iat", "jti")
        ).claims
        events = claims.get("events")
        named = [claims[name] for name in ("sub", "sid") if name in claims]
        if not isinstance(events, dict) or not isinstance(events.get(_LOGOUT_EVENT), dict):
            problem = "it has no logout event"
        elif "nonce" in claims:
            problem = "it has a nonce, as an ID token does"
        elif not named or not all(map(is_id, named)):
            problem = "it has no usable sub or sid"
        elif claims["iat"] < time.time() - LOGOUT_AGE:
            problem = f"it is over {LOGOUT_AGE} s old"
        else:
            return Logout(claims["iss"], claims["jti"], claims.get("sub"), claims.get("sid"))
        raise Refusal(Reason.LOGOUT_TOKEN_INVALID, problem)

    def _verify(self, text: str, reason: Reason, **rules: Any) -> VerifiedToken:
        """Verifies a token, or refuses it for `reason`. `rules` replace fields of the verifier."""
        verifier = replace(self.verifier, **rules)
        try:
            token = peek(text, MAX_DEPTH) if len(text) <= MAX_TOKEN else None
        except Refusal as refusal:
            raise Refusal(reason, refusal.detail) from None
        if token is None:
            raise Refusal(reason, "it is not a JWT of up to 64 KiB")
        if self.needs_key_id and not token.header.get("kid"):
            raise Refusal(reason, "it has no kid")
        is_optional = "iss" not in token.claims and "iss" not in verifier.required
        if token.claims.get("iss") not in list(verifier.issuers) and not is_optional:
            expected = for_log(sorted(verifier.issuers))
            raise Refusal(reason, f"iss is {for_log(token.claims.get('iss'))}, expected {expected}")
        try:
            return run_sync(_following_rotation(verifier, token))
        except Refusal as refusal:
            if refusal.reason is Reason.KEYS_UNAVAILABLE:
                raise Unavailable(refusal.detail) from None
            raise Refusal(reason, f"{refusal.reason}: {refusal.detail}") from None


async def _following_rotation(verifier: Verifier, token: UnverifiedToken) -> VerifiedToken:
    """Verifies a token. If it has no `kid` and its signature is wrong, refetches keys and retries.

    Without a `kid`, a wrong signature is the only sign that the provider has a new key.
    """
    seen = verifier.store.keys
    try:
        return await verifier.verify(token, INLINE)
    except Refusal as refusal:
        if (
            refusal.reason is not Reason.TOKEN_SIGNATURE
            or "kid" in token.header
            or token.header["alg"][:2] == "HS"
        ):
            raise
    await verifier.store.rotated(INLINE, seen)
    return await verifier.verify(token, INLINE)


def _same(given: object, expected: str) -> bool:
    return isinstance(given, str) and given.isascii() and hmac.compare_digest(given, expected)


def _hashes(token: VerifiedToken, access_token: str) -> bool:
    """Whether the ID token's `at_hash` matches the access token.

    It is the left half of the hash that the signature uses, which for Ed25519 is SHA-512.
    """
    algorithm = token.header["alg"]
    name = "sha512" if algorithm == "EdDSA" else f"sha{algorithm[-3:]}"
    digest = hashlib.new(name, access_token.encode()).digest()
    half = base64.urlsafe_b64encode(digest[: len(digest) // 2]).rstrip(b"=")
    return _same(token.claims["at_hash"], half.decode())
