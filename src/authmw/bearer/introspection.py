"""Asks an issuer about its tokens (RFC 7662), and remembers its answers."""

import math
import threading
import time
from dataclasses import dataclass, field
from hashlib import blake2s
from operator import attrgetter
from typing import Any

from cachetools import FIFOCache

from authmw.bearer.evidence import Evidence
from authmw.bearer.policy import Policy
from authmw.errors import Unavailable
from authmw.oidc.client import ClientAuth, takes_basic
from authmw.oidc.discovery import Discovery, Document
from authmw.oidc.tokens import UnverifiedToken, peek
from authmw.pipeline.results import NotMine, Proven, Result
from authmw.settings.issuer import IssuerSettings
from authmw.support import telemetry
from authmw.support.http import TIMEOUT, KeepAlive, Reply
from authmw.support.process import Lock, Semaphore, reset_after_fork
from authmw.support.reasons import Reason, Refusal
from authmw.support.runtime import Runtime

# Each cache's size in KiB of the issuer's replies, rounded up for each reply.
CAPACITY = 10_000
CALLS_AT_ONCE = 10
MOST_WAITING = 1000


class Declined(Unavailable):
    """The issuer answered with an error that a junk token could cause. Readiness ignores it."""

    def __init__(self, status: int, advice: str = "") -> None:
        super().__init__(f"it answered {status}{advice and f'. {advice}'}")
        self.status = status


@dataclass(slots=True)
class Answer:
    result: Proven | NotMine | Refusal
    expires: float = 0
    weight: int = 1


@dataclass
class _Call:
    started: float = field(default_factory=lambda: time.monotonic())
    done: threading.Event = field(default_factory=threading.Event)
    answer: Answer | None = None


def digest(header: str) -> bytes:
    """Hashes a header's value into a cache key, so that the caches hold no tokens."""
    return blake2s(header.encode(errors="replace")).digest()


class Introspector:
    def __init__(
        self, name: str, section: IssuerSettings, discovery: Discovery, policy: Policy
    ) -> None:
        self.name, self.prefix = name, section.token_prefix or ""
        self._section, self._discovery, self._policy = section, discovery, policy
        self._issuers = tuple(section.spellings)
        self._client = ClientAuth(section, section.issuer[0], self._metadata)
        self._connections = KeepAlive()
        self._failed_at = -math.inf
        self._lock, self._slots = Lock(), Semaphore(CALLS_AT_ONCE)
        self.after_fork()
        reset_after_fork(self)

    def after_fork(self) -> None:
        self._calls: dict[bytes, _Call] = {}
        weight = attrgetter("weight")
        # Refused tokens have their own cache, so that junk cannot evict a good token. Reading a
        # FIFOCache does not change it, so `admitted` can be read without the lock.
        self.admitted: FIFOCache[bytes, Answer] = FIFOCache(CAPACITY, weight)
        self._refused: FIFOCache[bytes, Answer] = FIFOCache(CAPACITY, weight)

    @property
    def is_up(self) -> bool:
        """Whether no call to the issuer has failed in the last 10 seconds.

        A failure must expire, because an instance that is not ready gets no requests that could
        clear it.
        """
        return time.monotonic() > self._failed_at + 10

    def takes(self, text: str, jwt: UnverifiedToken | None) -> bool:
        """Whether to ask this issuer about the token.

        A JWT is sent only if it starts with `token_prefix` and names no other issuer.
        """
        if jwt and not (self.prefix and jwt.claims.get("iss") in (None, *self._issuers)):
            return False
        return text.startswith(self.prefix)

    async def check(self, key: bytes, token: str, runtime: Runtime) -> Result:
        """Judges a token from the cache, or by asking. Requests with one token share one call."""
        with self._lock:
            for known in (self.admitted.get(key), self._refused.get(key)):
                if known and time.time() < known.expires:
                    telemetry.caches["introspection"].hits += 1
                    return known.result
            telemetry.caches["introspection"].misses += 1
            if len(self._calls) >= MOST_WAITING:
                return self._unavailable("too many new tokens are waiting")
            is_first, call = key not in self._calls, self._calls.setdefault(key, _Call())
        if not is_first:
            await runtime.wait(call.done, 3 * TIMEOUT)
        else:
            try:
                await runtime.run(self.name, self._call, key, token, call)
            finally:
                with self._lock:
                    del self._calls[key]
                call.done.set()
        return call.answer.result if call.answer else self._unavailable("it has not answered")

    def ask(self, token: str) -> tuple[dict[str, Any], int]:
        """Returns the issuer's reply and its size in bytes. It blocks, and raises Unavailable."""
        url = self._discovery.endpoint("introspection")
        basic = takes_basic(self._metadata(), "introspection")
        form = {"token": token, "token_type_hint": "access_token"}
        reply = self._client.post(url, form, basic=basic, keep_alive=self._connections)
        if reply.status >= 400:
            raise _failure(reply, self._client.advice)
        if not isinstance((document := reply.document()).get("active"), bool):
            raise Unavailable('its reply has no "active" that is true or false')
        return document, len(reply.body)

    def evidence(self, token: str, reply: dict[str, Any]) -> Evidence:
        """Prepares the reply about an active token for the policy. A reply need not have `iss`."""
        claims = {name: value for name, value in reply.items() if value is not None}
        claims.setdefault("iss", self._issuers[0])
        return Evidence(claims, peek(token))

    def _metadata(self) -> Document:
        """Returns the discovery document, or {} if the settings name the endpoint."""
        return {} if "introspection" in self._section.endpoints else self._discovery.document()

    def _call(self, key: bytes, token: str, call: _Call) -> None:
        """Asks the issuer and caches the answer. Leaves `call.answer` unset if no slot frees up."""
        patience = call.started + TIMEOUT - time.monotonic()
        if patience <= 0 or not self._slots.acquire(timeout=patience):
            return
        try:
            until = time.time() + self._section.introspection_ttl
            claims, size = self.ask(token)
        except Unavailable as error:
            if not isinstance(error, Declined):
                self._failed_at = time.monotonic()
            call.answer = Answer(self._unavailable(str(error)))
            return
        finally:
            self._slots.release()
        try:
            answer = self._judge(token, claims, until)
        except Refusal as refusal:
            answer = Answer(Refusal(refusal.reason, f"{self.name}: {refusal.detail}"), until)
        answer.weight = size // 1024 + 1
        with self._lock:
            (self.admitted if isinstance(answer.result, Proven) else self._refused)[key] = answer
        self._failed_at, call.answer = -math.inf, answer

    def _judge(self, token: str, reply: dict[str, Any], until: float) -> Answer:
        if not reply["active"]:
            return Answer(NotMine(Refusal(Reason.TOKEN_INACTIVE, self.name)), until)
        proven, expires = self._policy.admit(self.evidence(token, reply))
        return Answer(proven, min(until, expires))

    def _unavailable(self, why: str) -> Refusal:
        return Refusal(Reason.INTROSPECTION_UNAVAILABLE, f"{self.name}: {why}")


def _failure(reply: Reply, advice: str) -> Unavailable:
    """Words an error reply. Only `invalid_client` surely blames our credentials (RFC 6749 5.2).

    A bare 401 or 403 may not, since some servers and firewalls give those for a malformed token.
    """
    if reply.fields.get("error") == "invalid_client":
        return Unavailable(f"it answered {reply.status}. {advice}")
    if reply.status in (401, 403):
        return Declined(reply.status, f"{advice}, and that this client may introspect")
    return Declined(reply.status)
