"""Signs up from a terminal: opens the browser, and catches the code on loopback (RFC 8252)."""

import getpass
import json
import secrets
import webbrowser
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import parse_qsl

from authmw.errors import Error, Unavailable
from authmw.providers.base import s256
from authmw.settings.urls import is_secure
from authmw.support.http import Reply, ServerError, fetch
from authmw.support.loopback import Listener
from authmw.support.text import one_line, with_query

CODE_TRIES = 3
# The seconds to wait for the API. It calls the provider several times, and runs `provision`.
TIMEOUT = 60


class SignUpError(Error):
    """A sign-up failed.

    `code` is the API's error code, or one of: unreachable, timeout, provider_refused.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"


def sign_up(
    url: str,
    provider: str,
    *,
    fields: Mapping[str, str] | None = None,
    path: str = "/api/v1/signup",
    open_browser: Callable[[str], object] = webbrowser.open,
    ask_code: Callable[[], str] = lambda: getpass.getpass("Code from your authenticator app: "),
    port: int = 0,
    wait: float = 300,
) -> dict[str, Any]:
    """Signs someone up through their browser, and returns the body of the API's 201.

    `url` is the app's `base_url`. Raises `SignUpError` if the sign-up fails.
    """
    if not is_secure(url):
        raise SignUpError("unreachable", "The app's URL must be HTTPS, or HTTP on loopback.")
    api = url.rstrip("/") + path
    verifier, state = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
    try:
        listener = Listener(state, port)
    except (OSError, OverflowError) as error:
        raise SignUpError("unreachable", f"Cannot listen on port {port}: {error}") from None
    with listener:
        redirect_uri = f"http://127.0.0.1:{listener.port}/callback"
        asked = {"provider": provider, "redirect_uri": redirect_uri}
        start = with_query(f"{api}/authorize", **asked, state=state, code_challenge=s256(verifier))
        reply = _call(start)
        if not is_secure(location := reply.headers.get("location", "")):
            raise _error(reply)
        open_browser(location)
        if (query := listener.wait(wait)) is None:
            raise SignUpError("timeout", "Nobody finished signing in in the browser.")
    answer = dict(parse_qsl(query))
    if "code" not in answer:
        said = one_line(answer.get("error_description") or answer.get("error"))
        raise SignUpError("provider_refused", said or "The provider gave no code.")
    proof = {"provider_code": answer["code"], "code_verifier": verifier}
    reply = _call(api, {**(fields or {}), **asked, **proof})
    if reply.status == 202:
        token = reply.fields.get("two_factor_token")
        for _ in range(CODE_TRIES):
            second_factor = {"two_factor_token": token, "two_factor_code": ask_code()}
            reply = _call(f"{api}/verify_2fa", second_factor)
            if reply.fields.get("error") not in ("two_factor_code_invalid", "missing_params"):
                break
    if reply.status != 201:
        raise _error(reply)
    return reply.fields


def _call(url: str, content: dict[str, Any] | None = None) -> Reply:
    body = None if content is None else json.dumps(content).encode()
    headers = {"Content-Type": "application/json"}
    try:
        return fetch(url, headers=headers, content=body, timeout=TIMEOUT)
    except ServerError as error:
        return error.reply
    except Unavailable as error:
        raise SignUpError("unreachable", str(error)) from None


def _error(reply: Reply) -> SignUpError:
    code, message = (one_line(reply.fields.get(key), 500) for key in ("error", "message"))
    if code and message and reply.status != 401:
        return SignUpError(code, message)
    message = f"The app answered {reply.status}. Does it have [signup] at this URL?"
    return SignUpError("unreachable", message)
