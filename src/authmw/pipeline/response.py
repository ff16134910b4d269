"""An answer of our own, before an adapter or a framework sends it."""

import json
from dataclasses import dataclass
from http import HTTPStatus

from authmw.support.reasons import Headers, Reason, Refusal, retry_after

RETRY_AFTER = 10


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: Headers = ()
    body: bytes = b""

    @property
    def is_page(self) -> bool:
        return dict(self.headers).get("Content-Type", "").startswith("text/html")

    def wire_headers(self) -> list[tuple[str, str]]:
        length = [] if self.status == 204 else [("Content-Length", str(len(self.body)))]
        return [*self.headers, ("Cache-Control", "no-store"), *length]


def json_response(status: int, content: object, headers: Headers = ()) -> Response:
    body = json.dumps(content, separators=(",", ":")).encode()
    return Response(status, (("Content-Type", "application/json"), *headers), body)


def refusal_headers(refusal: Refusal) -> Headers:
    return refusal.headers or (retry_after(RETRY_AFTER) if refusal.reason.status == 503 else ())


def refusal_response(refusal: Refusal, *, debug: bool) -> Response:
    reason, status = refusal.reason, refusal.reason.status
    content: dict[str, object] = {"message": HTTPStatus(status).phrase}
    headers = refusal_headers(refusal)
    if status == 401:
        content = {"success": False, "message": "Not authorized"}
        # RFC 6750 section 3.1: no error code for a request that brought no token.
        error = ', error="invalid_token"' if reason.startswith("token_") else ""
        if reason is Reason.TOKEN_PAUSED:  # Its owner can fix this, so they are told how.
            content["message"] = refusal.message
            error += f', error_description="{refusal.message}"'
        headers = headers or (("WWW-Authenticate", f'Bearer realm="api"{error}'),)
    if debug:
        content["error"] = reason.value
    return json_response(status, content, headers)
