"""Sends an authorization request straight to the provider, and not by the browser (RFC 9126)."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from authmw.errors import Unavailable
from authmw.oidc.client import ClientAuth
from authmw.providers.token_errors import TokenError, error_code
from authmw.support.http import Reply
from authmw.support.process import Semaphore
from authmw.support.reasons import Reason, Refusal
from authmw.support.text import one_line

# Anyone can start a sign-in. So each process makes only so many calls at once to one provider, and
# a further start waits only so many seconds for its turn.
CALLS_AT_ONCE = 4
PATIENCE = 1
MAX_REQUEST_URI = 2048


@dataclass
class PushedRequests:
    post: Callable[[str, dict[str, str]], Reply]
    client: ClientAuth
    client_errors: Collection[str]
    _slots: Semaphore = field(default_factory=lambda: Semaphore(CALLS_AT_ONCE))

    def push(self, url: str, request: Mapping[str, str | None]) -> str:
        """Returns the `request_uri` that stands for the request.

        Raises a Refusal if the provider objects to the request, and Unavailable for an outage.
        """
        if not self._slots.acquire(timeout=PATIENCE):
            raise Unavailable("too many authorization requests are being pushed at once")
        try:
            reply = self.post(url, {name: value for name, value in request.items() if value})
        finally:
            self._slots.release()
        if reply.status not in (200, 201) or error_code(reply):
            raise self._failure(reply, request)
        uri = reply.fields.get("request_uri")
        if not (isinstance(uri, str) and 0 < len(uri) <= MAX_REQUEST_URI and uri.isprintable()):
            raise Unavailable("the pushed authorization request endpoint gave no request_uri")
        return uri

    def _failure(self, reply: Reply, request: Mapping[str, str | None]) -> Exception:
        secrets = request["state"], request["nonce"]
        error = TokenError(
            reply, secrets, self.client, self.client_errors, "pushed authorization request"
        )
        if error.code is None or error.is_outage:
            return error
        words = one_line(error.description or error.code) or ""
        return Refusal(Reason.PROVIDER_REFUSED, str(error), message=words)
