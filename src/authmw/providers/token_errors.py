"""Reads a token endpoint's error (RFC 6749 section 5.2), and says whether it is an outage."""

from collections.abc import Collection, Iterable
from urllib.parse import quote_plus

from authmw.errors import Unavailable
from authmw.oidc.client import ClientAuth
from authmw.support.http import Reply
from authmw.support.reasons import for_log

# These errors are about our client or the provider's health, and say nothing of the person.
_OUTAGE_ERRORS = ("invalid_client", "server_error", "temporarily_unavailable", "slow_down")


def is_outage(status: int, error: str | None, client_errors: Collection[str] = ()) -> bool:
    """Whether getting no tokens is an outage. If not, the code or the refresh token is refused.

    `client_errors` are the provider's own codes for wrong client credentials. The description
    plays no part, because providers word it freely and change it without notice.
    """
    if status in (408, 429) or status >= 500:
        return True
    if error is None:  # Some providers refuse with a bare 400. Other statuses come from a proxy.
        return status != 400
    return error in _OUTAGE_ERRORS or error in client_errors


class TokenError(Unavailable):
    """The server refused our request. It counts as an outage unless the caller catches it."""

    def __init__(
        self,
        reply: Reply,
        secrets: Iterable[str | None],
        client: ClientAuth,
        client_errors: Collection[str],
        endpoint: str = "token",
    ) -> None:
        """`secrets` are the request's values that must not be quoted, beside the client's own."""
        self.status, self.code = reply.status, error_code(reply)
        self.is_outage = is_outage(self.status, self.code, client_errors)
        hidden = *secrets, *client.secrets
        # `answer` is the status, code and description, quoted for the log.
        if self.code is None:  # The reply is not in OAuth's format, so its whole body is quoted.
            self.description = _without(hidden, reply.body.decode(errors="replace"))
            self.answer = f"{self.status} with no error code: {for_log(self.description)}"
        else:
            self.description = _without(hidden, str(reply.fields.get("error_description") or ""))
            self.answer = f"{self.status} {for_log(f'{self.code}: {self.description}')}"
        advice = f". {client.advice}" if self.code in ("invalid_client", *client_errors) else ""
        super().__init__(f"the {endpoint} endpoint answered {self.answer}{advice}")


def error_code(reply: Reply) -> str | None:
    """Returns the `error` field whatever the status is, since GitHub sends errors with a 200."""
    error = reply.fields.get("error")
    return str(error) if error else None


def _without(secrets: Iterable[str | None], text: str) -> str:
    """Hides our secrets, since some servers quote the request in their error."""
    # The longest goes first, or hiding a short secret could cut up a long one.
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "...").replace(quote_plus(secret), "...")
    return text
