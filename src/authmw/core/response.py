"""An answer of our own, before an adapter or a framework sends it."""

import json
from dataclasses import dataclass
from http import HTTPStatus

from authmw.core.reasons import Reason, Refusal

RETRY_AFTER = 10
Headers = tuple[tuple[str, str], ...]


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: Headers = ()
    body: bytes = b""

    def wire_headers(self) -> list[tuple[str, str]]:
        length = ("Content-Length", str(len(self.body)))
        return [*self.headers, ("Cache-Control", "no-store"), length]


def json_response(status: int, content: object, headers: Headers = ()) -> Response:
    body = json.dumps(content, separators=(",", ":")).encode()
    return Response(status, (("Content-Type", "application/json"), *headers), body)


def refusal_response(refusal: Refusal, *, debug: bool) -> Response:
    reason, status = refusal.reason, refusal.reason.status
    content: dict[str, object] = {"message": HTTPStatus(status).phrase}
    headers: Headers = ()
    if status == 401:
        content = {"success": False, "message": "Not authorized"}
        # RFC 6750 section 3.1: no error code for a request that brought no token.
        error = ', error="invalid_token"' if reason.startswith("token_") else ""
        headers = (("WWW-Authenticate", f'Bearer realm="api"{error}'),)
    elif refusal.challenge:
        headers = (("WWW-Authenticate", refusal.challenge),)
    elif status == 503:
        headers = (("Retry-After", str(RETRY_AFTER)),)
    elif reason is Reason.METHOD_NOT_ALLOWED:
        headers = (("Allow", "GET, HEAD"),)
    if debug:
        content["error"] = reason.value
    return json_response(status, content, headers)
