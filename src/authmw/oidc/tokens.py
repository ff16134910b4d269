"""Verifies a JWT. PyJWT checks the signature and the registered claims.

PyJWT is slow to import, so it is imported at its first use. That is usually in the thread that
downloads the keys.
"""

import binascii
import functools
import json
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from authmw.identity import MAX_CLAIM_DEPTH
from authmw.oidc.jwks import Key, KeySet
from authmw.oidc.keys import KeyStore
from authmw.settings.server import TENANT
from authmw.support.reasons import Reason, Refusal, for_log
from authmw.support.runtime import Runtime
from authmw.support.text import is_too_deep

if TYPE_CHECKING:
    import jwt

_URL_SAFE = bytes.maketrans(b"-_", b"+/")


@dataclass(slots=True, repr=False)
class UnverifiedToken:
    """A parsed JWT that anyone may have written.

    Use it only to choose an issuer and a key, and to explain a refusal.
    """

    text: str
    header: dict[str, Any]
    claims: dict[str, Any]


@dataclass(slots=True, repr=False)
class VerifiedToken:
    header: dict[str, Any]
    claims: dict[str, Any]
    keys: KeySet


def peek(text: str, depth: int = MAX_CLAIM_DEPTH) -> UnverifiedToken | None:
    """Parses a JWT without verifying it. Returns None if the text is not a JWT.

    Raises a Refusal if it is nested too deeply. This takes 7 µs, where PyJWT's parser takes 80 µs.
    """
    try:
        first, second, _ = text.encode("ascii").split(b".")
        header = _read_header(first) if len(first) <= 512 else _read(first)
        return UnverifiedToken(text, header, _read(second, depth))
    except ValueError:
        return None


def _read(part: bytes, depth: int = MAX_CLAIM_DEPTH) -> dict[str, Any]:
    text = binascii.a2b_base64(part.translate(_URL_SAFE) + b"==").decode()
    if not text.lstrip().startswith("{"):
        raise ValueError("not an object")
    if is_too_deep(text, depth):
        raise Refusal(Reason.TOKEN_MALFORMED, "it is nested too deeply")
    value: dict[str, Any] = json.loads(text)
    return value


# An issuer's tokens all have the same few headers, and reading one takes 4 µs.
_read_header = functools.lru_cache(maxsize=64)(_read)


@dataclass(frozen=True)
class Verifier:
    store: KeyStore
    # Maps each accepted `iss` to its tenant, or to None.
    issuers: Mapping[str, str | None]
    # The accepted audiences. None turns the check off.
    audiences: Collection[str] | None
    algorithms: Collection[str]
    leeway: int
    audience_claim: str = "aud"
    required: tuple[str, ...] = ("iss", "exp")
    # The client secret, for the HS algorithms. Only a provider's section can allow those.
    secret: bytes = field(default=b"", repr=False)

    @functools.cached_property
    def _pyjwt(self) -> "jwt.PyJWT":
        import jwt

        return jwt.PyJWT({"require": list(self.required), "verify_aud": False})

    async def verify(self, token: UnverifiedToken, runtime: Runtime) -> VerifiedToken:
        """Checks the algorithm, key, signature, times and audience, in that order.

        Raises a Refusal for the first that is wrong. `authmw explain` relies on this order.
        """
        algorithm, key_id = token.header.get("alg"), token.header.get("kid")
        if not isinstance(algorithm, str) or algorithm not in self.algorithms:
            raise Refusal(Reason.TOKEN_ALGORITHM, f"{for_log(algorithm)} is not in algorithms")
        if algorithm.startswith("HS"):
            secret = Key("client_secret", (algorithm,), self.secret, None)
            return VerifiedToken(token.header, self._decode(token, secret, algorithm), ())
        if not isinstance(key_id, str | None):
            raise Refusal(Reason.TOKEN_MALFORMED, "kid is not a string")
        keys = seen = self.store.keys
        if keys is None or not self.store.is_fresh():
            keys = await self.store.current(runtime)
        if not keys or (key_id is not None and key_id not in [key.id for key in keys]):
            keys = await self.store.rotated(runtime, seen)
        key = self._choose_key(keys, key_id, algorithm, token.claims)
        return VerifiedToken(token.header, self._decode(token, key, algorithm), keys)

    def _decode(self, token: UnverifiedToken, key: Key, algorithm: str) -> dict[str, Any]:
        import jwt

        for name in ("exp", "iat", "nbf"):
            if type(token.claims.get(name, 0)) not in (int, float):
                raise Refusal(Reason.TOKEN_MALFORMED, f"{name} is not a number")
        try:
            claims = self._pyjwt.decode(
                token.text,
                key.public,
                [algorithm],
                issuer=self.issuers.keys() if "iss" in token.claims else None,
                leeway=self.leeway,
            )
        except jwt.InvalidSignatureError:
            raise Refusal(Reason.TOKEN_SIGNATURE, f"wrong under key {for_log(key.id)}") from None
        except jwt.ExpiredSignatureError:
            raise Refusal(Reason.TOKEN_EXPIRED, _times(token, "exp")) from None
        except jwt.ImmatureSignatureError:
            detail = f"{_times(token, 'iat', 'nbf')}. Look for clock skew"
            raise Refusal(Reason.TOKEN_NOT_YET_VALID, detail) from None
        except (jwt.MissingRequiredClaimError, jwt.InvalidIssuerError) as error:
            raise Refusal(Reason.TOKEN_CLAIM, str(error)) from None
        except jwt.PyJWTError as error:
            raise Refusal(Reason.TOKEN_MALFORMED, type(error).__name__) from None
        if (tenant := self.issuers.get(claims.get("iss", ""))) and claims.get("tid") != tenant:
            raise Refusal(Reason.TOKEN_CLAIM, "tid is not the tenant in iss")
        self.check_audience(claims)
        return claims

    def check_audience(self, claims: Mapping[str, Any]) -> None:
        """Raises a Refusal for a wrong audience. PyJWT's own check reads no claim but `aud`."""
        found = claims.get(self.audience_claim)
        named = found if isinstance(found, list) else [found]
        if self.audiences is None or any(isinstance(n, str) and n in self.audiences for n in named):
            return
        expected = for_log(sorted(self.audiences))
        detail = f"{self.audience_claim} is {for_log(found)}, expected one of {expected}"
        if "account" in named:
            detail += ". In Keycloak, add an audience mapper to the client's scope"
        elif found is None:
            detail += ". If this issuer never names one, see audience_claim and check_audience"
        raise Refusal(Reason.TOKEN_AUDIENCE, detail)

    def _choose_key(
        self, keys: KeySet, key_id: str | None, algorithm: str, claims: dict[str, Any]
    ) -> Key:
        named = [key for key in keys if key_id in (None, key.id)]
        fitting = [key for key in named if algorithm in key.algorithms]
        if named and not fitting:
            raise Refusal(Reason.TOKEN_ALGORITHM, f"key {for_log(key_id)} is not for {algorithm}")
        if not fitting or (key_id is None and len(fitting) > 1):
            detail = f"kid is {for_log(key_id)}, the issuer has {for_log([key.id for key in keys])}"
            raise Refusal(Reason.TOKEN_UNKNOWN_KEY, detail)
        key = fitting[0]
        only_for = key.issuer and key.issuer.replace(TENANT, tenant := str(claims.get("tid")))
        # Entra signs a tenant's v1 tokens with keys that name its v2 issuer.
        if only_for and only_for != claims.get("iss") and self.issuers.get(only_for) != tenant:
            detail = f"key {for_log(key_id)} is only for the issuer {for_log(key.issuer)}"
            raise Refusal(Reason.TOKEN_UNKNOWN_KEY, detail)
        return key


def _times(token: UnverifiedToken, *names: str) -> str:
    times = [f"{name} is {for_log(token.claims[name])}" for name in names if name in token.claims]
    return f"{', '.join(times)}, and this clock says {int(time.time())}"
