"""Checks the gateway's signature, and reads the identity that it forwards."""

import functools

from authmw.gateway.signature import full_path, is_ambiguous, message
from authmw.identity import Identity, evolve
from authmw.pipeline.body import hash_body
from authmw.pipeline.chain import Step
from authmw.pipeline.origins import preflight_hint
from authmw.pipeline.request import Request, from_wire
from authmw.pipeline.results import NOT_MINE, Proven, Result
from authmw.settings.fields import reveal
from authmw.settings.sections import GatewaySettings
from authmw.support.log import logger
from authmw.support.mac import Mac, clock_problem
from authmw.support.reasons import Reason, Refusal, for_log

MAX_HEADERS = 16 * 1024
_PROOF = ("x-gateway-timestamp", "x-gateway-signature", "x-client-id")
_PROFILE = ("x-user-email", "x-user-first-name", "x-user-last-name", "x-user-scopes")
_HEADERS = (*_PROOF, "x-user-id", *_PROFILE)
HEADERS = frozenset(_HEADERS)
_CALLER = Identity(method="gateway", issuer="gateway", client_id="-")


class GatewayStep(Step):
    way_in = "gateway"
    signed_headers = HEADERS

    def __init__(self, settings: GatewaySettings) -> None:
        self._settings = settings
        self._mac = Mac(reveal(settings.secret))
        self._believes_anyone = settings.insecure_skip_verification
        self._max_skew, self._max_body = settings.max_skew, settings.max_body
        self._moves_paths = bool(settings.strip_prefix or settings.add_prefix)
        if self._believes_anyone:
            logger.warning("gateway.insecure_skip_verification is on: anyone can be anyone")

    async def run(self, request: Request) -> Result:
        result: Result = NOT_MINE
        try:
            timestamp, signature, *caller = request.headers(_HEADERS)
            if self._believes_anyone:
                result = _proven(caller) if caller[0] else NOT_MINE
            elif self._is_claimed(request, timestamp, signature, caller):
                proven = _proven(caller)
                digest = await hash_body(request, self._max_body)
                self._check_signature(
                    request, proven.identity, timestamp, signature, caller, digest
                )
                result = proven
            return result
        finally:
            request.drop_headers(HEADERS, only_lookalikes=result is not NOT_MINE)

    def _is_claimed(
        self, request: Request, timestamp: str, signature: str, caller: list[str]
    ) -> bool:
        """Makes the checks that need no body. Returns False if the gateway did not send this."""
        if not (timestamp and signature and caller[0]):
            if not (self._settings.required or timestamp or signature):
                return False
            raise Refusal(Reason.MISSING_GATEWAY_HEADERS, _missing(request))
        if problem := clock_problem(timestamp, self._max_skew):
            raise Refusal(Reason.TIMESTAMP_OUT_OF_WINDOW, problem)
        if len(signature) != 64 or is_ambiguous(request.method, caller[0], caller[1]):
            detail = 'the signature is not 64 hex digits, or an id has a "|" that moves a field'
            raise Refusal(Reason.INVALID_SIGNATURE, detail)
        return True

    def _check_signature(
        self,
        request: Request,
        identity: Identity,
        timestamp: str,
        signature: str,
        caller: list[str],
        digest: str,
    ) -> None:
        paths = self._as_signed(request.wire_paths()) if self._moves_paths else request.wire_paths()
        for path in paths:
            target = full_path(path, request.query)
            if path[:1] == "/" and self._mac.verify(
                message(request.method, timestamp, caller[0], caller[1], target, digest), signature
            ):
                break
        else:
            raise Refusal(Reason.INVALID_SIGNATURE, _mismatch(request, paths, identity))
        if identity.is_service:
            allowed = self._settings.service_clients
            if allowed is not None and identity.client_id not in allowed:
                detail = f"{for_log(identity.client_id)} is not in gateway.service_clients"
                raise Refusal(Reason.SERVICE_NOT_ALLOWED, detail)

    def _as_signed(self, paths: tuple[str, ...]) -> tuple[str, ...]:
        """Undoes a proxy's change of prefix, to give the paths that the gateway may have signed."""
        if strip := self._settings.strip_prefix:
            inside = (path for path in paths if f"{path}/".startswith(f"{strip}/"))
            paths = tuple(path.removeprefix(strip) or "/" for path in inside)
        if add := self._settings.add_prefix:
            paths = tuple(add + path for path in paths if path.startswith("/"))
        return paths


def _proven(caller: list[str]) -> Proven:
    if (size := len("".join(caller))) > MAX_HEADERS:
        raise Refusal(Reason.HEADER_TOO_LARGE, "the gateway's headers are over 16 KiB")
    return _cached_proven(*caller) if size <= 512 else _cached_proven.__wrapped__(*caller)


@functools.lru_cache(maxsize=4096)
def _cached_proven(*caller: str) -> Proven:
    """Caches the identity for a caller's headers, which seldom change. This saves 2 µs."""
    return Proven(_identity(*map(from_wire, caller)))


def _identity(client: str, user: str, email: str, first: str, last: str, scopes: str) -> Identity:
    if "," in email or "," in scopes:
        raise Refusal(Reason.INVALID_SIGNATURE, "X-User-Email or X-User-Scopes is repeated")
    if not user:
        return evolve(_CALLER, client_id=client, scopes=frozenset(scopes.split()))
    return evolve(
        _CALLER,
        is_service=False,
        subject=user,
        canonical_subject=user,
        client_id=client,
        scopes=frozenset(scopes.split()),
        email=email or None,
        name=f"{first} {last}".strip() or None,
        first_name=first or None,
        last_name=last or None,
    )


def _missing(request: Request) -> str:
    missing = ", ".join(name for name in _PROOF if not request.header(name))
    return preflight_hint(request) or f"no {missing}"


def _mismatch(request: Request, paths: tuple[str, ...], identity: Identity) -> str:
    if not paths:
        return "the path does not start with gateway.strip_prefix"
    size = request.spool.size if request.spool else 0
    return (
        f"checked against path {for_log(paths[0])}, client {for_log(identity.client_id)}, user "
        f"{for_log(identity.subject)} and a body of {size} bytes. Compare the secret; if the "
        "gateway signed another path, set gateway.strip_prefix or gateway.add_prefix"
    )
